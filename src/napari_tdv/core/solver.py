"""The accelerated primal-dual solver (Chambolle and Pock 2011, algorithm 2) of every method.

It minimises Σ |K u| + η/2 ‖u − noisy‖² (eq. 11).

Sweeping a whole block once an iteration would be bound by memory. But an iteration at cube
(t, y) needs the one before only as far as (t + 1, y + 1). So *all* iterations run on a small
box while it is in cache, each a frame and a row behind the last. The result is the same as that
of plain sweeps, and only a ring of recent rows is ever held: of recent frames, if there is motion.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .grid import BLOCK, BOX_FRAMES, Box, Size, clamp, cube_columns
from .jit import inline, kernel
from .operators import (
    DUALS,
    FIELDS,
    FROM_LEFT,
    FROM_RIGHT,
    FULL,
    ISOTROPIC,
    NOISY,
    PLANES,
    PRIMAL,
    WEIGHTS,
    dual_row,
)
from .parameters import Tick, no_tick
from .simd import LANES, Pointer, address, load, splat, store, total
from .weights import Field, inside_row
from .workspace import aligned_empty

BOX_CUBES = 4400
"""A box has as many rows as make about this many cubes a frame."""

_WAVE_ITERATIONS = 10
"""Within a box, this many iterations follow each other through time, a frame apart."""

_TENSOR_LINES = 6 * 16
"""About how many lines the tensor's ring holds of each frame: 16 rows of six components."""


class _Ring(NamedTuple):
    """The solver's state, with frames and rows wrapped around, and room for one row's work."""

    voxels: np.ndarray
    duals: np.ndarray
    weights: np.ndarray
    scratch: np.ndarray


def step_schedule(
    iterations: int,
    eta: float,
    first_step: float,
    norm_squared: float,
    acceleration: float,
    huber: float = 0.0,
) -> np.ndarray:
    """Return the step sizes of each iteration.

    Parameters
    ----------
    iterations : int
        How many.
    eta : float
        The weight of the fidelity term.
    first_step : float
        τ₀. The dual step keeps τ σ L² = 1.
    norm_squared : float
        L², the squared norm of the operator.
    acceleration : float
        γ/η, at most 1.
    huber : float
        Gradients smaller than this are penalised by their square.

    Returns
    -------
    ndarray
        A row an iteration: the dual step, that times the Huber threshold, τ, τ η and θ.
    """
    steps, tau = np.empty((iterations, 5), np.float32), first_step
    for row in steps:
        dual_step = 1 / (tau * norm_squared)
        theta = 1 / math.sqrt(1 + 2 * acceleration * eta * tau)
        row[:] = dual_step, dual_step * huber, tau, tau * eta, theta
        tau *= theta
    return steps


def ring_bytes(
    operator: int, size: Size, iterations: int, pool: int = 1, moving: bool = False
) -> int:
    """Return the memory that `solve` holds beside its blocks, with the tensor's own ring."""
    floats = DUALS[operator] + WEIGHTS[operator] / pool + FIELDS
    frames, rows = _ring_size(size, iterations, moving)
    return round(4 * frames * (floats * rows + _TENSOR_LINES) * (cube_columns(size[2]) + LANES))


