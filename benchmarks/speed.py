"""Time whole `denoise` calls beside another checkout and the AVX2 V-BM3D, in one run.

    python benchmarks/speed.py xylophone.mp4 [--against CHECKOUT] [--peer PYTHON] [--only PART]

Runs alternate, each in its own process, and medians are reported. `--peer` is a Python that has
what `peers.py` asks for. The parts `methods`, `scaling` and `stages` run only when named, and in
this process.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
from common import add_noise, header, psnr, read_clip, row
from peers import skimage_tv
from scipy import fft, ndimage
from timed_run import NOISE

import napari_tdv as tdv
from napari_tdv import samples
from napari_tdv.core.fields import block_matching as motion
from napari_tdv.core.kernels import blur
from napari_tdv.core.methods.block import denoise_block
from napari_tdv.core.patches import components, groups
from napari_tdv.core.solver import primal_dual as solver
from napari_tdv.pipeline.blocks.workers import core_count

PAUSE = 4
"""Seconds before each run. On a virtual machine, memory that was only just freed is quicker to
get, so that a run would otherwise gain from the one before it."""

CASES = {
    "long": "Grey, 564 frames of 480×640",
    "colour": "Colour, 60 frames of 1080p",
    "neurons": "Neurons with camera noise, 600 frames of 512×512",
    "busy": "The same with vesicles and shaking",
    "movie": "MP4 to MP4, 60 frames of 1080p",
}
DIM = ("neurons", "busy")
STAGES = {
    "Weights and iterations": (solver, "_solve_boxes"),
    "Gaussian filters": (blur, "_blur"),
    "Motion": (motion, "_match"),
    "Finding groups": (groups, "_find_groups"),
    "Filtering groups": (components, "_filter_groups"),
}
FIRST_CALL = """
import time, numpy as np
import napari_tdv as tdv
from napari_tdv import samples
random = np.random.default_rng(0)
dim, small = random.poisson(2 * samples.neurons(200, 96)), random.normal(size=(16, 64, 64))
for video in dim, small, small:
    started = time.perf_counter()
    tdv.denoise(video)
    print(time.perf_counter() - started)
"""


def timed(call, *arguments, **keywords):
    started = time.perf_counter()
    result = call(*arguments, **keywords)
    return time.perf_counter() - started, result


def with_vesicles_and_shaking(light, random):
    """Add spots of σ 1.3 and SNR 2 that cross the frame, and shake it all by a pixel RMS."""
    side, height = light.shape[1], 2 * light.mean() ** 0.5
    places, steps = (
        random.uniform(0, side, (2, side**2 // 700)),
        random.normal(0, 2, (2, side**2 // 700)),
    )
    for frame in light:
        places = (places + steps) % side
        down, across = np.exp(-((np.arange(side) - places[..., np.newaxis]) ** 2) / (2 * 1.3**2))
        spectrum = fft.rfft2(frame + height * down.T @ across)
        moved = ndimage.fourier_shift(spectrum, random.normal(0, 0.7, 2), side)
        frame[:] = fft.irfft2(moved, frame.shape).clip(0)
    return light


def write_case(case, clip, folder):
    """Write a case's noisy video and the start of its clean one. Return their paths, and a peak."""
    random, peak = np.random.default_rng(0), 255
    if case in DIM:
        light = 2 * samples.neurons(600, 512)  # two photons a pixel, with a gain of 4
        clean = 100 + 4 * (with_vesicles_and_shaking(light, random) if case == "busy" else light)
        noisy, peak = np.empty(clean.shape, np.uint16), float(clean.max()) - 100
        for out, frame in zip(noisy, clean, strict=True):
            out[:] = np.rint(random.normal(100 + 4 * random.poisson((frame - 100) / 4), 3))
    else:
        if case == "long":
            clean = np.tile(grey(clip), (4, 2, 2))
        else:
            clean = np.tile(clip[:60].astype(np.uint8), (1, 5, 6, 1))[:, :1080]
        noisy = np.empty(clean.shape, clean.dtype)
        for out, frame in zip(noisy, clean, strict=True):
            frame = frame + NOISE * random.standard_normal(frame.shape, np.float32)
            out[:] = frame if case == "long" else np.rint(frame).clip(0, 255)
    paths = folder / ("noisy.mp4" if case == "movie" else "noisy.npy"), folder / "clean.npy"
    if case == "movie":
        tdv.save_video(paths[0], noisy, overwrite=True)
    else:
        np.save(paths[0], noisy)
    np.save(paths[1], clean[:64])
    return paths, peak


def grey(clip):
    return clip @ np.float32([0.299, 0.587, 0.114])


