"""Whether the colours of a video lose anything at half the resolution.

They are solved both ways where the sample has the most detail in colour, and compared by Stein's
unbiased risk estimate.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.halving import doubled, halved
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.methods import fast
from napari_tdv.core.methods.block import in_noise_planes
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.keywords import CHROMAS
from napari_tdv.pipeline.blocks.source import Poll
from napari_tdv.pipeline.blocks.workers import run_all
from napari_tdv.pipeline.planning.scores import NUDGE, noise_like, unit_noise

_BLOCKS = 4
_FRAMES = 12
_LEAST_PIXELS = 16


def choose_chroma(
    blocks: Sequence[np.ndarray],
    corners: Sequence[tuple[int, int]],
    chosen: Parameters,
    poll: Poll,
) -> str:
    """Return the cleanest of `CHROMAS` for (3, t, y, x) blocks that start at these (y, x)."""
    if min(blocks[0].shape[2:]) < _LEAST_PIXELS:
        return "full"
    chosen = replace(chosen, strength=1.0)
    planes = [
        in_noise_planes(block[:, :_FRAMES, y % 2 :, x % 2 :], chosen)
        for block, (y, x) in zip(blocks, corners, strict=True)
    ]
    richest = sorted(planes, key=_colour_detail)[-_BLOCKS:]
    tasks = [functools.partial(_risks, own, chosen, seed) for seed, own in enumerate(richest)]
    return CHROMAS[np.argmin(np.sum(run_all(tasks, lambda _: poll()), axis=0))]


def _colour_detail(planes: np.ndarray) -> float:
    """Return how much the colour differences change from one square of 2 × 2 to the next."""
    coarse = (blur(halved(plane), 0, 1) for plane in planes[1:])
    return sum(float(np.mean(np.diff(plane, axis=a) ** 2)) for plane in coarse for a in (1, 2))


def _risks(planes: np.ndarray, chosen: Parameters, seed: int, tick: Tick) -> np.ndarray:
    """Return the squared error of each of `CHROMAS`, less a part that they share."""
    luma = fast.polish(planes[0], fast.first_pass(planes[0], chosen, tick), chosen, tick)

    def solved(noisy: np.ndarray) -> np.ndarray:
        coarse = fast.coarse_chroma_pass(noisy, halved(luma), chosen, tick)
        ways = [doubled(coarse, noisy.shape, smooth=way == "smooth") for way in CHROMAS[1:]]
        return np.array([fast.chroma_pass(noisy, luma, chosen, tick), *ways])

    random, risks = np.random.default_rng(seed), np.zeros(len(CHROMAS))
    for noisy in planes[1:]:
        probe, results = noise_like(noisy.shape, unit_noise(chosen), random), solved(noisy)
        passed = (solved(noisy + NUDGE * probe) - results) / NUDGE
        errors = (results - noisy) ** 2 + 2 * probe * passed
        risks += errors[..., 2:-2, 2:-2].mean(axis=(1, 2, 3), dtype=float)
    return risks
