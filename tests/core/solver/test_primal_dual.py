"""The solver against its plain NumPy statement."""

from unittest.mock import patch

import numpy as np
import plain_numpy as plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import random, shapes
from scipy import sparse
from scipy.sparse.linalg import svds

from napari_tdv.core.fields.block_matching import estimate_motion
from napari_tdv.core.fields.tensor import Guide, tensor_source
from napari_tdv.core.kernels.grid import STILL
from napari_tdv.core.methods import fast, paper
from napari_tdv.core.solver import primal_dual as solver
from napari_tdv.core.solver.head_start import HeadStart
from napari_tdv.core.solver.operators import FULL, ISOTROPIC, PLANES
from napari_tdv.core.solver.primal_dual import solve, step_schedule
from napari_tdv.core.solver.state import empty_state
from napari_tdv.core.solver.weights import Field

SPARES = 16 * 13  # the bands of the largest shape
SOLVER_SHAPES = [(1, 5, 7), (2, 1, 9), (3, 6, 1), (5, 7, 8), (31, 13, 15)]


@pytest.fixture(autouse=True)
def small_boxes(monkeypatch):
    """So that small blocks cross the borders between boxes."""
    monkeypatch.setattr(solver, "FRAME_CUBES", 48)
    monkeypatch.setattr(solver, "_RUN_STEPS", 2000)


def assert_solves_as(rows, video, field, steps, pace=1):
    changes = np.empty(len(steps))
    found = solve(video, field, steps, changes=changes)
    expected, expected_changes = plain.primal_dual(video, rows, steps, pace)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(changes, expected_changes, rtol=2e-3)
    assert np.abs(found - video).max() > 0.02
    assert found.mean() == pytest.approx(video.mean(), abs=1e-5)  # K of a constant is 0


@pytest.mark.parametrize("shape", SOLVER_SHAPES)
def test_rof_iterations(shape):
    steps = step_schedule(13, 5, 0.3, 12, 0.35)
    assert_solves_as(plain.isotropic_operator(shape), random(shape), Field(ISOTROPIC), steps)


@pytest.mark.parametrize("shape", SOLVER_SHAPES)
def test_paper_iterations(shape):
    video = random(shape)
    rows = plain.paper_operator(shape, plain.tensor(video, 0.5, 0.8, 0.8))
    field = Field(PLANES, tensor_source([Guide(video, 0.5, 0.5)], (0.8, 0.8)))
    assert_solves_as(rows, video, field, step_schedule(13, 5, 0.3, 10, 0.35))


@pytest.mark.parametrize("shape", SOLVER_SHAPES)
@pytest.mark.parametrize("pool", [1, 2, 4])
def test_full_iterations(shape, pool):
    video = random(shape)
    structure = 15**2 * plain.tensor(video, 0.5, 1.5, 0.6, pool=pool)
    rows, pace = plain.full_operator(shape, structure, 1.3, pool=pool)
    field = Field(FULL, tensor_source([Guide(video, 0.5, 0.5, 15)], (1.5, 0.6), pool=pool), 1.3)
    assert_solves_as(rows, video, field, step_schedule(13, 3, 0.1, 24, 0.3, 0.05), pace)


@pytest.mark.parametrize("shape", SOLVER_SHAPES)
def test_a_head_start_replaces_the_data(shape):
    video, frames = random((shape[0] + 3, *shape[1:])), slice(1, shape[0] + 1)
    block, taps = video[frames], np.float32([1, 2, 3, 4, 3, 2, 1]) / 16
    structure = 15**2 * plain.tensor(block, 0.5, 1.5, 0, pool=4)
    rows, pace = plain.full_operator(shape, structure, pool=4)
    steps = step_schedule(4, 3, 0.1, 24, 0.3, 0.05)
    moved = plain.head_start(video, structure, taps, 2, frames)
    field = Field(FULL, tensor_source([Guide(block, 0.5, 0.5, 15)], (1.5, 0), pool=4))
    found = solve(block, field, steps, head_start=HeadStart.of(video, 1, taps, 2))
    np.testing.assert_allclose(found, plain.primal_dual(moved, rows, steps, pace)[0], atol=1e-4)
    assert np.abs(found - solve(block, field, steps)).max() > 0.02


@pytest.mark.parametrize("width", [36, 39])  # at 39, the cubes fill their last vector
@pytest.mark.parametrize("pool", [2, 4])
def test_moving_iterations(width, pool):
    video = random((16, 34, width))
    motion = np.zeros((17, 5, 5, 2), np.int16)
    motion[1:-1, 1:-1, 1:-1] = np.random.default_rng(0).integers(-3, 4, (15, 3, 3, 2))
    structure = 15**2 * plain.tensor(video, 0, 1.5, 0, motion, pool=pool)
    rows, pace = plain.full_operator(video.shape, structure, motion=motion, pool=pool)
    field = Field(FULL, tensor_source([Guide(video, 0, 0, 15)], (1.5, 0), motion, pool))
    assert_solves_as(rows, video, field, step_schedule(5, 3, 0.1, 24, 0.3, 0.05), pace)


