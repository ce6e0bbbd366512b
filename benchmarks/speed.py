"""Time whole `denoise` calls beside scikit-image's TV and the AVX2 V-BM3D, in one run.

    python benchmarks/speed.py xylophone.mp4

Runs alternate, and medians are reported. See `peers.py` for what to install.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from statistics import median
from unittest.mock import patch

import numpy as np
from common import add_noise, header, psnr, read_clip, row
from peers import avx2_vbm3d, skimage_tv

import napari_tdv as tdv
from napari_tdv.core.fields import block_matching as motion
from napari_tdv.core.kernels import blur
from napari_tdv.core.methods import components, groups
from napari_tdv.core.methods.block import denoise_block
from napari_tdv.core.solver import primal_dual as solver
from napari_tdv.core.solver import weights
from napari_tdv.pipeline.blocks.workers import core_count

NOISE = 20
PAUSE = 4
"""Seconds before each run. On a virtual machine, memory that was only just freed is quicker to
get, so that a run would otherwise gain from the one before it."""

STAGES = {
    "Tensor and weights": (weights, "_fill"),
    "Loading rows": (solver, "admit"),
    "Iterations": (solver, "_sweep"),
    "Gaussian filters": (blur, "_blur"),
    "Motion": (motion, "_match"),
    "Finding groups": (groups, "_find_groups"),
    "Filtering groups": (components, "_filter_groups"),
}
FIRST_CALL = """
import time, numpy as np
video = np.random.default_rng(0).normal(size=(16, 64, 64))
started = time.perf_counter()
import napari_tdv as tdv
tdv.denoise(video)
first = time.perf_counter()
tdv.denoise(video)
print(first - started, time.perf_counter() - first)
"""


def timed(call, *arguments, **keywords):
    started = time.perf_counter()
    result = call(*arguments, **keywords)
    return time.perf_counter() - started, result


def on_one_core(video):
    os.environ["NAPARI_TDV_THREADS"] = "1"
    try:
        return tdv.denoise(video)
    finally:
        del os.environ["NAPARI_TDV_THREADS"]


def race(entries, repeats):
    """Return the nanoseconds a voxel of each run, and the PSNR, of {name: (call, clean)}."""
    noisy = {id(clean): add_noise(clean, NOISE) for _, clean in entries.values()}
    times, scores = {name: [] for name in entries}, {}
    for _ in range(repeats):
        for name, (call, clean) in entries.items():
            time.sleep(PAUSE)
            seconds, result = timed(call, noisy[id(clean)])
            times[name].append(seconds / clean.size * 1e9)
            scores[name] = psnr(result, clean)
    return times, scores


def report(times, scores, against):
    header("Run", "ns a voxel", "Range", "PSNR", f"Speed over {against}")
    for name, runs in times.items():
        ratio = median(other / own for other, own in zip(times[against], runs, strict=True))
        row(name, round(median(runs)), f"{min(runs):.0f}–{max(runs):.0f}", scores[name], ratio)


def against_peers(clean, repeats):
    calls = {
        "fast": tdv.denoise,
        "AVX2 V-BM3D": lambda video: avx2_vbm3d(video, NOISE),
        "best": lambda video: tdv.denoise(video, method="best"),
        "paper": lambda video: tdv.denoise(video, method="paper"),
        "scikit-image TV": lambda video: skimage_tv(video, NOISE),
    }
    times, scores = race({name: (call, clean) for name, call in calls.items()}, repeats)
    report(times, scores, "AVX2 V-BM3D")
    print(
        f"\nfast over scikit-image: {median(times['scikit-image TV']) / median(times['fast']):.1f}"
    )


def scaling(clean, repeats):
    entries = {
        "480×640": (tdv.denoise, clean),
        "480×640, one core": (on_one_core, clean),
        "1080p": (tdv.denoise, np.tile(clean, (1, 3, 3))[:, :1080]),
        "19,200 frames of 30×40": (tdv.denoise, np.tile(clean[:, 100:130, 100:140], (200, 1, 1))),
    }
    report(*race(entries, repeats), "480×640")


def stage_seconds(tile, chosen):
    """Return the time in each of STAGES, and in the rest, of denoising one block."""
    spent = dict.fromkeys(STAGES, 0.0)

    def watched(stage, kernel, *arguments):
        seconds, result = timed(kernel, *arguments)
        spent[stage] += seconds
        return result

    with ExitStack() as stack:
        for stage, (module, name) in STAGES.items():
            stack.enter_context(
                patch.object(module, name, partial(watched, stage, getattr(module, name)))
            )
        whole, _ = timed(denoise_block, tile, chosen)
    return {**spent, "The rest": whole - sum(spent.values())}


def stages(clean):
    """Profile one tile on one thread, and set an iteration beside a copy and scikit-image's."""
    noisy = add_noise(clean, NOISE)
    tile = noisy[np.newaxis, :, :180, :330]
    header("ns a voxel, one thread", "Noise and tuning", *STAGES, "The rest")
    for method in ("fast", "best", "paper"):
        planning, planned = timed(tdv.plan, noisy, method=method)
        chosen = planned.settings.groups[0][1]
        spent = stage_seconds(tile, chosen)
        parts = (round(seconds / tile.size * 1e9) for seconds in spent.values())
        row(method, round(planning * core_count() / noisy.size * 1e9), *parts)
    few, more = (timed(skimage_tv, tile[0], NOISE, eps=0, max_num_iter=n)[0] for n in (2, 12))
    target = noisy.copy()
    copy = median(timed(np.copyto, target, noisy)[0] for _ in range(5))
    header("One pass, one thread", "ns a voxel")
    row("An iteration of paper", spent["Iterations"] / chosen.iterations / tile.size * 1e9)
    row("An iteration of scikit-image's TV", (more - few) / 10 / tile.size * 1e9)
    row("A plain copy", copy / noisy.size * 1e9)


def start_up():
    header("Process", "First call, s", "Second call, s")
    with tempfile.TemporaryDirectory() as cache:
        # An empty cache for both kernels and bytecode, whatever this environment has or forbids.
        caches = {"NUMBA_CACHE_DIR": cache, "PYTHONPYCACHEPREFIX": cache}
        environment = {**os.environ, **caches, "PYTHONDONTWRITEBYTECODE": ""}
        for name in ("The first after install", "A later one"):
            command = [sys.executable, "-c", FIRST_CALL]
            row(name, *map(float, subprocess.check_output(command, env=environment).split()))


def main():
    parts = ["peers", "scaling", "stages", "start-up"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", help="a colour movie of 240×320, at least 96 frames long")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    clean = np.tile(read_clip(arguments.clip)[:96] @ np.float32([0.299, 0.587, 0.114]), (1, 2, 2))
    for method in ("best", "paper"):  # compile
        tdv.denoise(add_noise(clean[:20, :64, :64], NOISE), method=method)
    if "peers" in arguments.only:
        against_peers(clean, arguments.repeats)
    if "scaling" in arguments.only:
        scaling(clean, arguments.repeats)
    if "stages" in arguments.only:
        stages(clean)
    if "start-up" in arguments.only:
        start_up()


if __name__ == "__main__":
    main()
