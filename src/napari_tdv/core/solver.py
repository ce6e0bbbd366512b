"""The accelerated primal-dual solver (Chambolle and Pock 2011, algorithm 2) of every method.

It minimises Σ |K u| + η/2 ‖u − noisy‖² (eq. 11).

Sweeping a whole block once an iteration would be bound by memory. But an iteration at cube
(t, y) needs the one before only as far as (t + 1, y + 1). So *all* iterations run on a small
box of rows while it is in cache, each a frame and a row behind the last. The result is the same
as that of plain sweeps, and only a ring of recent frames is ever held.
"""

import math

import numpy as np

from .grid import BLOCK, BOX_FRAMES, Box, clamp, cube_columns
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
    RECORD,
    dual_row,
)
from .parameters import Tick, no_tick
from .simd import LANES, Pointer, address, aligned_empty, load, splat, store, total
from .weights import Field, inside_row

BOX_CUBES = 2048
"""A box has as many rows as make about this many cubes a frame."""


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


def ring_bytes(operator: int, frames: int, iterations: int) -> int:
    """Return the memory that `solve` holds for each pixel of a frame."""
    return 4 * (RECORD[operator] + FIELDS) * _ring_length(frames, iterations)


def _ring_length(frames: int, iterations: int) -> int:
    return min(frames + 1, iterations + BOX_FRAMES + 1)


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
        The first primal iterate; `noisy` by default.
    changes : ndarray, optional
        Receives the RMS change of the duals in each iteration, for the stopping rule.
    tick : callable
        Called every few frames with the fraction done. An exception from it abandons the work.

    Returns
    -------
    ndarray
    """
    frames, height, width = noisy.shape
    start = noisy if start is None else start
    iterations, columns = len(steps), cube_columns(width)
    ring = _ring_length(frames, iterations)
    cubes = aligned_empty(ring, height + 1, columns // LANES, RECORD[field.operator], LANES)
    voxels = aligned_empty(ring, height, FIELDS, columns + LANES)
    before = aligned_empty(*cubes.shape[2:])
    squares = np.zeros(0 if changes is None else iterations)
    # Motion reaches rows far away, so that a box must hold all of them.
    box_rows = height + iterations if len(field.motion) else max(BOX_CUBES // columns, 4)
    out = aligned_empty(*noisy.shape)
    inside = inside_row(width)
    for first in range(0, frames + iterations, BOX_FRAMES):
        stop = first + BOX_FRAMES
        tick(first / (frames + iterations))
        for top in range(0, height + iterations, box_rows):
            bottom = top + box_rows
            if first <= frames and top <= height:
                _admit(noisy, start, voxels, (first, min(stop, frames), top, min(bottom, height)))
                field.fill(
                    cubes, (first, min(stop, frames + 1), top, min(bottom, height + 1)), inside
                )
            box = (first, stop, top, bottom)
            _sweep(field.operator, cubes, voxels, field.motion, steps, box, out, before, squares)
    if changes is not None:
        changes[:] = np.sqrt(squares / (DUALS[field.operator] * noisy.size))
    return out


@kernel
def _admit(noisy: np.ndarray, start: np.ndarray, voxels: np.ndarray, box: Box) -> None:
    """Bring a box of voxels into the ring."""
    width, stride = noisy.shape[2], voxels.shape[3]
    for t in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            row = address(voxels, (t % len(voxels), y))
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


@kernel
def _sweep(
    operator: int,
    cubes: np.ndarray,
    voxels: np.ndarray,
    motion: np.ndarray,
    steps: np.ndarray,
    box: Box,
    out: np.ndarray,
    before: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Run every iteration on a box, each a frame and a row further back; write the rows that finish."""
    frames, height, width = out.shape
    first, stop, top, bottom = box
    ring, stride, iterations = len(cubes), voxels.shape[3], len(steps)
    saved, record_floats = address(before, (0,)), before.size
    still = (address(motion, (0,)), 0, 0, 0)
    for k in range(iterations):
        step = address(steps, (k,))
        for t in range(max(first - k, 0), min(stop - k, frames + 1)):
            slot, early, late = t % ring, clamp(t - 1, frames) % ring, clamp(t, frames) % ring
            for y in range(max(top - k, 0), min(bottom - k, height + 1)):
                above, below = clamp(y - 1, height), clamp(y, height)
                rows = (
                    address(voxels, (early, above)),
                    address(voxels, (early, below)),
                    address(voxels, (late, above)),
                    address(voxels, (late, below)),
                )
                records = address(cubes, (slot, y))
                if len(squares):
                    _copy(saved, records, record_floats)
                if operator == ISOTROPIC:
                    dual_row(ISOTROPIC, records, rows, stride, step, still)
                elif operator == PLANES:
                    dual_row(PLANES, records, rows, stride, step, still)
                elif len(motion):
                    moving = (address(motion, (t, y // BLOCK)), y, height, width)
                    dual_row(FULL, records, rows, stride, step, moving)
                else:
                    dual_row(FULL, records, rows, stride, step, still)
                if len(squares):
                    squares[k] += _squared_distance(saved, records, record_floats)
                if t > 0 and y > 0:  # this was the last cube to touch the row before it
                    _primal_row(rows[0], stride, width, step)
                    if k == iterations - 1:
                        result = rows[0] + (PRIMAL * stride + 1)
                        _copy(address(out, (t - 1, y - 1)), result, width)
