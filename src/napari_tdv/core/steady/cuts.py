"""Where a stretch changes at once and for good: a cut, a jump, a new focus or another lamp."""

import numpy as np

LEAST_FRAMES = 6
"""A take is at least this long, and a change is measured between runs of this length."""

_BIN = 2
_LASTING_FRAMES = 96
_STANDS_OUT = 6.0
"""A cut changes this many times as much as the scene usually does, beyond its noise."""

_ERRORS = 8.0
_LEAST_CHANGE = 0.03
"""And by at least this share of the picture's own variance."""


def takes(window: np.ndarray) -> list[slice]:
    """Split the frames of a finite (t, y, x) window at its cuts."""
    rows, columns = (max(length // _BIN, 1) * _BIN for length in window.shape[1:])
    corners = np.ndindex(*np.minimum(window.shape[1:], _BIN))
    binned = sum(window[:, y:rows:_BIN, x:columns:_BIN] for y, x in corners)
    return _split(np.reshape(binned, (len(window), -1)), slice(0, len(window)))


def _split(frames: np.ndarray, take: slice) -> list[slice]:
    cut = _cut(frames[take])
    if cut is None:
        return [take]
    cut += take.start
    return _split(frames, slice(take.start, cut)) + _split(frames, slice(cut, take.stop))


def _cut(frames: np.ndarray) -> int | None:
    """Return the first frame after the largest change, if that is a cut."""
    run = LEAST_FRAMES
    if len(frames) < 4 * run:
        return None
    step = frames[run : 2 * run].sum(axis=0) - frames[:run].sum(axis=0)
    changes = [step @ step]
    for t in range(run, len(frames) - run):
        step += (frames[t + run] - frames[t]) + (frames[t - run] - frames[t])
        changes.append(step @ step)
    cut = int(np.argmax(changes)) + run
    lowest, usual, largest = np.percentile(changes, [10, 50, 100]) / (run**2 * len(step))
    scatter = usual - lowest + usual * np.sqrt(2 / len(step)) * _ERRORS / _STANDS_OUT
    before = frames[max(cut - _LASTING_FRAMES, 0) : cut].mean(axis=0)
    after = frames[cut : cut + _LASTING_FRAMES].mean(axis=0)
    change = largest - usual
    sudden = change > max(_STANDS_OUT * scatter, _LEAST_CHANGE * min(before.var(), after.var()))
    return cut if sudden and np.mean((after - before) ** 2) > change / 2 else None
