"""The 3D structure tensor (eq. 4) on the cubes, a row at a time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_tdv.core.kernels.blur import blur, gaussian_taps, mirror, mirror_ends
from napari_tdv.core.kernels.grid import (
    BLOCK,
    STILL,
    band_of,
    clamp,
    clamp_vector,
    cube_columns,
    ghosted,
)
from napari_tdv.core.kernels.jit import inline, kernel, routine
from napari_tdv.core.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    Triple,
    address,
    load,
    splat,
    store,
    whole_vectors,
)
from napari_tdv.core.kernels.workspace import aligned_empty

XX, YY, TT, XY, XT, YT = range(6)
"""The order of the tensor's components."""

Shape = tuple[int, int, int, int]
"""A ghosted block's frames, height, width and row length."""


class TensorSource(NamedTuple):
    """Smoothed blocks whose tensors add up, and the working room to take that sum.

    The tensor is six times the size of a block, so it is never held whole: `products` is a
    ring of the recent rows of each frame. With motion, frames are taken whole, and share one.
    """

    smoothed: np.ndarray
    gains: np.ndarray
    width: int
    motion: np.ndarray
    pool: int
    taps: np.ndarray
    row_taps: np.ndarray
    time_taps: np.ndarray
    products: np.ndarray
    lines: np.ndarray
    row: np.ndarray
    offsets: np.ndarray


class Guide(NamedTuple):
    """A (t, y, x) block to take a tensor from, with the paper's σ in space and in time."""

    video: np.ndarray
    space: float
    time: float
    gain: float = 1.0
    """Multiplies the block's gradients."""


