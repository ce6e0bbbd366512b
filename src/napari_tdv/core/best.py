"""`method="best"`: total directional variation along the motion, then a refinement by groups."""

import math
from dataclasses import replace

import numpy as np

from . import fast
from .blur import blur
from .grid import POOL, Size
from .groups import SEARCH_FRAMES, refine
from .motion import estimate_motion
from .operators import FULL
from .parameters import Parameters, Tick, part_of
from .solver import ring_bytes

ROUNDS = 2
_GROUP_STEP = 18
"""Two sparse rounds of groups do more than one dense round that takes as long."""

_POLISH_ITERATIONS = 12
_SMOOTH_SCALE = 1.5
"""Video that was tuned to a larger scale is too sensitive to take more steps than it was with."""

_SOLVER_SHARE = 0.25
_FAINT_DETAIL = 0.0025
"""Detail of this variance, relative to the noise's, gets half of the refinement."""


def denoise(block: np.ndarray, parameters: Parameters, wanted: slice, tick: Tick) -> np.ndarray:
    """Denoise some frames of a (c, t, y, x) block of grey or colour, which is overwritten."""
    return fast.in_noise_units(_denoise_planes, block, parameters, wanted, tick)


def reach(parameters: Parameters) -> tuple[int, int]:
    """Return the overlap, in frames and pixels, beyond which a border costs no quality."""
    frames, pixels = fast.reach(replace(parameters, overlap=1))  # the groups need all of it
    return max(frames + 4, SEARCH_FRAMES + 2), pixels + 4


def footprint(parameters: Parameters, size: Size) -> int:
    """Return the bytes held to denoise a block."""
    groups = 4 * (1 + 3 * parameters.noise.channels) * math.prod(size)
    ring = ring_bytes(FULL, size, _POLISH_ITERATIONS, POOL, moving=True)
    return fast.footprint(parameters, size) + groups + ring


def _denoise_planes(
    noisy: np.ndarray, parameters: Parameters, wanted: slice, tick: Tick
) -> list[np.ndarray]:
    solving = part_of(tick, 0, _SOLVER_SHARE)
    luma = fast.first_pass(noisy[0], parameters, part_of(solving, 0, 0.3))
    motion = estimate_motion(luma)
    scale = fast.mean_scale(parameters)
    iterations = _POLISH_ITERATIONS if scale < _SMOOTH_SCALE else fast.POLISH_ITERATIONS
    luma = fast.polish(noisy[0], luma, parameters, part_of(solving, 0.3, 0.6), motion, iterations)
    solved = [luma]
    for index, chroma in enumerate(noisy[1:]):
        stage = part_of(solving, 0.6 + 0.2 * index, 0.8 + 0.2 * index)
        solved.append(fast.chroma_pass(chroma, luma, parameters, stage, motion))
    # The larger the scale that the video was tuned to, the less the groups have to add.
    faint = _FAINT_DETAIL * max(scale, 1) ** 2
    shares = [_detail_share(plane, faint) for plane in solved]
    t, y, x = parameters.origin  # each round gets another grid
    planes, refining = solved, part_of(tick, _SOLVER_SHARE, 1)
    for done in range(ROUNDS):
        stage = part_of(refining, done / ROUNDS, (done + 1) / ROUNDS)
        planes = refine(noisy, planes, motion, _GROUP_STEP, (t + 101 * done, y, x), stage)
        for smooth, refined, share in zip(solved, planes, shares, strict=True):
            refined -= smooth
            refined *= share
            refined += smooth
    return [plane[wanted] for plane in planes]


def _detail_share(smooth: np.ndarray, faint: float) -> np.ndarray:
    """Return how far to trust the groups over the solver, from 0 to 1.

    The solver's error grows with the detail around, and the groups' hardly does. Where there is
    none, the solver has averaged thousands of voxels, and a group only 64.
    """
    detail = blur(smooth, 2, 1)
    detail -= smooth
    share = blur(np.square(detail, out=detail), 3, 1)
    np.square(np.minimum(share, 1, out=share), out=share)
    return np.divide(share, np.add(share, np.float32(faint**2), out=detail), out=share)
