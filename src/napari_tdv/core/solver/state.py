"""The solver's state: the rows that are under way, in slots that are lent and taken back.

A slot holds a *band* of one frame: the few rows that share their weights. The slot that
was freed last is lent first, so that new rows are written where the cache still is.

A row of voxels is several ghosted lines, a `stride` apart.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_tdv.core.kernels.grid import Box, Size, band_of, cube_columns
from napari_tdv.core.kernels.jit import inline, routine
from napari_tdv.core.kernels.simd import LANES, Pointer, address, copy, splat, store
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.solver.operators import DUALS, WEIGHTS

PRIMAL, NOISY, ADJOINT, MOVED = range(1, 5)
"""The lines after the first, which is the extrapolated primal.

K* y is gathered in `ADJOINT`. `MOVED` exists only with motion, and gathers some of it apart.
"""


class State(NamedTuple):
    """Voxels, duals and weights by slot, and room for one row's work."""

    voxels: np.ndarray
    duals: np.ndarray
    weights: np.ndarray
    scratch: np.ndarray
    slots: np.ndarray
    """The slot of each frame's bands, while they have one."""
    free: np.ndarray
    """A stack of slots, whose first entry is the index of its top."""


def _slot_shapes(operator: int, width: int, pool: int, moving: bool) -> list[tuple[int, ...]]:
    columns = cube_columns(width)
    return [
        (pool, (MOVED if moving else ADJOINT) + 1, columns + LANES),
        (pool, columns // LANES, DUALS[operator], LANES),
        (columns // LANES, WEIGHTS[operator], LANES),
    ]


def slot_bytes(operator: int, width: int, pool: int, moving: bool) -> int:
    """Return the memory of one slot."""
    return 4 * sum(map(math.prod, _slot_shapes(operator, width, pool, moving)))


def empty_state(operator: int, size: Size, count: int, pool: int, moving: bool) -> State:
    """Return a state for a block of this size, with `count` free slots."""
    frames, height, width = size
    shapes = _slot_shapes(operator, width, pool, moving)
    voxels, duals, weights = (aligned_empty(count, *shape) for shape in shapes)
    scratch = aligned_empty(DUALS[operator] + 1, cube_columns(width))
    slots = np.empty((frames + 1, height // pool + 1), np.int32)
    return State(voxels, duals, weights, scratch, slots, np.arange(count, -1, -1))


@inline
def row_of(rows: np.ndarray, slots: np.ndarray, t: int, y: int) -> Pointer:
    """Return a row of the state's voxels or duals."""
    pool = rows.shape[1]
    return address(rows, (address(slots, (t,))[band_of(y, pool)], y & (pool - 1)))


@inline
def _clear(line: Pointer, count: int) -> None:
    for x in range(0, count, LANES):
        store(line, x, splat(0))


@routine
def admit(state: State, box: Box, noisy: np.ndarray, start: np.ndarray) -> None:
    """Lend slots to a box of bands, and fill them with its voxels and with duals of zero."""
    frames, height, width = noisy.shape
    (_, pool, lines, stride), free = state.voxels.shape, state.free
    for t in range(box[0], box[1]):
        for band in range(box[2], box[3]):
            slot = state.slots[t, band] = free[free[0]]
            free[0] -= 1
            _clear(address(state.duals, (slot,)), state.duals.size // len(state.duals))
            for y in range(pool * band, min(pool * (band + 1), height if t < frames else 0)):
                row, guess = row_of(state.voxels, state.slots, t, y), address(start, (t, y))
                _clear(row + ADJOINT * stride, (lines - ADJOINT) * stride)
                for line in range(ADJOINT):  # of the lines that are copied, only the ends
                    _clear(row + line * stride, LANES)
                    _clear(row + ((line + 1) * stride - 2 * LANES), 2 * LANES)
                copy(row + (NOISY * stride + 1), address(noisy, (t, y)), width)
                copy(row + (PRIMAL * stride + 1), guess, width)
                copy(row + 1, guess, width)
                row[0], row[width + 1] = guess[0], guess[width - 1]


@routine
def release(state: State, box: Box, out: np.ndarray) -> None:
    """Write a finished box of bands to `out`, and take its slots back."""
    frames, height, width = out.shape
    (_, pool, _, stride), free = state.voxels.shape, state.free
    for t in range(box[0], box[1]):
        for band in range(box[3] - 1, box[2] - 1, -1):  # so that they are lent in rising order
            for y in range(pool * band, min(pool * (band + 1), height if t < frames else 0)):
                row = row_of(state.voxels, state.slots, t, y)
                copy(address(out, (t, y)), row + (PRIMAL * stride + 1), width)
            free[0] += 1
            free[free[0]] = state.slots[t, band]
