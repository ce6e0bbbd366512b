"""Strays: a pixel or three that are far off for one frame, as a cosmic ray leaves them."""

import numpy as np

from napari_tdv.core.kernels.jit import inline, kernel

_MOST_COMPANIONS = 2
_COMPANION = 0.1
"""A neighbour that is raised by this share of a peak is part of it. A lens raises four or more."""

_CLARITY = 3.0
"""A stray stands out by this many times what the ring around it varies by."""

_DIP = (0.4, 4.0)
"""A dip lies this far below its lowest neighbour, in what the neighbours span. Deeper ones are
strays or dead pixels."""


@inline
def _mirror(index: int, length: int) -> int:
    return length - 1 - abs(length - 1 - abs(index))


@inline
def _guess(frame: np.ndarray, y: int, x: int, sign: float, law: np.ndarray) -> float:
    """Return the mean of a stray's sound neighbours, or NaN if this is no stray."""
    height, width = frame.shape
    top, second, low, next_low = -np.inf, -np.inf, np.inf, np.inf
    for dy in range(-2, 3):
        for dx in range(-2, 3, 1 if abs(dy) == 2 else 4):
            value = sign * frame[_mirror(y + dy, height), _mirror(x + dx, width)]
            top, second = max(top, value), max(second, min(top, value))
            low, next_low = min(low, value), min(next_low, max(low, value))
    ground, excess = sign * (second + next_low) / 2, sign * frame[y, x] - second
    limit = np.sqrt(max(law[0] * ground + law[1], law[2]))
    if not excess > max(limit, _CLARITY * (second - next_low)):
        return np.nan
    total, sound = 0.0, 0
    for dy in range(-1, 2):
        for dx in range(-1, 2):
            row, column = _mirror(y + dy, height), _mirror(x + dx, width)
            if sign * frame[row, column] - second < _COMPANION * excess:
                total, sound = total + frame[row, column], sound + 1
    return total / sound if sound >= 8 - _MOST_COMPANIONS else np.nan


@kernel
def replace_strays(frames: np.ndarray, law: np.ndarray, out: np.ndarray) -> int:
    """Write a guess to `out` for each stray of a (t, y, x) block, and return their number.

    The square of the least height of a stray, on a ground g, is ``max(law[0] * g + law[1],
    law[2])``. The block needs two frames, and sides of three pixels.
    """
    count, least = 0, np.sqrt(law[2])
    for t in range(len(frames)):
        before, after = frames[_mirror(t - 1, len(frames))], frames[_mirror(t + 1, len(frames))]
        frame = frames[t]
        for y in range(frame.shape[0]):
            for x in range(frame.shape[1]):
                value, a, b = frame[y, x], before[y, x], after[y, x]
                step = value - a if abs(value - a) > abs(value - b) else value - b
                if abs(step) > least and np.isfinite(value):
                    guess = _guess(frame, y, x, 1.0 if step > 0 else -1.0, law)
                    if abs(step) > abs(value - guess) / 2:  # and not a pixel that is always off
                        out[t, y, x] = guess
                        count += 1
    return count


@kernel
def fill_dips(frames: np.ndarray, out: np.ndarray) -> None:
    """Write to `out` the lowest neighbour of each voxel that dips well below it.

    Light makes lone peaks, but no lone dips. A camera's amplifiers do.
    """
    height, width = frames.shape[1:]
    for t in range(len(frames)):
        for y in range(height):
            above, row = frames[t, _mirror(y - 1, height)], frames[t, y]
            below = frames[t, _mirror(y + 1, height)]
            for x in range(width):
                left, right = _mirror(x - 1, width), _mirror(x + 1, width)
                sides = above[x], below[x], row[left], row[right]
                corners = above[left], above[right], below[left], below[right]
                low, high = min(min(sides), min(corners)), max(max(sides), max(corners))
                if _DIP[0] * (high - low) < low - row[x] < _DIP[1] * (high - low):
                    out[t, y, x] = low
