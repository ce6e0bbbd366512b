"""`method="best"`: total directional variation along the motion, then a refinement by groups."""

import numpy as np

from . import fast
from .blur import blur
from .groups import refine
from .motion import estimate_motion
from .parameters import Parameters, Tick, part_of

ROUNDS = 2
_GROUP_STEP = 13
"""Two sparse rounds of groups do more than one dense round that takes as long."""

_POLISH_ITERATIONS = 14
_SOLVER_SHARE = 0.25
_GROUP_ERROR = 0.006
"""About the variance that groups leave in a flat region, relative to the noise's."""


def denoise(block: np.ndarray, parameters: Parameters, tick: Tick) -> np.ndarray:
    """Denoise a (c, t, y, x) block of grey or colour, which is overwritten."""
    return fast.in_noise_units(_denoise_planes, block, parameters, tick)


def reach(parameters: Parameters) -> tuple[int, int]:
    """Return the overlap, in frames and pixels, beyond which a border costs no quality."""
    frames, pixels = fast.reach(parameters)
    return frames + 1, pixels + 8


def footprint(parameters: Parameters, frames: int) -> int:
    """Return the bytes held for each pixel of a block of so many frames."""
    return fast.footprint(parameters, frames) + 8 * parameters.noise.channels * frames


def _denoise_planes(noisy: np.ndarray, parameters: Parameters, tick: Tick) -> list[np.ndarray]:
    solving = part_of(tick, 0, _SOLVER_SHARE)
    luma = fast.first_pass(noisy[0], parameters, part_of(solving, 0, 0.3))
    motion = estimate_motion(luma)
    luma = fast.polish(
        noisy[0], luma, parameters, part_of(solving, 0.3, 0.6), motion, _POLISH_ITERATIONS
    )
    solved = [luma]
    for index, chroma in enumerate(noisy[1:]):
        stage = part_of(solving, 0.6 + 0.2 * index, 0.8 + 0.2 * index)
        solved.append(fast.chroma_pass(chroma, luma, parameters, stage, motion))
    # The larger the scale that the video was tuned to, the less error the solver has left.
    doubt = _GROUP_ERROR * max(fast.mean_scale(parameters), 1) ** 2
    planes, refining = solved, part_of(tick, _SOLVER_SHARE, 1)
    for done in range(ROUNDS):
        stage = part_of(refining, done / ROUNDS, (done + 1) / ROUNDS)
        planes = refine(noisy, planes, motion, _GROUP_STEP, done, stage)
        for smooth, refined in zip(solved, planes, strict=True):
            _blend(smooth, refined, doubt)
    return planes


def _blend(smooth: np.ndarray, refined: np.ndarray, doubt: float) -> None:
    """Keep the refinement where it differs from `smooth` by more than its own error, in place."""
    refined -= smooth
    share = blur(np.square(refined), 4, 1.5)
    np.square(share, out=share)
    share /= share + np.float32(doubt**2)
    refined *= share
    refined += smooth