def tensor_source(
    guides: Sequence[Guide],
    rho: tuple[float, float],
    motion: np.ndarray = STILL,
    pool: int = 1,
    window: Callable[[float], np.ndarray] = gaussian_taps,
) -> TensorSource:
    """Prepare the sum of the guides' tensors, with the paper's ρ as (space, time).

    With a `pool` of 2 or 4, so many rows share one tensor, for much less work.
    `window` makes the taps that smooth the tensor.
    """
    frames, height, width = guides[0].video.shape
    smoothed = ghosted(len(guides), frames, height, width)
    for guide, out in zip(guides, smoothed, strict=True):
        blur(guide.video, guide.space, guide.time, out=out)
    gains = np.array([guide.gain**2 for guide in guides], np.float32)
    taps, time_taps = map(window, rho)
    # Pooling is itself a blur, of variance (pool² − 1) / 12.
    row_taps = window(math.sqrt(max(rho[0] ** 2 - (pool**2 - 1) / 12, 0)) / pool)
    ring = 2 ** len(row_taps).bit_length()
    products = aligned_empty(1 if len(motion) else frames + 1, ring, 6, cube_columns(width))
    lines = aligned_empty(6, cube_columns(width) + 2 * whole_vectors(len(taps) // 2))
    lines[:] = 0  # lanes beyond the last cube read the margin, and must stay finite
    offsets = np.empty(max(len(row_taps), len(taps), pool * (2 * len(time_taps) + 2)), np.int64)
    room = products, lines, aligned_empty(6, cube_columns(width)), offsets
    return TensorSource(smoothed, gains, width, motion, pool, taps, row_taps, time_taps, *room)


def cube_tensor(source: TensorSource) -> np.ndarray:
    """Return the whole tensor, as (component, t, y, x) on the cubes."""
    _, frames, height, _ = source.smoothed.shape
    out = np.empty((frames + 1, height + 1, 6, cube_columns(source.width)), np.float32)
    _cube_tensor(source, out)
    return out[..., : source.width + 1].transpose(2, 0, 1, 3)


@inline
def _face(upper: Pointer, lower: Pointer) -> Triple:
    """Return the sum, and the summed x and y differences, of a cube's corners in one frame."""
    a, b, c, d = load(upper, 0), load(upper, 1), load(lower, 0), load(lower, 1)
    falling, rising = d - a, b - c
    return (a + d) + (b + c), falling + rising, falling - rising


@inline
def _put(out: Pointer, stride: int, components: tuple[Lanes, ...]) -> None:
    for index in range(6):
        store(out, index * stride, components[index])


@inline
def _trace(
    path: Pointer, motion: np.ndarray, span: tuple[int, int, int], y: int, x: int, shape: Shape
) -> None:
    """Write the offsets of the two rows of each face that a vector of cubes passes through.

    `span` is the first cube frame, the one in which the cubes are at (y, x), and the last.
    """
    first, centre, last = span
    frames, height, width, pitch = shape
    moving, column = len(motion) > 0, x
    for cube in range(centre - 1, first - 1 if moving else centre, -1):
        step = address(motion, (cube, y // BLOCK, x // BLOCK))
        y, x = clamp(y - step[0], height + 1), clamp_vector(x - step[1], column, width)
    for face in range(last - first + 2):
        if moving and face > 0:
            step = address(motion, (first + face - 1, y // BLOCK, x // BLOCK))
            y, x = clamp(y + step[0], height + 1), clamp_vector(x + step[1], column, width)
        top = min(first + face - 1, frames - 1) * height
        path[2 * face] = (top + clamp(y - 1, height)) * pitch + x - column
        path[2 * face + 1] = (top + clamp(y, height)) * pitch + x - column


@routine
def _gather_products(source: TensorSource, t: int, top: int, bottom: int) -> None:
    """Put ∇u ⊗ ∇u of these pooled rows of cube frame `t`, smoothed in time only, in the ring.

    With motion, the smoothing follows it forwards and backwards from frame `t`.
    """
    guides, frames, height, pitch = source.smoothed.shape
    slots, ring, _, columns = source.products.shape
    radius, pool = len(source.time_taps) // 2, source.pool
    # The first and last cubes are flat in time, and would read as stillness: leave them out.
    centre = min(max(t, 1), max(frames - 1, 1))
    first, last = max(centre - radius, 1), min(centre + radius, max(frames - 1, 1))
    taps = address(source.time_taps, (first - centre + radius,))
    path, gains, motion = address(source.offsets, (0,)), address(source.gains, (0,)), source.motion
    smoothed, products = address(source.smoothed, (0,)), address(source.products, (t % slots,))
    shape, covered = (frames, height, source.width, pitch), np.float32(0)
    for cube in range(last - first + 1):
        covered += taps[cube]
    share = np.float32(1 / (16 * pool)) / covered  # each derivative is a sum of four differences
    faces = 2 * (last - first + 2)
    for y in range(top, bottom):
        for x in range(0, columns, LANES):
            for row in range(pool if x == 0 or len(motion) else 0):
                at = min(pool * y + row, height)
                _trace(path + row * faces, motion, (first, centre, last), at, x, shape)
            xx = yy = tt = xy = xt = yt = splat(0)
            for part in range(guides * pool):
                guide, rows = band_of(part, pool), path + (part & (pool - 1)) * faces
                block, gain = smoothed + (guide * frames * height * pitch + x), share * gains[guide]
                sum0, dx0, dy0 = _face(block + rows[0], block + rows[1])
                for cube in range(last - first + 1):
                    sum1, dx1, dy1 = _face(block + rows[2 * cube + 2], block + rows[2 * cube + 3])
                    dx, dy, dt = dx0 + dx1, dy0 + dy1, sum1 - sum0
                    tap = splat(gain * taps[cube])
                    wx, wy = tap * dx, tap * dy
                    xx += wx * dx
                    yy += wy * dy
                    tt += tap * dt * dt
                    xy += wx * dy
                    xt += wx * dt
                    yt += wy * dt
                    sum0, dx0, dy0 = sum1, dx1, dy1
            out = products + (6 * (y & (ring - 1)) * columns + x)
            _put(out, columns, (xx, yy, tt, xy, xt, yt))


@inline
def _filter(
    out: tuple[Pointer, int],
    source: tuple[Pointer, int],
    offsets: Pointer,
    taps: np.ndarray,
    columns: int,
) -> None:
    """Set out[x] to the sum of taps[j] · source[offsets[j] + x], in all six components at once.

    `out` and `source` each come with the stride between their components.
    """
    stride, weights = source[1], address(taps, (0,))
    for x in range(0, columns, LANES):
        xx = yy = tt = xy = xt = yt = splat(0)
        for j in range(len(taps)):
            at, tap = source[0] + (offsets[j] + x), splat(weights[j])
            xx += tap * load(at, XX * stride)
            yy += tap * load(at, YY * stride)
            tt += tap * load(at, TT * stride)
            xy += tap * load(at, XY * stride)
            xt += tap * load(at, XT * stride)
            yt += tap * load(at, YT * stride)
        _put(out[0] + x, out[1], (xx, yy, tt, xy, xt, yt))


@routine
def tensor_row(source: TensorSource, t: int, y: int, out: Pointer) -> None:
    """Write a row of the tensor, a component after another. Take a frame's rows in order."""
    slots, ring, _, columns = source.products.shape
    rows, ahead = source.smoothed.shape[2] // source.pool + 1, len(source.row_taps) // 2
    _gather_products(source, t, y + ahead if y else 0, min(y + ahead + 1, rows))
    offsets, products = address(source.offsets, (0,)), address(source.products, (t % slots,))
    stride, radius = source.lines.shape[1], len(source.taps) // 2
    lines = address(source.lines, (0, (stride - columns) // 2))
    for j in range(len(source.row_taps)):
        offsets[j] = (mirror(y + j - ahead, rows) & (ring - 1)) * 6 * columns
    _filter((lines, stride), (products, columns), offsets, source.row_taps, columns)
    for component in range(6):
        mirror_ends(lines + component * stride, source.width + 1, radius)
    for j in range(len(source.taps)):
        offsets[j] = j - radius
    _filter((out, columns), (lines, stride), offsets, source.taps, columns)


@kernel
def _cube_tensor(source: TensorSource, out: np.ndarray) -> None:
    for t in range(out.shape[0]):
        for y in range(out.shape[1]):
            tensor_row(source, t, y, address(out, (t, y)))
