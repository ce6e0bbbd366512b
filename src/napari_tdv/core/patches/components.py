"""Filtering a group of patches by its principal components.

The patches of a group are mixtures of a few pictures: their mean, and the ways in which they
differ, such as a shift by part of a pixel. Each of those pictures has the evidence of the whole
group. It is Wiener-filtered in the cosine basis, and the patches are mixed from them again. The
other components are noise, and are never computed. Blocks are in units of their noise.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_tdv.core.kernels.jit import inline, kernel, routine
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.simd import (
    LANES,
    Pointer,
    address,
    copy,
    load,
    maximum,
    splat,
    sqrt,
    store,
    total,
)
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.patches.groups import TILE, Estimates, Search, Tile, find_groups, load_tile
from napari_tdv.core.patches.principal_axes import PATCHES, principal_axes

AREA = TILE * TILE
_STACK = (PATCHES + 1) * AREA
"""The floats in one tile of each of a group's patches, and of their mean."""

_DOUBT = 1.7
"""The noise's variance may be up to this many times what it is said to be, if a group shows so."""

_MEAN_NOISE = 0.35
_COMPONENT_NOISE = 0.7
"""The noise's variance in the Wiener filter. It is below 1, since the pilot has lost contrast; but
less so for a component, whose axis was fitted to some of its noise."""

_LEAST_VARIANCE = 1e-3
"""No estimate is trusted as if it had less noise than this."""


class Round(NamedTuple):
    """One pass of groups over a block.

    Attributes
    ----------
    afresh
        Whether the components are those of the noisy patches, which hold all that the pilot lost.
        Otherwise they are the pilot's, which can be told from the noise when they are fainter.
    cut
        A component is kept if its variance is above this share of the noise's; or, `afresh`, of
        the most that noise alone gives any component.
    standing
        The pilot's weight among the estimates, each of which weighs one over its noise level.
    rough
        The share of what the pilot removed that is put back to compare patches.
    """

    search: Search
    afresh: bool
    cut: float
    standing: float
    rough: float = 0.0


ROUNDS = (
    Round(Search((1, 3, 3), PATCHES, 36), afresh=True, cut=0.88, standing=3, rough=0.3),
    Round(Search((2, 1, 1), PATCHES, 8), afresh=True, cut=0.88, standing=30),
    Round(Search((1, 1, 1), PATCHES, 5, dither=3), afresh=False, cut=0.22, standing=15),
)
"""Wide patches find faint texture. Those of two frames tell apart what moves differently, and
small ones fit the edges."""


def _transforms() -> np.ndarray:
    """Return the cosine transform and a mean of three neighbours, each with its transpose."""
    index = np.arange(TILE)
    cosines = np.cos(np.pi / TILE * np.outer(index, index + 0.5))
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    near = np.abs(index[:, np.newaxis] - index) <= 1
    mean = near / near.sum(axis=1, keepdims=True)
    return np.array([cosines, cosines.T, mean, mean.T], np.float32)


_TRANSFORMS = _transforms()


def refine(
    noisy: np.ndarray,
    pilots: list[np.ndarray],
    motion: np.ndarray,
    how: Round,
    origin: tuple[int, int, int],
    tick: Tick,
    density: np.ndarray | None = None,
) -> list[np.ndarray]:
    """Return refined (t, y, x) planes, whose groups are all found, and weighed, in the first."""
    guide, tiles = pilots[0], how.search.tiles(noisy.shape[1:])
    if how.rough:
        guide = noisy[0] - guide
        guide *= np.float32(how.rough)
        guide += pilots[0]
    pixels = AREA * len(tiles)
    # The largest eigenvalue of noise is the edge of the Marchenko-Pastur law.
    floor = (math.sqrt(pixels) + math.sqrt(PATCHES)) ** 2 if how.afresh else pixels
    rule = (how.afresh, np.float32(how.cut * floor))
    room = (aligned_empty(3, len(tiles), _STACK), aligned_empty(4, PATCHES * PATCHES))
    estimates = Estimates(pilots, how.standing)
    for groups, _ in find_groups(guide, motion, how.search, origin, tick, density):
        trust = np.zeros(groups.shape, np.float32)
        for planes in zip(noisy, pilots, estimates.sums, strict=True):
            _filter_groups(*planes, groups, tiles, rule, _TRANSFORMS, *room, trust)
        estimates.count(groups, tiles, trust)
    return estimates.means()


@routine
def _gather(plane: Pointer, width: int, group: Pointer, stack: Pointer) -> None:
    """Copy a tile of each of a group's patches less their mean, and then the mean's component."""
    for row in range(TILE):
        line, mean = plane + row * width, splat(0)
        for patch in range(PATCHES):
            mean += load(line, group[patch])
        mean *= np.float32(1 / PATCHES)
        for patch in range(PATCHES):
            store(stack, patch * AREA + row * TILE, load(line, group[patch]) - mean)
        store(stack, PATCHES * AREA + row * TILE, mean * np.float32(math.sqrt(PATCHES)))


@routine
def _gram(stacks: Pointer, count: int, gram: Pointer) -> None:
    """Write the inner products of a group's patches, each of `count` tiles."""
    for x in range(0, PATCHES * PATCHES, LANES):
        store(gram, x, splat(0))
    for tile in range(count):
        stack = stacks + tile * _STACK
        for i in range(PATCHES):
            a = load_tile(stack + i * AREA, TILE)
            for j in range(i + 1):
                b = load_tile(stack + j * AREA, TILE)
                even, odd = a[0] * b[0], a[1] * b[1]
                for row in range(2, TILE, 2):
                    even += a[row] * b[row]
                    odd += a[row + 1] * b[row + 1]
                gram[i * PATCHES + j] += total(even + odd)
    for i in range(PATCHES):
        for j in range(i):
            gram[j * PATCHES + i] = gram[i * PATCHES + j]


