"""Runs the Python in the README and in each page of the manual, and follows their links.

A page's blocks run in order, in one namespace and an empty folder. A file that a block opens
with `open_video`, and that no earlier code wrote, is a small generated clip. A block that needs
something absent here, such as a job queue, follows a line `<!-- not run: the reason -->`, and
is only compiled.
"""

import re
from pathlib import Path

import numpy as np
import pytest

import napari_tdv as tdv

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(<!-- not run: .+ -->\n+)?```py(?:thon)?\n((?s:.*?))^```", re.MULTILINE)


def run_page(page):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        excuse, source = block.groups()
        lines_before = "\n" * text.count("\n", 0, block.start(2))  # for the traceback
        code = compile(lines_before + source, str(page), "exec")
        if not excuse:
            provide_inputs(source)
            exec(code, namespace)


def provide_inputs(source):
    for opened in re.finditer(r'open_video\("([^"]+)"', source):
        path = Path(opened[1])
        if not path.exists() and f'"{opened[1]}"' not in source[: opened.start()]:
            assert Path.cwd() in path.resolve().parents, f"{path} is outside the test's folder"
            path.parent.mkdir(parents=True, exist_ok=True)
            t, y, x = np.ogrid[:12, :32, :32]
            clip = np.random.default_rng(0).poisson(60 + 40 * np.sin((x + y - t) / 4))
            tdv.save_video(path, clip.astype(np.uint8))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```py" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_the_code_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    assert len(BLOCK.findall(text)) == text.count("```py"), "a block is indented, or left open"
    if "napari.Viewer(" in text:
        monkeypatch.setattr("napari.Viewer", request.getfixturevalue("make_napari_viewer"))
        monkeypatch.setattr("napari.run", lambda: None)
    run_page(page)


def test_a_broken_block_fails(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- not run: why -->\n```python\nabsent\n```\n```python\n1 / 0\n```\n")
    with pytest.raises(ZeroDivisionError):
        run_page(page)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_and_pictures_lead_somewhere():
    broken = []
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
        for file, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
