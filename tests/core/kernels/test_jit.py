import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import napari_tdv as tdv
from napari_tdv import samples
from napari_tdv.core.kernels import jit
from napari_tdv.pipeline import compiling

# `clamp` is inlined from grid.py. BLOCK is a constant that grid.py takes from simd.py.
PROBE = """
from napari_tdv.core.kernels import jit
from napari_tdv.core.kernels.grid import BLOCK, clamp

@jit.kernel
def last(length):
    return BLOCK * clamp(1000, length)

print(last(11))
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the package, with one more kernel."""
    original, caches = Path(tdv.__file__).parent, shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(original, tmp_path / "napari_tdv", ignore=caches)
    (copy / "probe.py").write_text(PROBE)
    return copy


def run_probe(package, before="", **environment):
    """Return the kernel's result in a new process, and what the user is told."""
    done = subprocess.run(
        [sys.executable, "-c", f"{before}\nimport napari_tdv.probe"],
        cwd=package.parent,
        env=os.environ | {"NUMBA_CACHE_DIR": ""} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout), done.stderr


def edit(file, old, new):
    text = file.read_text("utf-8")
    assert old in text
    file.write_text(text.replace(old, new), "utf-8")


def test_a_kernel_is_compiled_again_when_what_it_imports_changes(package):
    result, notice = run_probe(package)
    assert result == 8 * 10
    assert "kept until the next update" in notice

    edit(package / "samples.py", "import numpy as np", "import numpy as np  # unrelated")
    assert run_probe(package) == (8 * 10, "")

    edit(package / "core/kernels/grid.py", "max(index, 0), length - 1)", "max(index, 0), length)")
    assert run_probe(package) == (8 * 11, notice)

    edit(package / "core/kernels/simd.py", "LANES = 8", "LANES = 16")
    assert run_probe(package) == (16 * 11, notice)


@pytest.mark.skipif(sys.platform != "linux", reason="only there can the user's cache be moved")
def test_kernels_survive_a_read_only_install(package, tmp_path):
    # A file in a folder's place stops root too, which permissions do not.
    (package / "__pycache__").touch()
    (tmp_path / "read-only").touch()

    result, notice = run_probe(package, XDG_CACHE_HOME=str(tmp_path / "read-only"))
    assert result == 80
    assert "cannot be kept" in notice

    assert "kept until" in run_probe(package, XDG_CACHE_HOME=str(tmp_path / "cache"))[1]
    assert run_probe(package, XDG_CACHE_HOME=str(tmp_path / "cache")) == (80, "")


def test_a_damaged_cache_is_made_again(package):
    def zero_the_middle(content):
        return content[: len(content) // 2] + bytes(64) + content[len(content) // 2 + 64 :]

    compiled = run_probe(package)
    for pattern, damage in ("*.nbi", lambda content: b""), ("*.nbc", zero_the_middle):
        (file,) = package.rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert run_probe(package) == compiled
    assert run_probe(package) == (80, "")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of files")
def test_kernels_run_with_no_room_for_the_cache(package):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    result, notice = run_probe(package, no_room, PYTHONDONTWRITEBYTECODE="1")
    assert result == 80
    assert "cannot be kept (File too large)" in notice
    assert not list(package.rglob("*.nb[ic]"))


def variants():
    gc.unfreeze()
    kernels = (thing for thing in gc.get_objects() if issubclass(type(thing), Dispatcher))
    return {kernel: len(kernel.signatures) for kernel in kernels if kernel.stats.cache_path}


def test_what_is_compiled_ahead_is_what_a_job_needs():
    tdv.denoise(np.random.default_rng(0).poisson(3 * samples.neurons(24, 32)), steady=True)
    before = {kernel: count for kernel, count in variants().items() if count}
    compiling.compile_later_kernels()
    assert before.items() <= variants().items()


@pytest.mark.parametrize(("threads", "processes"), [("2", 1), ("1", 0)])
def test_a_second_core_compiles_ahead(monkeypatch, threads, processes):
    started, popen = [], subprocess.Popen
    monkeypatch.setenv("NAPARI_TDV_THREADS", threads)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    with compiling.compiling_ahead():
        for call in jit.at_first_compilation:
            call()
    assert [process.wait() for process in started] == [0] * processes
    assert not jit.at_first_compilation


@pytest.mark.parametrize("method", ["fast", "best"])
def test_another_kind_of_array_compiles_no_kernel_again(method):
    video = np.random.default_rng(0).normal(100, 10, (6, 24, 24)).astype(np.float32)
    tdv.denoise(video, method=method)
    before = {kernel: count for kernel, count in variants().items() if count}
    read_only = np.broadcast_to(video, video.shape)
    for other in (read_only, video.astype(">u2"), video.astype(float, order="F"), video[:1, ::2]):
        tdv.denoise(other, method=method)
    assert before
    assert before.items() <= variants().items()
