"""The sums that a pair of frames gives in each cell, once both are moved to meet half way."""

import math

import numpy as np

from napari_tdv.core.kernels.jit import inline, kernel
from napari_tdv.core.kernels.simd import (
    LANES,
    Pointer,
    Triple,
    address,
    exceeds,
    load,
    splat,
    total,
)

CELL = 4
"""Velocity is solved once for each square of this many pixels a side."""

MARGIN = LANES + 1
"""The border that `padded` adds, so that a patch with one pixel in the frame can be read."""

_TAPER = np.array([1, 3, 5, 7, 7, 5, 3, 1], np.float32) / 8
"""A cell's patch reaches into its neighbours', and their weights add up to 1."""

OFFSET = math.sqrt(1 / 12)
"""Patches lie this far off the pixels, where the spline moves fine detail by the right amount.
On the pixels it moves it too little, and slow speeds would read some 4% high."""

_LANE = np.arange(LANES, dtype=np.float32)


def padded(video: np.ndarray) -> np.ndarray:
    """Return a (t, y, x) block as `moments` takes it."""
    return np.pad(video, ((0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)), mode="edge")


def moments(noisy: np.ndarray, guide: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Return the sums of the products of (gy, gx, change, value, 1) over each cell's patch.

    The change is that of the noisy video, which no denoiser has smoothed in time. The gradient
    (gy, gx) and the value are the guide's, whose lower noise does not shrink the answer.

    Parameters
    ----------
    noisy, guide : ndarray
        `padded` float32 blocks.
    velocity : ndarray
        (2, pair, row, column): the (y, x) step from each frame to the next, in each cell.

    Returns
    -------
    ndarray
        (15, pair, row, column), in the order of ``np.triu_indices(5)``.
    """
    out = np.zeros((15, *velocity.shape[1:]), np.float32)
    _moments(noisy, guide, np.ascontiguousarray(velocity, np.float32), _TAPER, _LANE, out)
    return out


@inline
def _spline(place: float) -> tuple[int, Triple, Triple]:
    """Return the first of three pixels, and their weights in a quadratic spline and its slope."""
    place += OFFSET
    nearest = math.floor(place + 0.5)
    before, after = splat(0.5 - (place - nearest)), splat(0.5 + (place - nearest))
    first, last = 0.5 * before * before, 0.5 * after * after
    return nearest - 1, (first, 1 - first - last, last), (0 - before, before - after, after)


@inline
def _dot(a: Triple, b: Triple) -> Triple:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _along_rows(corner: Pointer, pitch: int, weights: Triple) -> Triple:
    return (
        _dot(weights, (load(corner, 0), load(corner, 1), load(corner, 2))),
        _dot(weights, (load(corner, pitch), load(corner, pitch + 1), load(corner, pitch + 2))),
        _dot(
            weights,
            (load(corner, 2 * pitch), load(corner, 2 * pitch + 1), load(corner, 2 * pitch + 2)),
        ),
    )


@inline
def _sample(noisy: Pointer, guide: Pointer, pitch: int, y: tuple, x: tuple) -> tuple:
    """Return the guide's (gy, gx), the noisy value and the guide's, at eight places in a row."""
    corner = (y[0] + MARGIN) * pitch + x[0] + MARGIN
    rows = _along_rows(guide + corner, pitch, x[1])
    return (
        _dot(y[2], rows),
        _dot(y[1], _along_rows(guide + corner, pitch, x[2])),
        _dot(y[1], _along_rows(noisy + corner, pitch, x[1])),
        _dot(y[1], rows),
    )


@kernel
def _moments(
    noisy: np.ndarray,
    guide: np.ndarray,
    velocity: np.ndarray,
    taper: np.ndarray,
    lane: np.ndarray,
    out: np.ndarray,
) -> None:
    pitch = noisy.shape[2]
    height, width = noisy.shape[1] - 2 * MARGIN, pitch - 2 * MARGIN
    for t, row, column in np.ndindex(out.shape[1:]):
        dy, dx = velocity[0, t, row, column] / 2, velocity[1, t, row, column] / 2
        top, left = CELL * row - (LANES - CELL) // 2, CELL * column - (LANES - CELL) // 2
        if not (abs(dy) < height and abs(dx) < width):
            continue
        # Only pixels that lie inside both frames count.
        down, across = math.floor(abs(dy) + 1.5), math.floor(abs(dx) + 1.5)
        if left + LANES <= across or left >= width - across:
            continue
        places = load(address(lane, (0,)), 0) + left
        inside = exceeds(places + 1, across) * exceeds(width - across, places)
        columns = inside * load(address(taper, (0,)), 0)
        y0, x0 = _spline(top - dy), _spline(left - dx)
        y1, x1 = _spline(top + dy), _spline(left + dx)
        yy = yx = yc = yv = y_ = xx = xc = xv = x_ = cc = cv = c_ = vv = v_ = count = splat(0)
        for line in range(max(down - top, 0), min(height - down - top, LANES)):
            a = _sample(address(noisy, (t, line)), address(guide, (t, line)), pitch, y0, x0)
            b = _sample(address(noisy, (t + 1, line)), address(guide, (t + 1, line)), pitch, y1, x1)
            gy, gx, change, value = (
                0.5 * (a[0] + b[0]),
                0.5 * (a[1] + b[1]),
                b[2] - a[2],
                0.5 * (a[3] + b[3]),
            )
            w = columns * taper[line]
            wy, wx, wc, wv = w * gy, w * gx, w * change, w * value
            yy, yx, yc, yv = yy + wy * gy, yx + wy * gx, yc + wy * change, yv + wy * value
            xx, xc, xv = xx + wx * gx, xc + wx * change, xv + wx * value
            cc, cv, vv = cc + wc * change, cv + wc * value, vv + wv * value
            y_, x_, c_, v_, count = y_ + wy, x_ + wx, c_ + wc, v_ + wv, count + w
        sums = (yy, yx, yc, yv, y_, xx, xc, xv, x_, cc, cv, c_, vv, v_, count)
        for index in range(15):
            out[index, t, row, column] = total(sums[index])
