"""The Wiener filter of a group of patches, with a covariance learnt from their pilots.

The noisy patches are filtered, in turn,

- over pixels, which is local PCA as in NL-Bayes (Lebrun, Buades and Morel 2013), and
- over patches, as in NL-Ridge (Herbreteau and Kervrann 2022).

The two make different errors, so the mean of all the estimates of a pixel beats either. This is
`best` without `texture`, and settings that were saved without it rely on its result.

Matrices are `SIDE` × `SIDE`: as many patches as a patch has pixels. One row is eight vectors,
which stay in registers, so all of the linear algebra is one loop. At this size that is several
times faster than LAPACK, and it starts no threads of its own.
"""

import numpy as np

from napari_tdv.core.kernels.jit import inline, kernel, routine
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.simd import LANES, Pointer, address, load, splat, store
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.noise.errors import ROUNDING
from napari_tdv.core.patches.groups import TILE, Estimates, Search, find_groups

SIDE = LANES * LANES
SIZE = SIDE * SIDE

ROUNDS = tuple(Search((1, 1, 1), SIDE, step, 900, 0.7, tracking=False) for step in (20, 16))
"""Two sparse rounds do more than one dense one."""

_STANDING = 1e-3


def refine(
    noisy: np.ndarray,
    pilots: list[np.ndarray],
    motion: np.ndarray,
    search: Search,
    origin: tuple[int, int, int],
    tick: Tick,
) -> list[np.ndarray]:
    """Return refined (t, y, x) planes, whose groups are all found in the first pilot."""
    estimates, matrices = Estimates(pilots, _STANDING), aligned_empty(4, SIDE, SIDE)
    tiles = search.tiles(noisy.shape[1:])
    for groups, over_pixels in find_groups(pilots[0], motion, search, origin, tick):
        estimates.count(groups, tiles, np.ones(groups.shape, np.float32))
        for plane, pilot, summed in zip(noisy, pilots, estimates.sums, strict=True):
            _filter_groups(plane, pilot, groups, over_pixels, matrices, summed)
    return estimates.means()


@routine
def _subtract_rows(row: Pointer, factors: Pointer, step: int, rows: Pointer, count: int) -> None:
    """Do row −= Σ factors[j · step] · rows[j], over j < count."""
    a, b, c, d = load(row, 0), load(row, 8), load(row, 16), load(row, 24)
    e, f, g, h = load(row, 32), load(row, 40), load(row, 48), load(row, 56)
    for j in range(count):
        factor, other = splat(factors[j * step]), rows + j * SIDE
        a -= factor * load(other, 0)
        b -= factor * load(other, 8)
        c -= factor * load(other, 16)
        d -= factor * load(other, 24)
        e -= factor * load(other, 32)
        f -= factor * load(other, 40)
        g -= factor * load(other, 48)
        h -= factor * load(other, 56)
    for index, value in enumerate((a, b, c, d, e, f, g, h)):
        store(row, index * LANES, value)


@inline
def scale_into(target: Pointer, source: Pointer, factor: float, count: int) -> None:
    """Set `count` floats to a multiple of others."""
    for x in range(0, count, LANES):
        store(target, x, factor * load(source, x))


@routine
def transpose(target: Pointer, source: Pointer) -> None:
    """Write the transpose of a matrix."""
    for top in range(0, SIDE, LANES):
        for column in range(SIDE):
            for row in range(LANES):
                target[column * SIDE + top + row] = source[(top + row) * SIDE + column]


@kernel
def keep_noise(samples: Pointer, data: Pointer, factor: Pointer, ridge: float) -> None:
    """Replace each column d of `data` by its noise, λ (XᵀX + λ I)⁻¹ d, where X is `samples`.

    `ridge` is λ. `factor` is room for the Cholesky factor U, of which the upper half is used.
    """
    trace = np.float32(0)
    for i in range(SIDE):
        row = factor + i * SIDE
        for x in range(0, SIDE, LANES):
            store(row, x, splat(0))
        _subtract_rows(row, samples + i, SIDE, samples, SIDE)
        scale_into(row, row, -1, SIDE)
        trace += row[i]
    damping = np.float32(ridge + ROUNDING * trace)  # so that float32 keeps it positive
    for i in range(SIDE):  # factorise, and solve with Uᵀ
        row, unknown = factor + i * SIDE, data + i * SIDE
        _subtract_rows(row, factor + i, SIDE, factor, i)
        _subtract_rows(unknown, factor + i, SIDE, data, i)
        inverse = np.float32(1) / np.sqrt(max(row[i] + damping, damping / np.float32(2)))
        scale_into(row, row, inverse, SIDE)
        scale_into(unknown, unknown, inverse, SIDE)
        for x in range(i):  # rounding errors there would grow, and then be slow or infinite
            row[x] = 0
        row[i] = inverse
    for i in range(SIDE - 1, -1, -1):  # solve with U
        row, unknown = factor + i * SIDE, data + i * SIDE
        _subtract_rows(unknown, row + (i + 1), 1, unknown + SIDE, SIDE - 1 - i)
        scale_into(unknown, unknown, row[i], SIDE)
    scale_into(data, data, damping, SIZE)


@inline
def _gather_centred(plane: Pointer, width: int, group: Pointer, matrix: Pointer) -> None:
    """Copy a group's patches into the rows of a matrix, less their mean patch."""
    for row in range(TILE):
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
    over_pixels: np.ndarray,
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
        if over_pixels[index]:
            transpose(turned, data)
            keep_noise(samples, turned, factor, SIDE)
            transpose(data, turned)
        else:
            transpose(turned, samples)
            keep_noise(turned, data, factor, SIDE)
        for patch in range(SIDE):
            for row in range(TILE):
                at = group[patch] + row * width
                estimate = load(source, at) - load(data, patch * SIDE + row * LANES)
                store(target, at, load(target, at) + estimate)
