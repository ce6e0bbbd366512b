"""Compiling on a second core.

numba compiles one kernel at a time in a process. So while a first job compiles the solver, another
process compiles the kernels of the later stages into the cache, where the job then finds them.
"""

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from napari_tdv.core.kernels import jit
from napari_tdv.core.kernels.regions import whole
from napari_tdv.core.lowrank import events, outliers
from napari_tdv.core.lowrank.reference import reconstruct_block
from napari_tdv.core.lowrank.registration import SPACING, register
from napari_tdv.core.lowrank.warp import Warp
from napari_tdv.core.methods.restore import restore_signal
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.sparse.ground import Stretch
from napari_tdv.core.sparse.learning import usual_spots
from napari_tdv.pipeline.blocks.workers import core_count


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Start that process if this one turns out to lack kernels."""
    jit.at_first_compilation.append(_start)
    try:
        yield
    finally:
        jit.at_first_compilation.remove(_start)


def compile_later_kernels() -> None:
    """Run the later stages' kernels on a little noise, in the order in which a job needs them."""
    video = np.random.default_rng(0).standard_normal((SPACING,) * 3, np.float32)
    noise, area = NoiseModel(1.0), whole(video.shape[1:])
    restore_signal(video, video.copy())
    register(video, area, noise)
    modelled = reconstruct_block(video, noise, [(slice(0, len(video)), None)])
    residual = outliers.residual_of(video.copy(), modelled, noise)
    outliers.outlier_mask(residual, modelled, noise)
    Stretch(video, noise).refit(usual_spots(1.0, 1))
    events.restore_events(residual, modelled, noise)
    Warp.rigid(np.zeros((len(video), 2))).register(video, area, area)


def _start() -> None:
    # In a frozen or embedding program, the executable is that program.
    if core_count() < 2 or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    code = f"import {__name__} as module; module.compile_later_kernels()"
    path = os.pathsep.join(filter(None, map(str, sys.path)))
    with suppress(OSError):  # the job then compiles them itself
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        threading.Thread(target=process.wait, daemon=True).start()
        atexit.register(process.terminate)
