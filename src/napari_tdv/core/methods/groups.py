"""Refining a pilot result by filtering groups of similar patches together.

Around each of many 8 × 8 patches, the 64 most alike in the pilot are gathered from the frames
along its motion. The noisy patches are then Wiener-filtered with the pilot's statistics, in turn

- over pixels, which is local PCA as in NL-Bayes (Lebrun, Buades and Morel 2013), and
- over patches, as in NL-Ridge (Herbreteau and Kervrann 2022).

The two make different errors, so the mean of all the estimates of a pixel beats either.
Blocks are in units of their noise.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_tdv.core.kernels.grid import BLOCK, clamp
from napari_tdv.core.kernels.jit import inline, kernel
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    address,
    exceeds,
    load,
    splat,
    store,
    total,
)
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.methods.wiener import SIDE, SIZE, keep_noise, transpose

PATCH = LANES
Patch = tuple[Lanes, ...]
SEARCH_FRAMES = 10
"""Patches are looked for this many frames before and after."""

_DITHER = 0.7
"""Distances closer than this are ranked at random, or a group would gather the pilot's noise."""

_CANDIDATES = 900
_FARTHEST = 2.0**24
_NEAR_FRAMES = 2
"""Beyond this many frames, the search is a pixel narrower."""

_PILOT_WEIGHT = 1e-3
"""Where no group has been, the pilot stands."""


def refine(
    noisy: np.ndarray,
    pilots: Sequence[np.ndarray],
    motion: np.ndarray,
    step: int,
    origin: tuple[int, int, int],
    tick: Tick,
) -> list[np.ndarray]:
    """Return refined (t, y, x) planes, whose groups are all found in the first pilot.

    A group is formed around every `step`-th pixel of each frame, on a grid that shifts with
    the frame. It is laid out from `origin`, so that overlapping blocks form the same groups.
    """
    _, frames, height, width = noisy.shape
    if min(height, width) < PATCH:
        return list(pilots)
    depth = min(frames, 2 * SEARCH_FRAMES + 1)
    radius = round((math.sqrt(_CANDIDATES / depth) - 1) / 2)
    capacity = depth * (2 * radius + 1) ** 2 + LANES
    distances, places = np.empty(capacity, np.float32), np.empty(capacity, np.int64)
    sums = [pilot * np.float32(_PILOT_WEIGHT) for pilot in pilots]
    weights = np.full_like(pilots[0], _PILOT_WEIGHT)
    matrices = aligned_empty(4, SIDE, SIDE)
    for t in range(frames):
        tick(t / frames)
        corners = _grid((origin[0] + t, *origin[1:]), step, (height, width))
        groups = np.empty((len(corners), SIDE), np.int64)
        span = (max(t - SEARCH_FRAMES, 0), t, min(t + SEARCH_FRAMES + 1, frames))
        found = _find_groups(pilots[0], motion, span, radius, corners, distances, places, groups)
        _count(weights, groups[:found])
        for plane, pilot, summed in zip(noisy, pilots, sums, strict=True):
            _filter_groups(plane, pilot, groups[:found], corners, matrices, summed)
    return [np.divide(summed, weights, out=summed) for summed in sums]


