"""Whole-pixel motion between frames, by matching blocks from coarse to fine.

It is matched on the solver's own blocks and in units of the noise, so that stillness can be
preferred wherever it explains the video as well. General optical flow knows neither.
"""

from collections.abc import Iterator

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.grid import BLOCK, clamp, cube_columns
from napari_tdv.core.kernels.jit import inline, kernel, routine
from napari_tdv.core.kernels.simd import LANES, Pointer, address, load, splat, total

_LEVELS = 3
_COARSEST_RADIUS = 3
MAX_SHIFT = 30
"""No block moves further than this many pixels in a frame, along either axis."""

_WINDOW = 2 * BLOCK
_MARGIN = MAX_SHIFT + _WINDOW + BLOCK
STILL_PREFERENCE = 0.01
"""A block moves only if that lowers its mean squared difference by this much, and by a tenth."""

_NEIGHBOURS = (
    *((0, 0, 0), (0, -1, 0), (0, 0, -1), (1, 0, 0), (1, 1, 0), (1, 0, 1)),
    *((0, 2, 2), (0, -2, 2), (0, 2, -2), (0, -2, -2)),
)
"""Whose vectors a wide window tries: so many frames back, squares down and squares to the right."""

_TEXTURE_BLUR = 0.75
_SUDDEN_GAIN = 0.8
_STEADY_GAIN = 0.93
"""A block takes the vector of the texture around it if that cuts the wide window's difference to
this share. Noise seldom offers the same vector twice running, so one that does needs less."""

_OWN_GAIN = 0.85
"""It keeps its own all the same, if that cuts the difference in its own window to this share."""


def estimate_motion(video: np.ndarray) -> np.ndarray:
    """Return the motion of a fairly clean (t, y, x) block in noise units, as `grid` defines it."""
    frames, height, width = video.shape
    motion = np.zeros((frames + 1, height // BLOCK + 1, cube_columns(width) // BLOCK, 2), np.int16)
    for first, some in _runs(video):
        pyramid = [some]
        for _ in range(_LEVELS - 1):
            pyramid.append(np.ascontiguousarray(blur(pyramid[-1], 0.8, 0)[:, ::2, ::2]))
        found = np.zeros((len(pyramid[0]) - 1, 1, 1, 2), np.int16)
        for level in reversed(range(_LEVELS)):
            rows, columns = (-(-length // 2**level) for length in motion.shape[1:3])
            coarser, found = found, np.empty((len(found), rows, columns, 2), np.int16)
            radius = _COARSEST_RADIUS if level == _LEVELS - 1 else 1
            _match(_padded(pyramid[level]), coarser, radius, STILL_PREFERENCE / 4**level, found)
        motion[first + 1 : first + 1 + len(found)] = found
    return motion


def follow_texture(noisy: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Return the motion of a denoised block, mended where only the noisy block shows it.

    Faint texture that moves quickly is flattened by a solver that does not know its motion, and
    then seems still. It can be matched in the noise, in a window of four times the area.
    """
    mended, wide = motion.copy(), motion[:, ::2, ::2].copy()
    for first, some in _runs(noisy):
        _match_wide(_padded(blur(some, _TEXTURE_BLUR, 0)), wide[first:], mended[first:])
    return mended


def _runs(video: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield runs of frames that stay in cache, and where each starts, which is the last's end."""
    frames, height, width = video.shape
    run = max(2**18 // ((height + 2 * _MARGIN) * (width + 2 * _MARGIN)), 8)
    for first in range(0, frames - 1, run):
        yield first, video[first : first + run + 1]


def _padded(video: np.ndarray) -> np.ndarray:
    return np.pad(video, ((0, 0), (_MARGIN,) * 2, (_MARGIN,) * 2), "edge")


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


@routine
def _wide_difference(early: Pointer, late: Pointer, pitch: int) -> float:
    """Return the summed differences of two by two windows."""
    summed = 0.0
    for corner in (0, _WINDOW, _WINDOW * pitch, _WINDOW * pitch + _WINDOW):
        summed += _difference(early + corner, late + corner, pitch)
    return summed


@kernel
def _match_wide(padded: np.ndarray, wide: np.ndarray, motion: np.ndarray) -> None:
    """Match each square of four blocks, and offer its vector to them.

    It tries its neighbours' vectors, in this frame and the last, and then a step from the best.
    So a motion that is plain anywhere spreads over all that shares it.
    """
    _, rows, columns, _ = wide.shape
    pitch, frame = padded.shape[2], padded.shape[1] * padded.shape[2]
    spare = 2 * (_MARGIN + _WINDOW) - 1
    tops, lefts = max(padded.shape[1] - spare, 1), max(pitch - spare, 1)
    for t in range(1, len(padded)):
        for row in range(rows):
            for column in range(columns):
                y, x = 2 * row * BLOCK, 2 * column * BLOCK
                # The padding repeats a few pixels' noise, so the window stays off it.
                top, left = clamp(y - BLOCK, tops), clamp(x - BLOCK, lefts)
                early = address(padded, (t - 1, _MARGIN + top, _MARGIN + left))
                first = address(padded, (t - 1, _MARGIN + y - BLOCK // 2, _MARGIN + x - BLOCK // 2))
                late, least, dy, dx = early + frame, np.inf, 0, 0
                for back, down, right in _NEIGHBOURS:
                    near = t - back, clamp(row + down, rows), clamp(column + right, columns)
                    v, u = address(wide, near)[0], address(wide, near)[1]
                    if v != dy or u != dx or least == np.inf:
                        cost = _wide_difference(early, late + (v * pitch + u), pitch)
                        if cost < least:
                            least, dy, dx = cost, v, u
                for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                    v, u = dy + down, dx + right
                    if max(abs(v), abs(u)) <= MAX_SHIFT:
                        cost = _wide_difference(early, late + (v * pitch + u), pitch)
                        if cost < least:
                            least, dy, dx = cost, v, u
                wide[t, row, column, 0], wide[t, row, column, 1] = dy, dx
                last = address(wide, (t - 1, row, column))
                needed = _STEADY_GAIN if last[0] == dy and last[1] == dx else _SUDDEN_GAIN
                for down in range(min(2, motion.shape[1] - 2 * row)):
                    for right in range(min(2, motion.shape[2] - 2 * column)):
                        own = address(motion, (t, 2 * row + down, 2 * column + right))
                        mine, offered = own[0] * pitch + own[1], dy * pitch + dx
                        if mine == offered:
                            continue
                        block = first + (down * pitch + right) * BLOCK
                        kept = _difference(block, block + (frame + mine), pitch)
                        taken = _difference(block, block + (frame + offered), pitch)
                        around = _wide_difference(early, late + mine, pitch)
                        if least < needed * around and _OWN_GAIN * taken < kept:
                            own[0], own[1] = dy, dx
