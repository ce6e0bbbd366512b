"""The two grids: voxels, and the cubes between them.

A block of T × H × W voxels has (T + 1) × (H + 1) × (W + 1) cubes. Along each axis, cube c lies
between voxels c − 1 and c, clamped to the block, which is the paper's Neumann condition (eq. 13).
Tensors, weights and duals live on the cubes (the paper's section 3.1).

Rows of voxels are stored *ghosted*: column 0 repeats the first voxel and the columns after the
last repeat that, so cube c reads columns c and c + 1 with no test.

With *motion*, a cube's later face is displaced by whole pixels. `motion[t, y // BLOCK, x // BLOCK]`
is the (dy, dx) of cube (t, y, x).
"""

from collections.abc import Sequence

import numpy as np

from napari_tdv.core.kernels.jit import inline
from napari_tdv.core.kernels.regions import Region, around
from napari_tdv.core.kernels.simd import LANES, whole_vectors
from napari_tdv.core.kernels.workspace import aligned_empty

BLOCK = LANES
"""Motion is constant over squares of this side, so that a vector of cubes moves as one."""

PAIR, POOL = 2, 4
"""So many rows may share their weights. A block that is cut from a video starts on a multiple."""

Box = tuple[int, int, int, int]
"""The first frame of a box of cubes and the one after its last, then the same for its rows."""

Size = tuple[int, int, int]
"""A block's frames, height and width."""

STILL = np.zeros((0, 0, 0, 2), np.int16)
"""No motion."""


def widened(box: Region, halo: Size, limits: Sequence[int]) -> tuple[slice, slice, slice]:
    """Return a (t, y, x) box with a halo, starting on a row and a column that `POOL` divides."""
    t, y, x = map(around, box, halo, limits)
    return t, slice(y.start - y.start % POOL, y.stop), slice(x.start - x.start % POOL, x.stop)


def cube_columns(width: int) -> int:
    """Return the stored length of a row of cubes."""
    return whole_vectors(width + 1)


def ghosted(*shape: int) -> np.ndarray:
    """Return uninitialised room for a block with ghosted rows."""
    return aligned_empty(*shape[:-1], cube_columns(shape[-1]) + LANES)


@inline
def band_of(y: int, pool: int) -> int:
    """Return y // pool, for a pool of 1, 2 or 4, without a division."""
    return y >> (pool >> 1)


@inline
def clamp(index: int, length: int) -> int:
    """Return the index in 0 … length − 1 that is nearest to this one."""
    return min(max(index, 0), length - 1)


@inline
def clamp_vector(moved: int, x: int, width: int) -> int:
    """Keep the vector of cubes that started at column `x` inside its row once it has moved."""
    return min(max(moved, 0), max(width + 1 - LANES, x))