def _box_rows(size: Size, moving: bool) -> int:
    # Motion reaches rows far away, so that a box must hold all of them.
    return size[1] + 1 if moving else max(BOX_CUBES // cube_columns(size[2]), 2)


def _ring_size(size: Size, iterations: int, moving: bool) -> tuple[int, int]:
    frames = min(size[0], iterations + BOX_FRAMES) if moving else size[0]
    return frames + 1, min(size[1] + 1, iterations + _box_rows(size, moving))


def _spans(cubes: int, step: int, lag: int) -> list[tuple[int, int]]:
    """Cut an axis into boxes. The last is longer, for the iterations that lag behind the first."""
    return list(itertools.pairwise([*range(0, cubes, step), cubes + lag]))


def solve(
    noisy: np.ndarray,
    field: Field,
    steps: np.ndarray,
    *,
    start: np.ndarray | None = None,
    changes: np.ndarray | None = None,
    tick: Tick = no_tick,
) -> np.ndarray:
    """Denoise a (t, y, x) block.

    Parameters
    ----------
    noisy : ndarray
        C-ordered float32.
    field : Field
        The operator K.
    steps : ndarray
        From `step_schedule`.
    start : ndarray, optional
        The first primal iterate, which the result overwrites. By default, a copy of `noisy`.
    changes : ndarray, optional
        Receives the RMS change of the duals in each iteration, for the stopping rule.
    tick : callable
        Called before each box with the fraction done. An exception from it abandons the work.

    Returns
    -------
    ndarray
    """
    frames, height, width = noisy.shape
    out = aligned_empty(*noisy.shape) if start is None else start
    start = noisy if start is None else start
    iterations, columns, moving = len(steps), cube_columns(width), len(field.motion) > 0
    ring, rows = _ring_size(noisy.shape, iterations, moving)
    operator, vectors = field.operator, columns // LANES
    state = _Ring(
        aligned_empty(ring, rows, FIELDS, columns + LANES),
        aligned_empty(ring, rows, vectors, DUALS[operator], LANES),
        aligned_empty(ring, rows // field.pool + 1, vectors, WEIGHTS[operator], LANES),
        aligned_empty(DUALS[operator] + 1, columns),
    )
    squares, inside = np.zeros(0 if changes is None else iterations), inside_row(width)
    boxes = [
        (*in_time, *in_rows)
        for in_rows in _spans(height + 1, _box_rows(noisy.shape, moving), iterations)
        for in_time in _spans(frames + 1, BOX_FRAMES, iterations)
    ]
    for done, box in enumerate(boxes):
        tick(done / len(boxes))
        new = (box[0], min(box[1], frames + 1), box[2], min(box[3], height + 1))
        _admit(noisy, start, state, new)
        field.fill(state.weights, new, inside)
        _sweep(operator, state, field.pool, field.motion, steps, box, out, squares)
    if changes is not None:
        changes[:] = np.sqrt(squares / (DUALS[field.operator] * noisy.size))
    return out


@kernel
def _admit(noisy: np.ndarray, start: np.ndarray, state: _Ring, box: Box) -> None:
    """Bring a box into the ring: its voxels, and duals of zero."""
    frames, height, width = noisy.shape
    voxels, stride = state.voxels, state.voxels.shape[3]
    for t in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            place = (t % voxels.shape[0], y % voxels.shape[1])
            duals = address(state.duals, place)
            for x in range(0, state.duals.shape[2] * state.duals.shape[3] * LANES, LANES):
                store(duals, x, splat(0))
            if t == frames or y == height:
                continue
            row = address(voxels, place)
            for x in range(0, FIELDS * stride, LANES):
                store(row, x, splat(0))
            guess = address(start, (t, y))
            _copy(row + (NOISY * stride + 1), address(noisy, (t, y)), width)
            _copy(row + (PRIMAL * stride + 1), guess, width)
            _copy(row + 1, guess, width)
            row[0], row[width + 1] = guess[0], guess[width - 1]


@inline
def _copy(target: Pointer, source: Pointer, count: int) -> None:
    for x in range(count):
        target[x] = source[x]


@inline
def _primal_row(row: Pointer, stride: int, width: int, steps: Pointer) -> None:
    """Apply the primal's proximal map (eq. 12), extrapolate, and clear K* y for the next."""
    primal, noisy = row + PRIMAL * stride, row + NOISY * stride
    # A cube's right corner is the column after its own.
    left, right = row + FROM_LEFT * stride, row + (FROM_RIGHT * stride - 1)
    left[1] += left[0]
    left[width] += right[width + 1]
    descent, pull = splat(steps[2] / (1 + steps[3])), splat(steps[3] / (1 + steps[3]))
    theta = splat(steps[4])
    for x in range(0, stride, LANES):
        old = load(primal, x)
        change = pull * (load(noisy, x) - old) - descent * (load(left, x) + load(right, x))
        store(primal, x, old + change)
        store(row, x, old + change + theta * change)
    for x in range(0, 2 * stride, LANES):
        store(left, x, splat(0))
    row[0], row[width + 1] = row[1], row[width]


@inline
def _squared_distance(a: Pointer, b: Pointer, count: int) -> float:
    squares = splat(0)
    for x in range(0, count, LANES):
        gap = load(a, x) - load(b, x)
        squares += gap * gap
    return total(squares)


@inline
def _step_row(
    operator: int,
    state: _Ring,
    pool: int,
    motion: np.ndarray,
    steps: Pointer,
    place: tuple[int, int, int, int, int],
    shape: tuple[int, int],
) -> None:
    """Do one iteration on a row of cubes. `place` is t, y, and the ring slots of cube and faces."""
    t, y, slot, early, late = place
    height, width = shape
    voxels, ring = state.voxels, state.voxels.shape[1]
    above, below = clamp(y - 1, height) % ring, clamp(y, height) % ring
    rows = (
        address(voxels, (early, above)),
        address(voxels, (early, below)),
        address(voxels, (late, above)),
        address(voxels, (late, below)),
    )
    duals = address(state.duals, (slot, y % ring))
    weights = address(state.weights, (slot, (y >> (pool - 1)) % state.weights.shape[1]))
    stride, shrinks = voxels.shape[3], address(state.scratch, (0,))
    still = (address(motion, (0,)), 0, 0, 0)
    if operator == ISOTROPIC:
        dual_row(ISOTROPIC, duals, weights, rows, stride, steps, shrinks, still)
    elif operator == PLANES:
        dual_row(PLANES, duals, weights, rows, stride, steps, shrinks, still)
    elif len(motion):
        moving = (address(motion, (t, y // BLOCK)), y, height, width)
        dual_row(FULL, duals, weights, rows, stride, steps, shrinks, moving)
    else:
        dual_row(FULL, duals, weights, rows, stride, steps, shrinks, still)
    if t > 0 and y > 0:  # this was the last cube to touch the row of voxels before it
        _primal_row(rows[0], stride, width, steps)


@kernel
def _sweep(
    operator: int,
    state: _Ring,
    pool: int,
    motion: np.ndarray,
    steps: np.ndarray,
    box: Box,
    out: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Run every iteration on a box, each a frame and a row back, and write what finishes."""
    frames, height, width = out.shape
    first, stop, top, bottom = box
    (ring, rows), iterations = state.voxels.shape[:2], len(steps)
    saved, dual_floats = address(state.scratch, (1,)), state.scratch.size - state.scratch.shape[1]
    for wave in range(0, iterations, _WAVE_ITERATIONS):
        for front in range(first, stop):
            for k in range(
                max(wave, front - frames), min(wave + _WAVE_ITERATIONS, iterations, front + 1)
            ):
                t, step = front - k, address(steps, (k,))
                slot, early, late = t % ring, clamp(t - 1, frames) % ring, clamp(t, frames) % ring
                for y in range(max(top - k, 0), min(bottom - k, height + 1)):
                    duals = address(state.duals, (slot, y % rows))
                    if len(squares):
                        _copy(saved, duals, dual_floats)
                    place = (t, y, slot, early, late)
                    _step_row(operator, state, pool, motion, step, place, (height, width))
                    if len(squares):
                        squares[k] += _squared_distance(saved, duals, dual_floats)
                    if k == iterations - 1 and t > 0 and y > 0:
                        result = address(state.voxels, (early, (y - 1) % rows, PRIMAL, 1))
                        _copy(address(out, (t - 1, y - 1)), result, width)