@inline
def _mixture(stack: Pointer, shares: Pointer, step: int, count: int) -> Tile:
    """Return Σ shares[j · step] · stack[j], over j < count."""
    a = b = c = d = e = f = g = h = splat(0)
    for j in range(count):
        share, rows = splat(shares[j * step]), load_tile(stack + j * AREA, TILE)
        a, b = a + share * rows[0], b + share * rows[1]
        c, d = c + share * rows[2], d + share * rows[3]
        e, f = e + share * rows[4], f + share * rows[5]
        g, h = g + share * rows[6], h + share * rows[7]
    return a, b, c, d, e, f, g, h


@routine
def _project(stack: Pointer, axes: Pointer, component: int, picture: Pointer) -> None:
    """Write one tile of a component."""
    if component == 0:
        copy(picture, stack + PATCHES * AREA, AREA)
        return
    rows = _mixture(stack, axes + component * PATCHES, 1, PATCHES)
    for row in range(TILE):
        store(picture, row * TILE, rows[row])


@inline
def _multiply(target: Pointer, left: Pointer, right: Pointer) -> None:
    """Write the product of two 8 × 8 matrices, which may take the place of either."""
    rows = load_tile(right, TILE)
    for row in range(0, AREA, TILE):
        summed = left[row] * rows[0]
        for j in range(1, TILE):
            summed += left[row + j] * rows[j]
        store(target, row, summed)


@routine
def _transform(tile: Pointer, matrix: Pointer, transposed: Pointer) -> None:
    """Apply a matrix to the columns and the rows of a tile, in place."""
    _multiply(tile, matrix, tile)
    _multiply(tile, tile, transposed)


@routine
def _shrink(
    tile: Pointer, pilot: Pointer, transforms: Pointer, afresh: bool, is_mean: bool
) -> float:
    """Wiener-filter a tile in place, and return the sum of the noise's variance that it keeps.

    The pilot is used up, and is followed by room for another tile.
    """
    cosines, inverse, own = transforms, transforms + AREA, pilot + AREA
    _transform(tile, cosines, inverse)
    _transform(pilot, cosines, inverse)
    level = tile[0]
    if is_mean:  # the brightness is kept, and says nothing of the detail
        tile[0] = pilot[0] = 0
    if afresh:  # the power that neighbouring frequencies have above the noise's
        for x in range(0, AREA, LANES):
            store(own, x, load(tile, x) * load(tile, x) - 1)
        _transform(own, transforms + 2 * AREA, transforms + 3 * AREA)
    kept, noise = splat(0), splat(_MEAN_NOISE if is_mean else _COMPONENT_NOISE)
    for x in range(0, AREA, LANES):
        power = load(pilot, x) * load(pilot, x)
        if afresh:
            power = maximum(power, load(own, x))
        gain = power / (power + noise)
        store(tile, x, gain * load(tile, x))
        kept += gain * gain
    if is_mean:
        tile[0] = level
    _transform(tile, inverse, cosines)
    return total(kept) + np.float32(is_mean)


@kernel
def _filter_groups(
    noisy: np.ndarray,
    pilot: np.ndarray,
    sums: np.ndarray,
    groups: np.ndarray,
    tiles: np.ndarray,
    rule: tuple[bool, float],
    transforms: np.ndarray,
    stacks: np.ndarray,
    matrices: np.ndarray,
    trust: np.ndarray,
) -> None:
    """Add each group's estimates to `sums`, times their `trust`, which is set if it is still 0."""
    afresh, least = rule
    width, tables = noisy.shape[2], address(transforms, (0,))
    bulk, doubt = np.float32(AREA * len(tiles)), np.float32(_DOUBT if afresh else 1)
    gram, axes = address(matrices, (0,)), address(matrices, (1,))
    spare, variance = address(matrices, (2,)), address(matrices, (3,))
    for index in range(len(groups)):
        group, weights = address(groups, (index,)), address(trust, (index,))
        for tile, offset in enumerate(tiles):
            _gather(address(noisy, (0,)) + offset, width, group, address(stacks, (0, tile)))
            _gather(address(pilot, (0,)) + offset, width, group, address(stacks, (1, tile)))
        _gram(address(stacks, (0 if afresh else 1,)), len(tiles), gram)
        rank = principal_axes(gram, least, bulk, doubt, axes, spare)
        for x in range(0, PATCHES, LANES):
            store(variance, x, splat(_LEAST_VARIANCE))
        for component in range(rank):
            axis, kept = axes + component * PATCHES, np.float32(0)
            for tile in range(len(tiles)):
                picture = address(stacks, (2, tile, component * AREA))
                _project(address(stacks, (0, tile)), axes, component, picture)
                _project(address(stacks, (1, tile)), axes, component, spare)
                kept += _shrink(picture, spare, tables, afresh, component == 0)
            kept /= bulk
            for x in range(0, PATCHES, LANES):
                store(variance, x, load(variance, x) + kept * load(axis, x) * load(axis, x))
        if weights[0] == 0:
            for x in range(0, PATCHES, LANES):
                store(weights, x, 1 / sqrt(load(variance, x)))
        for tile, offset in enumerate(tiles):
            for patch in range(PATCHES):
                rows = _mixture(address(stacks, (2, tile)), axes + patch, PATCHES, rank)
                target, weight = address(sums, (0,)) + (group[patch] + offset), weights[patch]
                for row in range(TILE):
                    store(target, row * width, load(target, row * width) + weight * rows[row])