@pytest.mark.parametrize("wanted", [slice(0, 3), slice(9, 12), slice(20, 22)])
def test_wanted_frames_are_those_of_the_whole_for_less_work(wanted):
    video, steps = random((22, 9, 13)), step_schedule(5, 3, 0.1, 24, 0.3, 0.05)
    field = Field(FULL, tensor_source([Guide(video, 0.5, 0.5, 15)], (1.5, 0.6), pool=2))
    part = solve(video, field, steps, wanted=wanted)
    np.testing.assert_array_equal(part[wanted], solve(video, field, steps)[wanted])
    assert (part == video).all(axis=(1, 2)).sum() >= 9


@settings(max_examples=80)
@given(shapes, st.integers(1, 30), st.sampled_from([1, 2, 4]), st.booleans())
def test_there_is_always_a_free_slot_and_all_come_back(shape, iterations, pool, moving):
    video, states = random(shape), []

    def with_spares(operator, size, count, *others):
        """Spare slots are lent last, so they stay untouched if there were enough without them."""
        state = empty_state(operator, size, count + SPARES, *others)
        state.duals[:] = np.nan
        states.append(state)
        return state

    motion = np.zeros_like(estimate_motion(video)) if moving else STILL
    field = Field(FULL, tensor_source([Guide(video, 0, 0)], (1, 0), motion, pool))
    with patch.object(solver, "empty_state", with_spares):
        solve(video, field, step_schedule(iterations, 3, 0.1, 24, 0.3))
    top, *free = states[0].free
    assert top == len(set(free)) == len(states[0].voxels)
    assert np.isnan(states[0].duals[-SPARES:]).all() and not np.isnan(states[0].duals[0]).any()


@pytest.mark.parametrize("extrapolation", [0, 0.1, 0.5])
def test_less_extrapolation_reaches_the_same_minimum(extrapolation):
    video = random((6, 9, 11))
    field = Field(FULL, tensor_source([Guide(video, 0.5, 0.5, 15)], (1.5, 0.6)))
    usual, less = (
        solve(video, field, step_schedule(1500, 10, 0.03, 20, 0, 0.05, factor))
        for factor in (1, extrapolation)
    )
    np.testing.assert_allclose(less, usual, atol=1e-4)
    assert np.abs(usual - video).max() > 0.2


def test_the_kernels_adjoint_is_exact():
    """With a step too small to project, one iteration applies I − c K*K, which is symmetric."""
    guide, u, v = np.random.default_rng(0).normal(size=(3, 14, 9, 17)).astype(np.float32)
    steps = np.float32([[0.01, 0, 10, 0, 0]])
    source = tensor_source([Guide(guide, 1, 1, 10)], (1, 1))
    for field in (Field(ISOTROPIC), Field(PLANES, source), Field(FULL, source)):
        of_u, of_v = (w - solve(w, field, steps) for w in (u, v))
        assert np.vdot(of_u, u) > 100
        assert np.vdot(of_u, v) == pytest.approx(np.vdot(u, of_v), abs=2e-3)


@pytest.mark.parametrize("shape", [(2, 2, 2), (9, 10, 11)])
def test_the_steps_respect_the_operators_norms(shape):
    flat = np.broadcast_to(np.eye(3), (*np.add(shape, 1), 3, 3))  # every confidence is 1
    operators = {
        ISOTROPIC: plain.isotropic_operator(shape),
        PLANES: plain.paper_operator(shape, flat),
    }
    for operator, rows in operators.items():
        norm = svds(sparse.vstack(rows), 1, return_singular_vectors=False, random_state=0)[0]
        assert 5 < norm**2 <= paper.NORM_SQUARED[operator]


@pytest.mark.parametrize("shape", [(2, 2, 2), (1, 10, 11), (9, 10, 11)])
@pytest.mark.parametrize("pool", [1, 2, 4])
@pytest.mark.parametrize("strengths", [(0, 0, 0), (99, 99, 0), (99, 0, 99), (0, 99, 99)])
def test_the_full_operators_steps_are_stable_up_to_the_corners(shape, pool, strengths):
    structure = np.broadcast_to(np.diag(strengths), (*np.add(shape, 1), 3, 3))
    rows, pace = plain.full_operator(shape, structure, 1.4, pool=pool)
    paced = sparse.vstack([sparse.diags_array(np.sqrt(pace)) @ row for row in rows])
    norm = svds(paced, 1, return_singular_vectors=False, random_state=0)[0]
    assert norm**2 < 4 / 3 * fast.NORM_SQUARED


def test_rof_shrinks_a_step_by_its_known_amount():
    video = np.zeros((4, 4, 16), np.float32)
    video[..., 8:] = 1
    result = solve(video, Field(ISOTROPIC), step_schedule(2000, 2, 0.3, 12, 0.35))
    np.testing.assert_allclose(result, np.where(video, 1 - 1 / 16, 1 / 16), atol=2e-3)
