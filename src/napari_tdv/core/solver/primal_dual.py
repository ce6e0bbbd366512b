"""The accelerated primal-dual solver (Chambolle and Pock 2011, algorithm 2) of every method.

It minimises Σ |K u| + η/2 ‖u − noisy‖² (eq. 11).

Sweeping a whole block once an iteration would be bound by memory. But an iteration at cube
(t, y) needs the one before only as far as (t + 1, y + 1). So *all* iterations run on a small
box while it is in cache, each a frame and a row behind the last. The result is the same as that
of plain sweeps, and only the rows that are under way are ever held.
"""

import math

import numpy as np

from napari_tdv.core.fields.tensor import TensorSource
from napari_tdv.core.kernels.grid import Box, Size, cube_columns
from napari_tdv.core.kernels.jit import inline, kernel, routine
from napari_tdv.core.kernels.progress import Tick, no_tick
from napari_tdv.core.kernels.simd import LANES, Pointer, address, copy, load, splat, total
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.solver.head_start import NO_HEAD_START, HeadStart, take_head_start
from napari_tdv.core.solver.iteration import iterate
from napari_tdv.core.solver.operators import DUALS, FULL
from napari_tdv.core.solver.state import State, admit, empty_state, release, row_of, slot_bytes
from napari_tdv.core.solver.weights import Field, fill_isotropic, fill_weights, inside_row

FRAME_CUBES = 8000
"""A box has as many rows as make about this many cubes a frame."""

_WAVE_ITERATIONS = 12
"""Within a box, this many iterations follow each other through time, a frame apart."""

_RUN_STEPS = 2**22
"""Boxes are solved in runs of about this many steps of a cube, or 20 ms. Python holds its lock
between two runs, which many threads would queue for if that came after every box."""

_TENSOR_LINES = 6 * 16
"""About how many lines the tensor's ring holds of each frame: 16 rows of six components."""


def step_schedule(
    iterations: int,
    eta: float,
    first_step: float,
    norm_squared: float,
    acceleration: float,
    huber: float = 0.0,
    extrapolation: float = 1.0,
) -> np.ndarray:
    """Return the step sizes of each iteration.

    Parameters
    ----------
    iterations : int
        How many.
    eta : float
        The weight of the fidelity term.
    first_step : float
        τ₀.
    norm_squared : float
        L², the squared norm of the operator.
    acceleration : float
        γ/η: how soon τ falls. Convergence is proven up to 1.
    huber : float
        Gradients smaller than this are penalised by their square.
    extrapolation : float
        A factor on θ. Steps are stable while τ σ L² < 4 / (1 + 2θ), so that less of it allows
        longer dual steps: these keep τ σ L² = 3 / (1 + 2 · extrapolation).

    Returns
    -------
    ndarray
        A row an iteration: the dual step, that times the Huber threshold, τ, τ η and θ.
    """
    steps, tau = np.empty((iterations, 5), np.float32), first_step
    for row in steps:
        dual_step = 3 / ((1 + 2 * extrapolation) * tau * norm_squared)
        theta = 1 / math.sqrt(1 + 2 * acceleration * eta * tau)
        row[:] = dual_step, dual_step * huber, tau, tau * eta, extrapolation * theta
        tau *= theta
    return steps


def held_bytes(
    operator: int, size: Size, iterations: int, pool: int = 1, moving: bool = False
) -> int:
    """Return the memory that `solve` holds beside its blocks, with the tensor's own ring."""
    tensor = 4 * _TENSOR_LINES * (1 if moving else size[0] + 1) * cube_columns(size[2])
    slots = _slots_needed(size, iterations, pool, moving)
    return slots * slot_bytes(operator, size[2], pool, moving) + tensor


