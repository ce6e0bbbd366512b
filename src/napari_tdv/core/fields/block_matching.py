"""Whole-pixel motion between frames, by matching blocks from coarse to fine.

It is matched on the solver's own blocks and in units of the noise, so that stillness can be
preferred wherever it explains the video as well. General optical flow knows neither.
"""

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.grid import BLOCK, clamp, cube_columns
from napari_tdv.core.kernels.jit import inline, kernel
from napari_tdv.core.kernels.simd import LANES, Pointer, address, load, splat, total

_LEVELS = 3
_COARSEST_RADIUS = 3
MAX_SHIFT = 30
"""No block moves further than this many pixels in a frame, along either axis."""

_WINDOW = 2 * BLOCK
_MARGIN = MAX_SHIFT + _WINDOW
STILL_PREFERENCE = 0.01
"""A block moves only if that lowers its mean squared difference by this much, and by a tenth."""


def estimate_motion(video: np.ndarray) -> np.ndarray:
    """Return the motion of a fairly clean (t, y, x) block in noise units, as `grid` defines it."""
    frames, height, width = video.shape
    motion = np.zeros((frames + 1, height // BLOCK + 1, cube_columns(width) // BLOCK, 2), np.int16)
    group = max(2**18 // ((height + 2 * _MARGIN) * (width + 2 * _MARGIN)), 8)
    for first in range(0, frames - 1, group):
        pyramid = [video[first : first + group + 1]]
        for _ in range(_LEVELS - 1):
            pyramid.append(np.ascontiguousarray(blur(pyramid[-1], 0.8, 0)[:, ::2, ::2]))
        found = np.zeros((len(pyramid[0]) - 1, 1, 1, 2), np.int16)
        for level in reversed(range(_LEVELS)):
            rows, columns = (-(-length // 2**level) for length in motion.shape[1:3])
            coarser, found = found, np.empty((len(found), rows, columns, 2), np.int16)
            padded = np.pad(pyramid[level], ((0, 0), (_MARGIN,) * 2, (_MARGIN,) * 2), "edge")
            radius = _COARSEST_RADIUS if level == _LEVELS - 1 else 1
            _match(padded, coarser, radius, STILL_PREFERENCE / 4**level, found)
        motion[first + 1 : first + 1 + len(found)] = found
    return motion


@inline
def _difference(early: Pointer, late: Pointer, pitch: int) -> float:
    """Return the mean squared difference of two windows."""
    left = right = splat(0)
    for row in range(0, _WINDOW * pitch, pitch):
        gap = load(early, row) - load(late, row)
        left += gap * gap
        gap = load(early, row + LANES) - load(late, row + LANES)
        right += gap * gap
    return total(left + right) / _WINDOW**2


@kernel
def _match(
    padded: np.ndarray, coarser: np.ndarray, radius: int, preference: float, out: np.ndarray
) -> None:
    """Take the best of the coarser level's nearby vectors, then walk two steps from it."""
    frames, rows, columns, _ = out.shape
    pitch, corner = padded.shape[2], _MARGIN - (_WINDOW - BLOCK) // 2
    for t in range(frames):
        for row in range(rows):
            for column in range(columns):
                y, x = corner + row * BLOCK, corner + column * BLOCK
                early, late = address(padded, (t, y, x)), address(padded, (t + 1, y, x))
                least, dy, dx = 0.9 * _difference(early, late, pitch) - preference, 0, 0
                for near in range(9 if least > 0 else 0):
                    above = clamp(row // 2 + near // 3 - 1, coarser.shape[1])
                    beside = clamp(column // 2 + near % 3 - 1, coarser.shape[2])
                    v, u = 2 * coarser[t, above, beside, 0], 2 * coarser[t, above, beside, 1]
                    if v != dy or u != dx:
                        cost = _difference(early, late + (v * pitch + u), pitch)
                        if cost < least:
                            least, dy, dx = cost, v, u
                for _ in range(2):
                    top, left = dy - radius, dx - radius
                    for v in range(top, top + (2 * radius + 1 if least > 0 else 0)):
                        for u in range(left, left + 2 * radius + 1):
                            cost = _difference(early, late + (v * pitch + u), pitch)
                            if cost < least:
                                least, dy, dx = cost, v, u
                    if dy == top + radius and dx == left + radius:
                        break
                out[t, row, column, 0], out[t, row, column, 1] = dy, dx
