"""What the live preview costs, how well it matches the full run, and how it feels in the viewer.

python benchmarks/preview.py [--side 512] [--lengths 100 100000]

It opens a window: on Linux with no display, start it with `xvfb-run -a`.
"""

import argparse
import statistics
import time

import dask.array as da
import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

import napari_tdv as tdv
from napari_tdv import samples

NOISE = 20
YARDSTICK_FRAMES = 16


class Looped:
    """A clip that plays forwards and backwards for any number of frames, at no cost in memory."""

    def __init__(self, clip, length):
        self.clip, self.dtype, self.ndim = clip, clip.dtype, clip.ndim
        self.shape = (length, *clip.shape[1:])

    def __getitem__(self, index):
        count = len(self.clip)
        phase = np.arange(self.shape[0])[index[0]] % (2 * count)
        return self.clip[np.minimum(phase, 2 * count - 1 - phase), *index[1:]]


def noisy_clip(side):
    cells = samples.cells()
    tiles = (1, -(-side // cells.shape[1]), -(-side // cells.shape[2]))
    clean = np.tile(cells, tiles)[:, :side, :side]
    return np.random.default_rng(0).normal(clean, NOISE).astype(np.float32)


def lazy(clip, length):
    return da.from_array(Looped(clip, length), (1, -1, -1), name=False, meta=clip[:0, :0, :0])


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def cost(clip, length, side, repeats):
    """Time a view in the middle of larger frames, so that it needs its overlap on every side."""
    plan = tdv.plan(lazy(clip, length))
    view = slice((clip.shape[1] - side) // 2, (clip.shape[1] + side) // 2)
    region = (slice(length // 2, length // 2 + 1), view, view)
    frames = np.ascontiguousarray(clip[:YARDSTICK_FRAMES, view, view])
    contenders = [
        lambda: plan.preview(region),
        lambda: tdv.denoise(frames),
        lambda: tdv.denoise(frames, **plan.settings.keywords()),
    ]
    first = seconds(contenders[0])
    rounds = [[seconds(contender) for contender in contenders] for _ in range(repeats + 1)]
    preview, whole, solve = np.median(rounds[1:], axis=0)
    print(
        f"{length:>9,} frames, steady {'steady' in plan.keywords()}: first preview {first:.1f} s, "
        f"then {preview:.3f} s; denoising {YARDSTICK_FRAMES} such frames "
        f"{whole:.3f} s (ratio {preview / whole:.2f}), "
        f"or with the settings given {solve:.3f} s (ratio {preview / solve:.2f})"
    )


def match(clip, side):
    plan = tdv.plan(clip)
    full = plan.compute()
    view = slice((clip.shape[1] - side) // 2, (clip.shape[1] + side) // 2)
    regions = [(slice(t, t + 1), view, view) for t in (0, 7, len(clip) // 2, len(clip) - 1)]
    worst = max(np.sqrt(np.mean((plan.preview(r) - full[r]) ** 2)) for r in regions)
    print(f"Preview against the full run, worst of 4 frames: {worst / NOISE:.4f} of the noise, RMS")


def wait(widget):
    """Run the event loop until the widget is idle. Return the time, and the longest stall."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick():
        ticks.append(time.perf_counter())
        if not widget.busy:
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(2)
    loop.exec()
    return ticks[-1] - ticks[0], max(np.diff(ticks))


def feel(clip, length, repeats):
    viewer = napari.Viewer()
    layer = viewer.add_image(lazy(clip, length), contrast_limits=(60, 240))
    _, widget = viewer.window.add_plugin_dock_widget("napari-tdv", "Denoise video")

    def report(action, changes):
        times = []
        for change in changes:
            blocked = seconds(change)
            delay, stall = wait(widget)
            times.append((blocked + delay, max(blocked, stall)))
        delays, stalls = zip(*times, strict=True)
        print(f"{action:<32}{1000 * statistics.median(delays):>10.0f}{1000 * max(stalls):>22.0f}")

    def step_frame():
        viewer.dims.set_current_step(0, viewer.dims.current_step[0] + 1)

    def step_strength():
        widget.strength.value += 0.05

    wait(widget)
    print(f"\n{f'In the viewer, {length:,} frames':<32}{'Delay, ms':>10}{'Longest stall, ms':>22}")
    report("Next frame, with no preview", [step_frame] * repeats)
    pictures = []
    viewer.layers.events.inserted.connect(lambda: pictures.append(time.perf_counter()))
    ticked = time.perf_counter()
    report("Turn the preview on", [widget.live.native.click])
    print(f"{'Until its first picture':<32}{1000 * (pictures[0] - ticked):>10.0f}")
    report("Next frame", [step_frame] * repeats)
    report("Change the strength", [step_strength] * repeats)
    layer.data = clip
    wait(widget)
    report(f"Run, on {len(clip)} frames", [widget.run])
    viewer.close()
    started = time.perf_counter()
    plan = tdv.plan(lazy(clip, length))
    planning = time.perf_counter() - started
    whole, first = planning + seconds(plan.lazy().max().compute), pictures[0] - ticked
    print(
        f"The whole run takes {whole:.1f} s. The first picture takes {first / whole:.3f} of that, "
        f"or {(first + planning) / whole:.3f} if the plan is still to be made."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=512, help="the view's width and height")
    parser.add_argument("--lengths", type=int, nargs="+", default=[100, 1500])
    parser.add_argument("--repeats", type=int, default=7)
    options = parser.parse_args()
    wide = noisy_clip(options.side * 3 // 2)
    match(wide, options.side)
    for length in options.lengths:
        cost(wide, length, options.side, options.repeats)
    feel(noisy_clip(options.side), max(options.lengths), options.repeats)


if __name__ == "__main__":
    main()