def _grid(place: tuple[int, ...], step: int, shape: tuple[int, int]) -> np.ndarray:
    """Return the y, x and kind of filter (0 or 1) of each of a frame's reference patches."""
    t, lines = place[0], []
    # Multiples of the plastic number's inverse powers spread the grids of nearby frames evenly.
    for turn, start, length in zip((0.7549, 0.5698), place[1:], shape, strict=True):
        shift, last = start + int(t * turn % 1 * step), length - PATCH
        numbers = np.arange(-((step // 2 - shift) // step), (last + step // 2 + shift) // step + 1)
        lines.append(((numbers * step - shift).clip(0, last), numbers))
    (y, row), (x, column) = lines
    grid = np.broadcast_arrays(y[:, None], x, (t + row[:, None] + column) % 2)
    return np.stack(grid, axis=-1).reshape(-1, 3)


@inline
def _patch(corner: Pointer, pitch: int) -> Patch:
    return (
        load(corner, 0),
        load(corner, pitch),
        load(corner, 2 * pitch),
        load(corner, 3 * pitch),
        load(corner, 4 * pitch),
        load(corner, 5 * pitch),
        load(corner, 6 * pitch),
        load(corner, 7 * pitch),
    )


@inline
def _distance(a: Patch, b: Patch) -> float:
    even = odd = splat(0)
    for row in range(0, PATCH, 2):
        upper, lower = a[row] - b[row], a[row + 1] - b[row + 1]
        even += upper * upper
        odd += lower * lower
    return total(even + odd)


@inline
def _keep_nearest(distances: Pointer, places: Pointer, count: int, group: Pointer) -> None:
    """Write the places of the `SIDE` smallest distances, found by bisecting on a threshold."""
    for spare in range(LANES):
        distances[count + spare] = np.inf
    low, high = np.float32(0.01), np.float32(_FARTHEST)
    for _ in range(11):
        middle, below = np.sqrt(low * high), splat(0)
        for index in range(0, count, LANES):
            below += exceeds(middle, load(distances, index))
        if total(below) >= SIDE:
            high = middle
        else:
            low = middle
    kept = ties = 0
    for index in range(count):  # without branches, which could not be predicted
        distance, place = distances[index], places[index]
        group[kept], places[ties] = place, place
        kept += (distance < low) & (kept < SIDE - 1)
        ties += (not distance < low) & ((distance < high) | (high >= _FARTHEST))
    for index in range(min(ties, SIDE - kept)):
        group[kept + index] = places[index]
    for index in range(kept + ties, SIDE):  # only if nearly all were as near as can be
        group[index] = group[0]


@kernel
def _find_groups(
    pilot: np.ndarray,
    motion: np.ndarray,
    span: tuple[int, int, int],
    radius: int,
    corners: np.ndarray,
    distances: np.ndarray,
    places: np.ndarray,
    groups: np.ndarray,
) -> int:
    """Write each corner's group as offsets into the block, and return how many there are.

    A corner with too few candidates is dropped, along with its kind.
    """
    _, height, width = pilot.shape
    first, now, stop = span
    rows, columns, start = height - PATCH + 1, width - PATCH + 1, address(pilot, (0,))
    found = 0
    for corner in range(len(corners)):
        reference, count = (
            _patch(address(pilot, (now, corners[corner, 0], corners[corner, 1])), width),
            0,
        )
        for direction in (1, -1):
            y, x = corners[corner, 0], corners[corner, 1]
            for t in range(
                now if direction > 0 else now - 1, stop if direction > 0 else first - 1, direction
            ):
                if t != now:
                    cube = t if direction > 0 else t + 1
                    shift = address(
                        motion, (cube, (y + PATCH // 2) // BLOCK, (x + PATCH // 2) // BLOCK)
                    )
                    y, x = (
                        clamp(y + direction * shift[0], rows),
                        clamp(x + direction * shift[1], columns),
                    )
                reach = radius - (abs(t - now) > _NEAR_FRAMES)
                for near_y in range(max(y - reach, 0), min(y + reach + 1, rows)):
                    for near_x in range(max(x - reach, 0), min(x + reach + 1, columns)):
                        place = (t * height + near_y) * width + near_x
                        key = (t - now) * 7919 + (near_y - y) * 613 + near_x - x
                        dither = np.float32((key * key * 2654435761 + key * 40503 >> 16) & 255)
                        distance = _distance(reference, _patch(start + place, width))
                        distances[count] = distance + np.float32(_DITHER / 255) * dither
                        places[count] = place
                        count += 1
        if count >= SIDE:
            _keep_nearest(
                address(distances, (0,)), address(places, (0,)), count, address(groups, (found,))
            )
            corners[found, 2] = corners[corner, 2]
            found += 1
    return found


@kernel
def _count(weights: np.ndarray, groups: np.ndarray) -> None:
    start, width = address(weights, (0,)), weights.shape[2]
    for place in groups.flat:
        for row in range(PATCH):
            store(start, place + row * width, load(start, place + row * width) + 1)


@inline
def _gather_centred(plane: Pointer, width: int, group: Pointer, matrix: Pointer) -> None:
    """Copy a group's patches into the rows of a matrix, less their mean patch."""
    for row in range(PATCH):
        mean = splat(0)
        for patch in range(SIDE):
            mean += load(plane, group[patch] + row * width)
        mean *= np.float32(1 / SIDE)
        for patch in range(SIDE):
            store(
                matrix, patch * SIDE + row * LANES, load(plane, group[patch] + row * width) - mean
            )


@kernel
def _filter_groups(
    noisy: np.ndarray,
    pilot: np.ndarray,
    groups: np.ndarray,
    corners: np.ndarray,
    matrices: np.ndarray,
    sums: np.ndarray,
) -> None:
    width, source, target = noisy.shape[2], address(noisy, (0,)), address(sums, (0,))
    samples = address(matrices, (0,))
    data, turned, factor = samples + SIZE, samples + 2 * SIZE, samples + 3 * SIZE
    for index in range(len(groups)):
        group = address(groups, (index,))
        _gather_centred(address(pilot, (0,)), width, group, samples)
        _gather_centred(source, width, group, data)
        if corners[index, 2]:
            transpose(turned, data)
            keep_noise(samples, turned, factor, SIDE)
            transpose(data, turned)
        else:
            transpose(turned, samples)
            keep_noise(turned, data, factor, SIDE)
        for patch in range(SIDE):
            for row in range(PATCH):
                at = group[patch] + row * width
                estimate = load(source, at) - load(data, patch * SIDE + row * LANES)
                store(target, at, load(target, at) + estimate)