def _box_size(size: Size, iterations: int, pool: int, moving: bool) -> tuple[int, int]:
    """Return the frames and the bands of a box."""
    bands, band_cubes = size[1] // pool + 1, pool * cube_columns(size[2])
    if not moving:  # motion reaches rows far away, so that a box must hold all of them
        bands = min(max(FRAME_CUBES // band_cubes, 2), bands)
    # Each wave fetches its rows anew, which takes some depth to pay for.
    return _WAVE_ITERATIONS if iterations > _WAVE_ITERATIONS else 1, bands


def _slots_needed(size: Size, iterations: int, pool: int, moving: bool) -> int:
    """Count the bands of the frames under way, and those that each frame keeps for a later box."""
    frames, bands = size[0] + 1, size[1] // pool + 1
    box_frames, box_bands = _box_size(size, iterations, pool, moving)
    kept = min(math.ceil(iterations / pool), bands - 1) if box_bands < bands else 0
    return min(min(iterations + box_frames, frames) * box_bands + frames * kept, frames * bands)


def _spans(length: int, step: int, lag: int) -> np.ndarray:
    """Cut an axis into boxes. The last is longer, for the iterations that lag behind the first."""
    edges = np.append(np.arange(0, length, step), length + lag)
    return np.column_stack([edges[:-1], edges[1:]])


def solve(
    noisy: np.ndarray,
    field: Field,
    steps: np.ndarray,
    *,
    start: np.ndarray | None = None,
    head_start: HeadStart = NO_HEAD_START,
    wanted: slice = slice(None),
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
    head_start : HeadStart, optional
        For the `FULL` operator: what replaces `noisy`, as the data and as the first iterate.
    wanted : slice, optional
        The frames to finish. The others get only the iterations that these depend on.
    changes : ndarray, optional
        Receives the RMS change of the duals in each iteration, for the stopping rule.
    tick : callable
        Called now and then with the fraction done. An exception from it abandons the work.

    Returns
    -------
    ndarray
    """
    out = aligned_empty(*noisy.shape) if start is None else start
    start = noisy if start is None else start
    iterations, pool, moving = len(steps), field.pool, len(field.motion) > 0
    count = _slots_needed(noisy.shape, iterations, pool, moving)
    state = empty_state(field.operator, noisy.shape, count, pool, moving)
    frames, bands = state.slots.shape
    box_frames, box_bands = _box_size(noisy.shape, iterations, pool, moving)
    times = _spans(frames, box_frames, iterations)
    rows = _spans(pool * bands, pool * box_bands, iterations)
    boxes = np.hstack([np.tile(times, (len(rows), 1)), rows.repeat(len(times), axis=0)])
    squares = np.zeros(0 if changes is None else iterations)
    other = None if field.operator == FULL and not moving else field.operator
    weighing = field.operator, other, field.source, field.time_bias**2, inside_row(noisy.shape[2])
    blocks, finished = (noisy, start, out), wanted.indices(len(noisy))[:2]
    run = max(_RUN_STEPS // (iterations * box_frames * box_bands * pool * noisy.shape[2]), 1)
    for done in range(0, len(boxes), run):
        tick(done / len(boxes))
        work = boxes[done : done + run], steps, finished, squares
        _solve_boxes(state, blocks, *weighing, field.motion, head_start, *work)
    if changes is not None:
        changes[:] = np.sqrt(squares / (DUALS[field.operator] * noisy.size))
    return out


@kernel
def _solve_boxes(
    state: State,
    blocks: tuple[np.ndarray, np.ndarray, np.ndarray],
    operator: int,
    other: int | None,
    source: TensorSource | None,
    floor: float,
    inside: np.ndarray,
    motion: np.ndarray,
    head_start: HeadStart,
    boxes: np.ndarray,
    steps: np.ndarray,
    finished: tuple[int, int],
    squares: np.ndarray,
) -> None:
    (noisy, start, out), (frames, bands), pool = blocks, state.slots.shape, state.voxels.shape[1]
    for index in range(len(boxes)):
        box = address(boxes, (index,))
        new = box[0], min(box[1], frames), box[2] // pool, min(box[3] // pool, bands)
        admit(state, new, noisy, start)
        if source is None:
            fill_isotropic(state.weights, state.slots, new, inside)
        else:
            fill_weights(operator, source, floor, state.weights, state.slots, new, inside)
        if len(head_start.taps):
            take_head_start(state, new, head_start)
        whole = box[0], box[1], box[2], box[3]
        _sweep(other, state, motion, steps, whole, finished, out, squares)


@inline
def _squared_distance(a: Pointer, b: Pointer, count: int) -> float:
    squares = splat(0)
    for x in range(0, count, LANES):
        gap = load(a, x) - load(b, x)
        squares += gap * gap
    return total(squares)


@routine
def _sweep(
    other: int | None,
    state: State,
    motion: np.ndarray,
    steps: np.ndarray,
    box: Box,
    finished: tuple[int, int],
    out: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Run every iteration on a box, each a frame and a row back, and write what finishes."""
    (frames, height, _), iterations = out.shape, len(steps)
    first, stop, top, bottom = box
    saved, dual_floats = address(state.scratch, (1,)), state.scratch.size - state.scratch.shape[1]
    for wave in range(0, iterations, _WAVE_ITERATIONS):
        last = min(wave + _WAVE_ITERATIONS, iterations)
        for front in range(first, stop):
            for k in range(max(wave, front - frames), min(last, front + 1)):
                t, step = front - k, address(steps, (k,))
                if max(finished[0] - t, t - finished[1]) >= iterations - k:
                    continue
                span = max(top - k, 0), min(bottom - k, height + 1)
                if len(squares) == 0:
                    iterate(other, state, motion, step, t, span, out.shape)
                    continue
                for y in range(*span):
                    duals = row_of(state.duals, state.slots, t, y)
                    copy(saved, duals, dual_floats)
                    iterate(other, state, motion, step, t, (y, y + 1), out.shape)
                    squares[k] += _squared_distance(saved, duals, dual_floats)
    pool = state.voxels.shape[1]
    bands = max(top - iterations, 0) // pool, max(bottom - iterations, 0) // pool
    release(state, (max(first - iterations, 0), max(stop - iterations, 0), *bands), out)
