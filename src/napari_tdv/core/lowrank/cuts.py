"""Where a stretch changes at once, all over and for good: a cut, a new focus or lamp."""

import numpy as np

from napari_tdv.core.kernels.halving import halved
from napari_tdv.core.noise.errors import CERTAIN

LEAST_FRAMES = 6
"""A take is at least this long, and a change is measured between runs of this length."""

_PARTS = 3
"""The window is split into this many parts a side. Most must change: a cell that fires is local."""

_LASTING_FRAMES = 96
_LEAST_CHANGE = 0.03
"""A cut changes the picture by at least this share of its own variance."""


def takes(window: np.ndarray) -> list[slice]:
    """Split the frames of a (t, y, x) window at its cuts. Missing pixels change nothing."""
    frames, (down, across) = len(window), (n // (2 * _PARTS) for n in window.shape[1:])
    if not down * across or frames < 4 * LEAST_FRAMES:
        return [slice(0, frames)]
    binned = halved(window)[:, : down * _PARTS, : across * _PARTS]
    if not (known := np.isfinite(binned)).all():
        usual = np.sum(binned, 0, where=known) / np.maximum(known.sum(0), 1, dtype=np.float32)
        np.copyto(binned, usual, where=~known)
    parts = np.reshape(binned, (frames, _PARTS, down, _PARTS, across)).swapaxes(2, 3)
    return _split(parts.reshape(frames, _PARTS**2, -1), slice(0, frames))


def _split(frames: np.ndarray, take: slice) -> list[slice]:
    cut = _cut(frames[take])
    if cut is None:
        return [take]
    cut += take.start
    return _split(frames, slice(take.start, cut)) + _split(frames, slice(cut, take.stop))


def _cut(frames: np.ndarray) -> int | None:
    """Return the first of (t, part, pixel) frames after the largest change, if that is a cut."""
    run = LEAST_FRAMES
    if len(frames) < 4 * run:
        return None
    step = frames[run : 2 * run].sum(axis=0) - frames[:run].sum(axis=0)
    changes = [np.vecdot(step, step)]
    for t in range(run, len(frames) - run):
        step += (frames[t + run] - frames[t]) + (frames[t - run] - frames[t])
        changes.append(np.vecdot(step, step))
    lowest, usual = np.percentile(changes, [10, 50], axis=0)
    scatter = usual - lowest + usual * np.sqrt(2 / frames.shape[2]) + 1e-30
    scores = np.median((changes - usual) / scatter, axis=1)
    cut = int(np.argmax(scores)) + run
    step = frames[cut : cut + run].mean(axis=0) - frames[cut - run : cut].mean(axis=0)
    before = frames[max(cut - _LASTING_FRAMES, 0) : cut].mean(axis=0)
    after = frames[cut : cut + _LASTING_FRAMES].mean(axis=0)
    change = np.mean(step**2) - usual.mean() / (run**2 * frames.shape[2])
    large = change > _LEAST_CHANGE * min(before.var(), after.var())
    lasting = np.mean((after - before) * step) > change / 2
    return cut if scores.max() > CERTAIN and large and lasting else None
