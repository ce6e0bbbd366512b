import subprocess
import sys

import numpy as np
import pytest
import tifffile
from typer.testing import CliRunner

from napari_tdv.cli import app


@pytest.fixture
def noisy(tmp_path, monkeypatch):
    """Go to an empty folder, put a calibrated `in.tif` there, and return its pixels."""
    monkeypatch.chdir(tmp_path)
    t, y, x = np.ogrid[:24, :20, :24]
    waves = 120 + 60 * np.sin((x + t / 2) / 4) * np.cos(y / 5)
    video = np.random.default_rng(0).normal(waves, 10).astype(np.uint8)
    metadata = {"axes": "TYX", "unit": "um", "finterval": 2}
    tifffile.imwrite("in.tif", video, imagej=True, resolution=(4, 4), metadata=metadata)
    return video


@pytest.fixture
def run():
    """Return a function that runs the command in this process."""
    return lambda *words: CliRunner().invoke(app, words, catch_exceptions=False)


@pytest.fixture
def spawn():
    """Return a function that starts Python in another process, which ends with the test."""
    processes = []

    def start(*words, **options):
        processes.append(subprocess.Popen([sys.executable, *words], text=True, **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()