def timed_run(paths, who="tdv", python=sys.executable, **environment):
    time.sleep(PAUSE)
    command = [python, Path(__file__).with_name("timed_run.py"), who, *paths]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def race_case(case, paths, peak, arguments):
    entries = {"This checkout": partial(timed_run, paths)}
    if arguments.against:
        source = str(arguments.against.resolve() / "src")
        entries["The other checkout"] = partial(timed_run, paths, PYTHONPATH=source)
    if arguments.peer and case in ("long", *DIM):
        entries["AVX2 V-BM3D"] = partial(timed_run, paths, "vbm3d", arguments.peer)
    rounds = [[run() for run in entries.values()] for _ in range(arguments.repeats)]
    names = ["Frames a second", "Range", "This is faster by", "In CPU time", "PSNR", "Planning, s"]
    header(CASES[case], *names, "Read for each voxel kept", "Solved for each")
    ours = [runs[0] for runs in rounds]
    for name, runs in zip(entries, zip(*rounds, strict=True), strict=True):
        rates, last = [run["frames"] / run["seconds"] for run in runs], runs[-1]
        pairs = list(zip(runs, ours, strict=True))
        ratios = (
            median(run[kind] / run["frames"] / (own[kind] / own["frames"]) for run, own in pairs)
            for kind in ("seconds", "cpu")
        )
        cells = (median(rates), f"{min(rates):.1f}–{max(rates):.1f}", *ratios)
        counts = (last.get(kind, "") for kind in ("planning", "read", "solved"))
        row(name, *cells, 10 * np.log10(peak**2 / last["error"]), *counts)


def many_threads(paths):
    """Cut the long video as for more cores. Only the counts and the CPU time mean anything."""
    header("Threads", "At work together", "Read for each voxel kept", "Solved for each", "CPU time")
    runs = {n: timed_run(paths[:1], NAPARI_TDV_THREADS=str(n)) for n in (2, 16, 32, 64)}
    for count, run in runs.items():
        row(count, round(run["threads"]), run["read"], run["solved"], run["cpu"] / runs[2]["cpu"])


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


def against_peers(clean, repeats, peer):
    calls = {
        "fast": tdv.denoise,
        "best": lambda video: tdv.denoise(video, method="best"),
        "paper": lambda video: tdv.denoise(video, method="paper"),
        "scikit-image TV": lambda video: skimage_tv(video, NOISE),
    }
    times, scores = race({name: (call, clean) for name, call in calls.items()}, repeats)
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "noisy.npy"), Path(folder, "clean.npy")
        for path, video in zip(paths, (add_noise(clean, NOISE), clean), strict=True):
            np.save(path, video)
        runs = [timed_run(paths, "vbm3d", peer or sys.executable) for _ in range(repeats)]
    times["AVX2 V-BM3D"] = [run["seconds"] / run["frames"] / clean[0].size * 1e9 for run in runs]
    scores["AVX2 V-BM3D"] = 10 * np.log10(255**2 / runs[0]["error"])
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


def stages(clean, _repeats):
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
    solving = spent["Weights and iterations"] / chosen.iterations
    row("An iteration of paper", solving / tile.size * 1e9)
    row("An iteration of scikit-image's TV", (more - few) / 10 / tile.size * 1e9)
    row("A plain copy", copy / noisy.size * 1e9)


def start_up(arguments):
    header("Checkout", "First call on a dim clip, s", "A later one on 16×64×64, s")
    sources = {"This": {}}
    if arguments.against:
        sources["The other"] = {"PYTHONPATH": str(arguments.against.resolve() / "src")}
    runs = {name: [] for name in sources}
    for name in [*sources] * arguments.repeats:
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | sources[name] | {"NUMBA_CACHE_DIR": cache}
            printed = subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment)
            runs[name].append([*map(float, printed.split())][::2])
    for name, seconds in runs.items():
        row(name, *np.median(seconds, axis=0))


def main():
    usual = [*CASES, "threads", "start-up"]
    in_this_process = {"methods": against_peers, "scaling": scaling, "stages": stages}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", help="a colour movie of 240×320, 141 frames long")
    parser.add_argument("--against", type=Path, help="another checkout of this project")
    parser.add_argument("--peer", help="a Python that has the AVX2 V-BM3D")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=[*usual, *in_this_process], default=usual)
    arguments = parser.parse_args()
    clip = read_clip(arguments.clip)
    for part in arguments.only:
        if part == "start-up":
            start_up(arguments)
        elif part in in_this_process:
            clean = np.tile(grey(clip[:96]), (1, 2, 2))
            for method in ("best", "paper"):  # compile
                tdv.denoise(add_noise(clean[:20, :64, :64], NOISE), method=method)
            in_this_process[part](clean, arguments.repeats, *[arguments.peer] * (part == "methods"))
        else:
            with tempfile.TemporaryDirectory() as folder:
                paths, peak = write_case(part if part in CASES else "long", clip, Path(folder))
                if part in CASES:
                    race_case(part, paths, peak, arguments)
                else:
                    many_threads(paths)


if __name__ == "__main__":
    main()
