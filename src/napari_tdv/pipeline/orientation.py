"""The tensor that pictures and measurements use, at scales that suit the video's noise."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from napari_tdv.core.fields.even_tensor import even_floor, even_reach, even_tensor
from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.regions import Region
from napari_tdv.core.methods.block import brightness
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.source import Video
from napari_tdv.pipeline.directions import StructureTensor, field_work, noise_units
from napari_tdv.pipeline.planning.request import check_scales
from napari_tdv.pipeline.planning.sample import read_sample

_SCALES = (1.0, 1.4, 2.0, 2.8, 4.0)
_RHO_RATIO = 1.4
_LESS_IN_TIME = 0.6
_STRONG_PERCENTILE = 99
_CLEAR = 12.0
"""σ grows until the strong edges are this many times as steep as the noise."""


def orientation_tensor(
    video: Video, layout: Layout, sigma: float | None, rho: float | None, in_time: bool
) -> tuple[StructureTensor, list[float]]:
    """Return a lazy `even_tensor` of the video in units of its noise.

    Also return how many times as steep as the noise each channel's strong edges are. Unless
    directions `in_time` are wanted, time is blurred less, so as not to smear what moves.
    """
    sigmas, rhos = check_scales(sigma, rho, 1)
    sample = read_sample(video, layout)
    units = noise_units(sample, layout)
    planes = [[brightness(block[group], own) for block in sample] for group, own in units]
    for scale in sigmas or [min(usual, rhos[0] if rhos else math.inf) for usual in _SCALES]:
        time = scale if in_time else max(scale - _LESS_IN_TIME, 0)
        strong = [_strong_edges(blocks, scale, time) for blocks in planes]
        if np.median(strong) >= _CLEAR:
            break
    sigma, rho = float(scale), float(rhos[0] if rhos else _RHO_RATIO * scale)
    groups = [(group, functools.partial(_tile, own, (sigma, rho, time))) for group, own in units]
    work = field_work(video, layout, groups, even_reach(sigma, rho, time), 6)
    return StructureTensor(work.lazy(), sigma, rho, even_floor(sigma, time), work), strong


def _strong_edges(blocks: Sequence[np.ndarray], sigma: float, time: float) -> float:
    middles = np.array([blur(np.ascontiguousarray(b), sigma, time)[len(b) // 2] for b in blocks])
    down, across = (np.diff(middles, axis=axis, prepend=middles.take([0], axis)) for axis in (1, 2))
    energy = blur(down**2 + across**2, _RHO_RATIO * sigma, 0)
    return math.sqrt(np.percentile(energy, _STRONG_PERCENTILE) / even_floor(sigma, time))


def _tile(
    units: Parameters,
    scales: tuple[float, float, float],
    block: np.ndarray,
    box: Region,
    wanted: Region,
    out: np.ndarray,
    tick: Tick,
) -> None:
    out[0] = even_tensor(np.ascontiguousarray(brightness(block, units)), *scales)[wanted]
