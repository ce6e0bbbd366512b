"""`method="best"`: total directional variation along the motion, then a refinement by groups."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from napari_tdv.core.fields.block_matching import estimate_motion
from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.grid import POOL, Size
from napari_tdv.core.kernels.progress import Tick, stages
from napari_tdv.core.methods import fast
from napari_tdv.core.methods.groups import SEARCH_FRAMES, refine
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.solver.operators import FULL
from napari_tdv.core.solver.primal_dual import held_bytes

GROUP_STEPS = (20, 16)
"""The pixels between groups, in each round. Two sparse rounds do more than one dense one."""

POLISH_AFTER = 0.3
"""The share of the polish that waits until after the groups, to take the noise that they leave."""

_POLISH_ITERATIONS = 10
_FINE_SCALE = 1.5
"""Video that was tuned to a larger scale is flattened by a longer polish than it was tuned with."""

_SMOOTH_SCALE = 2.5
"""Beyond this scale, a second polish flattens it too."""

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
    solver = held_bytes(FULL, size, _POLISH_ITERATIONS, POOL, moving=True)
    return fast.footprint(parameters, size) + groups + solver


def _denoise_planes(
    noisy: np.ndarray, parameters: Parameters, wanted: slice, tick: Tick
) -> list[np.ndarray]:
    count, scale = len(noisy), fast.mean_scale(parameters)
    iterations = _POLISH_ITERATIONS if scale <= _FINE_SCALE else fast.POLISH_ITERATIONS
    after = POLISH_AFTER if scale <= _SMOOTH_SCALE else 0
    ticks = stages(tick, [1] * (1 + count) + [2 * count] * len(GROUP_STEPS) + [1] * count)
    luma = fast.first_pass(noisy[0], parameters, next(ticks))
    motion = estimate_motion(luma)
    luma = fast.polish(noisy[0], luma, parameters, next(ticks), motion, iterations, 1 - after)
    planes = [luma] + [
        fast.chroma_pass(c, luma, parameters, next(ticks), motion) for c in noisy[1:]
    ]
    planes = _refine_details(noisy, planes, motion, parameters, ticks)
    if after:
        for given, plane in zip(noisy, planes, strict=True):
            fast.polish(given, plane, parameters, next(ticks), motion, iterations, after)
    return [plane[wanted] for plane in planes]


def _refine_details(
    noisy: np.ndarray,
    solved: list[np.ndarray],
    motion: np.ndarray,
    parameters: Parameters,
    ticks: Iterator[Tick],
) -> list[np.ndarray]:
    """Filter in groups, round by round, and keep the solver's planes where they have no detail."""
    # The larger the scale that the video was tuned to, the less the groups have to add.
    faint = _FAINT_DETAIL * max(fast.mean_scale(parameters), 1) ** 2
    shares = [_detail_share(plane, faint) for plane in solved]
    t, y, x = parameters.origin  # each round gets another grid
    planes = solved
    for done, step in enumerate(GROUP_STEPS):
        planes = refine(noisy, planes, motion, step, (t + 101 * done, y, x), next(ticks))
        for smooth, refined, share in zip(solved, planes, shares, strict=True):
            refined -= smooth
            refined *= share
            refined += smooth
    return planes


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
