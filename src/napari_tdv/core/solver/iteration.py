"""One primal-dual iteration on rows of cubes.

K and K* are two loops over a row, not one: fused, their chain of dependent instructions is too
long for a processor to overlap one vector with the next. The loops are bound by their stores, so
the second also takes the primal step, and adds a cube's right corners to the next cube's left
before it stores them.
"""

import numpy as np

from napari_tdv.core.kernels.grid import BLOCK, Size, band_of, clamp, clamp_vector
from napari_tdv.core.kernels.jit import inline, routine
from napari_tdv.core.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    Triple,
    address,
    load,
    shift_in,
    splat,
    store,
)
from napari_tdv.core.solver.operators import (
    DUALS,
    FULL,
    ISOTROPIC,
    PLANES,
    WEIGHTS,
    Corners,
    Side,
    adjoint,
    ascend,
)
from napari_tdv.core.solver.state import ADJOINT, MOVED, NOISY, PRIMAL, State, row_of


@routine
def iterate(
    other: int | None,
    state: State,
    motion: np.ndarray,
    steps: Pointer,
    t: int,
    span: tuple[int, int],
    size: Size,
) -> None:
    """Step the duals of some rows of cube frame `t`, and the voxels that they are last to touch.

    `other` is the operator, or None for `FULL` without motion, which is then compiled alone.
    """
    # Once it is inlined with constants, `_iterate` has no tests on them left. They are cast, since
    # numba would compile it for each literal.
    moving, still = np.bool_(True), np.bool_(False)
    if other is None:
        _iterate(np.int64(FULL), still, state, motion, steps, t, span, size)
    elif other == ISOTROPIC:
        _iterate(np.int64(ISOTROPIC), still, state, motion, steps, t, span, size)
    elif other == PLANES:
        _iterate(np.int64(PLANES), still, state, motion, steps, t, span, size)
    else:
        _iterate(np.int64(FULL), moving, state, motion, steps, t, span, size)


@inline
def _face(state: State, t: int, y: int, size: Size) -> tuple[Pointer, Pointer]:
    """Return the rows of frame `t` that are above and below cube row `y`."""
    frame, above, below = clamp(t, size[0]), clamp(y - 1, size[1]), clamp(y, size[1])
    voxels, slots = state.voxels, state.slots
    return row_of(voxels, slots, frame, above), row_of(voxels, slots, frame, below)


@inline
def _at(rows: Corners, x: int) -> Corners:
    return rows[0] + x, rows[1] + x, rows[2] + x, rows[3] + x


@inline
def _moved(
    rows: Corners, x: int, state: State, motion: np.ndarray, t: int, y: int, size: Size
) -> Corners:
    """Return the corners of the cubes at column `x`, with their later face moved."""
    shift = address(motion, (t, y // BLOCK, x // BLOCK))
    top, bottom = _face(state, t, y + shift[0], size)
    to_x = clamp_vector(x + shift[1], x, size[2])
    return rows[0] + x, rows[1] + x, top + to_x, bottom + to_x


@inline
def _add(line: Pointer, offset: int, value: Lanes) -> None:
    store(line, offset, load(line, offset) + value)


@inline
def _take(line: Pointer, offset: int) -> Lanes:
    value = load(line, offset)
    store(line, offset, splat(0))
    return value


@inline
def _by_column(left: Side, right: Side, before: Side) -> Side:
    """Add to each cube's left corners the right ones of the cube before it."""
    return (
        left[0] + shift_in(before[0], right[0]),
        left[1] + shift_in(before[1], right[1]),
        left[2] + shift_in(before[2], right[2]),
        left[3] + shift_in(before[3], right[3]),
    )


@inline
def _gather(
    corners: Corners, stride: int, sums: Side, moving: bool, complete: bool, rates: Triple
) -> None:
    """Add K* y to a vector of voxels at each corner. Step the first, if that makes it `complete`.

    The step is the primal's proximal map (eq. 12), and its extrapolation.
    """
    if not moving:
        _add(corners[3], ADJOINT * stride, sums[3])
        _add(corners[2], ADJOINT * stride, sums[2])
    _add(corners[1], ADJOINT * stride, sums[1])
    voxels, (descent, pull, theta) = corners[0], rates
    if not complete:
        _add(voxels, ADJOINT * stride, sums[0])
        return
    gathered = sums[0] + _take(voxels, ADJOINT * stride)
    if moving:
        gathered += _take(voxels, MOVED * stride)
    old = load(voxels, PRIMAL * stride)
    change = pull * (load(voxels, NOISY * stride) - old) - descent * gathered
    store(voxels, PRIMAL * stride, old + change)
    store(voxels, 0, old + change + theta * change)


@inline
def _fold_ghosts(row: Pointer, stride: int, width: int) -> None:
    """Move the steps that the ghosts took, from zero, to the voxels that they repeat."""
    for line in (row, row + PRIMAL * stride):
        line[1] += line[0]
        line[width] += line[width + 1]
        line[0] = line[width + 1] = 0
    row[0], row[width + 1] = row[1], row[width]


@inline
def _iterate(
    operator: int,
    moving: bool,
    state: State,
    motion: np.ndarray,
    steps: Pointer,
    t: int,
    span: tuple[int, int],
    size: Size,
) -> None:
    (_, pool, _, stride), shrinks = state.voxels.shape, address(state.scratch, (0,))
    columns, step, damping = stride - LANES, splat(steps[0]), splat(steps[1])
    rates = splat(steps[2] / (1 + steps[3])), splat(steps[3] / (1 + steps[3])), splat(steps[4])
    for y in range(*span):
        rows = _face(state, t - 1, y, size) + _face(state, t, y, size)
        dual_row = row_of(state.duals, state.slots, t, y)
        weight_row = address(state.weights, (address(state.slots, (t,))[band_of(y, pool)],))
        for x in range(0, columns, LANES):
            duals, weights = dual_row + DUALS[operator] * x, weight_row + WEIGHTS[operator] * x
            corners = _moved(rows, x, state, motion, t, y, size) if moving else _at(rows, x)
            store(shrinks, x, ascend(operator, duals, weights, corners, step, damping))

        complete = t > 0 and y > 0
        before = nothing = (splat(0), splat(0), splat(0), splat(0))
        for x in range(0, columns, LANES):
            duals, weights = dual_row + DUALS[operator] * x, weight_row + WEIGHTS[operator] * x
            corners = _moved(rows, x, state, motion, t, y, size) if moving else _at(rows, x)
            left, right = adjoint(operator, duals, weights, load(shrinks, x))
            if moving:  # moved faces do not join up, and stores that overlap would stall
                _add(corners[2], ADJOINT * stride, left[2])
                _add(corners[3], ADJOINT * stride, left[3])
                _add(corners[2], MOVED * stride + 1, right[2])
                _add(corners[3], MOVED * stride + 1, right[3])
            _gather(corners, stride, _by_column(left, right, before), moving, complete, rates)
            before = right
        if size[2] + 1 == columns:  # the last ghost has a vector to itself
            sums = _by_column(nothing, nothing, before)
            _gather(_at(rows, columns), stride, sums, moving, complete, rates)
        if complete:
            _fold_ghosts(rows[0], stride, size[2])
