"""What users stored with the release opens whole, and its settings repeat their results."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from promises.clips import CLIPS, METHODS, counts, rms, spread
from typer.testing import CliRunner

import napari_tdv as tdv
from napari_tdv.cli import app
from napari_tdv.io.recipe import load_settings

STORED = Path(__file__).parent / "stored"
FILES = json.loads((STORED / "files.json").read_text("utf-8"))
COPIED = json.loads((STORED / "copied.json").read_text("utf-8"))

# How far a result may lie from the release's: RMS, over the noise level.
DISTANCE = {"fast": 0.15, "best": 0.15, "paper": 0.01, "rof": 0.01}
ROUNDING_DB = 0.02  # processors round differently
YUV = (".mp4", ".mov", ".webm", ".mpg", ".y4m")  # and FFmpeg's versions convert differently


def assert_repeats(result, name, method):
    clean, noisy, _ = CLIPS[name]()
    with np.load(STORED / "results.npz") as results:
        old, old_error = results[f"{name}-{method}"], results[f"{name}-{method}-error"]
    assert (result.shape, result.dtype) == (noisy.shape, old.dtype)
    assert rms(spread(result) - old) / rms(noisy - clean) <= DISTANCE[method]
    assert 20 * np.log10(rms(result - clean) / old_error) <= ROUNDING_DB


def assert_holds(new, old):
    """All that `old` says, `new` says too."""
    if isinstance(old, dict):
        for name in old:
            assert_holds(new[name], old[name])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CLIPS)
def test_a_settings_file_repeats_its_result(name, method):
    file = STORED / f"settings/{name}-{method}.json"
    settings = load_settings(file)
    assert_holds(settings, json.loads(file.read_text("utf-8"))["settings"])
    assert_repeats(tdv.denoise(CLIPS[name]().noisy, **settings), name, method)


@pytest.mark.parametrize("method", ["paper", "rof"])
def test_the_published_methods_get_no_automatic_stage(method):
    assert_repeats(tdv.denoise(CLIPS["flawed"]().noisy, method=method), "flawed", method)


@pytest.mark.parametrize("way", ["script", "command", "command with the file"])
def test_what_was_copied_from_the_widget_repeats_its_result(way, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("noisy.npy", counts().noisy)
    if way == "script":
        exec(COPIED["script"], {})
    else:
        words = shlex.split(COPIED["command"])[1:]
        if way == "command with the file":
            words[3:] = ["--settings", str(STORED / "settings/counts-fast.json")]
        outcome = CliRunner().invoke(app, words, catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
    assert_repeats(np.load("denoised.npy"), "counts", "fast")


@pytest.mark.parametrize("file", FILES)
def test_a_saved_result_opens_whole(file):
    saved = tdv.open_video(STORED / "files" / file)
    assert_holds({field: getattr(saved, field) for field in FILES[file]}, FILES[file])
    with np.load(STORED / "files.npz") as pixels:
        old, new = pixels[file], np.asarray(saved.data)
    assert (new.shape, new.dtype) == (old.shape, old.dtype)
    assert rms(new.astype(float) - old) <= (1 if file.endswith(YUV) else 0)
