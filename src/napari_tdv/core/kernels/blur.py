"""Separable Gaussian filters, with mirrored borders."""

import functools
import math

import numpy as np

from napari_tdv.core.kernels.jit import inline, kernel, routine
from napari_tdv.core.kernels.simd import (
    LANES,
    Pointer,
    address,
    copy,
    load,
    splat,
    store,
    whole_vectors,
)
from napari_tdv.core.kernels.workspace import aligned_empty

TRUNCATE = 3.0
"""A Gaussian ends this many standard deviations from its centre."""


def blur_radius(scale: float) -> int:
    """Return how many voxels a Gaussian of this standard deviation reaches."""
    return math.floor(TRUNCATE * scale + 0.5)


@functools.lru_cache(256)
def gaussian_taps(scale: float) -> np.ndarray:
    """Return the weights of a Gaussian of this standard deviation, which sum to one.

    The array is shared between callers.
    """
    radius = blur_radius(scale)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(scale, 1e-3)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


@functools.lru_cache(256)
def parabolic_taps(scale: float) -> np.ndarray:
    """Return a window about as wide as `gaussian_taps` gives, in two thirds of the taps."""
    end = max(math.sqrt(5) * scale, 1)
    radius = math.ceil(end) - 1
    taps = 1 - (np.arange(-radius, radius + 1) / end) ** 2
    return (taps / taps.sum()).astype(np.float32)


def blur(
    video: np.ndarray, space: float, time: float, out: np.ndarray | None = None, first: int = 0
) -> np.ndarray:
    """Smooth a (t, y, x) block with a Gaussian.

    Parameters
    ----------
    video : ndarray
        C-ordered float32.
    space, time : float
        The standard deviations, in pixels and in frames.
    out : ndarray, optional
        Where to write. If its rows are longer than the video's, they are filled as
        `grid.ghosted` fills them.
    first : int
        The frame at which `out` starts. It may hold fewer than the video.

    Returns
    -------
    ndarray
    """
    out = aligned_empty(*video.shape) if out is None else out
    taps, time_taps = gaussian_taps(space), gaussian_taps(time)
    line = aligned_empty(video.shape[2] + 2 * whole_vectors(len(taps) // 2))
    offsets = np.empty(max(len(taps), len(time_taps)), np.int64)
    _blur(video, taps, time_taps, out, first, aligned_empty(*video.shape[1:]), line, offsets)
    return out


@inline
def mirror(index: int, length: int) -> int:
    """Fold an index into 0 … length − 1, as a mirror at each end would."""
    if 0 <= index < length:
        return index
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@inline
def mirror_ends(line: Pointer, length: int, margin: int) -> None:
    """Fill a margin before a line and one after it, as mirrors would."""
    if margin <= length:
        for j in range(margin):
            line[-1 - j], line[length + j] = line[j], line[length - 1 - j]
        return
    for j in range(margin):
        line[-1 - j] = line[mirror(-1 - j, length)]
        line[length + j] = line[mirror(length + j, length)]


@routine
def mix(
    out: Pointer, source: Pointer, offsets: Pointer, taps: Pointer, count: int, length: int
) -> None:
    """Set out[x] to the sum of taps[j] · source[offsets[j] + x]."""
    x = 0
    while x + LANES < length and length >= 4 * LANES:  # four sums at once hide the latency of each
        x = min(x, length - 4 * LANES)
        a = b = c = d = splat(0)
        for j in range(count):
            row, tap = source + (offsets[j] + x), splat(taps[j])
            a += tap * load(row, 0)
            b += tap * load(row, LANES)
            c += tap * load(row, 2 * LANES)
            d += tap * load(row, 3 * LANES)
        store(out, x, a)
        store(out, x + LANES, b)
        store(out, x + 2 * LANES, c)
        store(out, x + 3 * LANES, d)
        x += 4 * LANES
    while x < length and length >= LANES:
        x = min(x, length - LANES)
        a = splat(0)
        for j in range(count):
            a += taps[j] * load(source, offsets[j] + x)
        store(out, x, a)
        x += LANES
    for rest in range(x, length):
        out[rest] = 0
        for j in range(count):
            out[rest] += taps[j] * source[offsets[j] + rest]


@kernel
def _blur(
    video: np.ndarray,
    taps: np.ndarray,
    time_taps: np.ndarray,
    out: np.ndarray,
    first: int,
    frame: np.ndarray,
    line: np.ndarray,
    offsets: np.ndarray,
) -> None:
    frames, height, width = video.shape
    ghosts, count, radius = int(out.shape[2] > width), len(taps), len(taps) // 2
    table, weights = address(offsets, (0,)), address(taps, (0,))
    middle = address(line, ((len(line) - width) // 2,))
    for t in range(first, first + len(out)):
        plane = address(video, (t,))
        if len(time_taps) > 1:
            for j in range(len(time_taps)):
                table[j] = (mirror(t + j - len(time_taps) // 2, frames) - t) * height * width
            mixed = address(frame, (0,))
            mix(mixed, plane, table, address(time_taps, (0,)), len(time_taps), height * width)
            plane = mixed
        for y in range(height):
            row = address(out, (t - first, y))
            if count == 1:
                copy(row + ghosts, plane + y * width, width)
            else:
                for j in range(count):
                    table[j] = mirror(y + j - radius, height) * width
                mix(middle, plane, table, weights, count, width)
                mirror_ends(middle, width, radius)
                for j in range(count):
                    table[j] = j - radius
                mix(row + ghosts, middle, table, weights, count, width)
            if ghosts:
                row[0] = row[1]
                for x in range(width + 1, out.shape[2]):
                    row[x] = row[width]
