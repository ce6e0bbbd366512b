"""Velocity from coarse to fine, so that each fit has less than a pixel left to find."""

import numpy as np

from napari_tdv.core.fields.motion.evidence import SMOOTHING, weigh
from napari_tdv.core.fields.motion.moments import CELL, moments, padded
from napari_tdv.core.fields.motion.pooling import pooled_velocity, standard_error
from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.progress import Tick, no_tick
from napari_tdv.core.kernels.regions import Region

_WARPS = (3, 2, 3, 3)
"""How often the frames are moved and fitted again, from the finest level to the coarsest."""

_LEAST_SIDE = 10
_LONGEST_STEP = 2.0
_HALVING_BLUR = 0.8


def block_motion(
    noisy: np.ndarray, guide: np.ndarray, wanted: Region, out: np.ndarray, tick: Tick = no_tick
) -> None:
    """Write the step from each frame to the next, and its standard error.

    Parameters
    ----------
    noisy : ndarray
        (t, y, x) float32, with noise of level 1, and at least two frames.
    guide : ndarray
        The same, denoised. No frame of it may hold the noise of the frames beside it.
    wanted : tuple of slice
        The part to write.
    out : ndarray
        (t, y, x, 3): vy, vx and the error, in pixels. The last frame repeats the one before.
    """
    levels = [(blur(noisy, SMOOTHING, 0), guide)]
    while len(levels) < len(_WARPS) and min(levels[-1][0].shape[1:]) >= 2 * _LEAST_SIDE:
        levels.append((_halved(levels[-1][0]), _halved(levels[-1][1])))
    velocity = np.zeros((2, len(noisy) - 1, 1, 1), np.float32)
    while levels:
        level, cells = len(levels) - 1, [-(-side // CELL) for side in levels[-1][0].shape[1:]]
        frames, guides = map(padded, levels.pop())
        velocity = 2 * _enlarged(velocity, 2, *map(np.arange, cells))
        for warp in range(_WARPS[level]):
            evidence = weigh(moments(frames, guides, velocity), velocity, 0.25**level)
            found, fits = pooled_velocity(evidence, 2**level)
            velocity += (found - velocity).clip(-_LONGEST_STEP, _LONGEST_STEP)
            tick(0.25 ** (level + 1) * (1 + 3 * (warp + 1) / _WARPS[level]))
    times, y, x = (np.arange(part.start, part.stop) for part in wanted)
    fields = np.concatenate([velocity, standard_error(velocity, fits)[np.newaxis]])
    for frame, pair in zip(out, np.minimum(times, len(noisy) - 2), strict=True):
        frame[:] = np.moveaxis(_enlarged(fields[:, pair], CELL, y, x), 0, -1)


def _halved(video: np.ndarray) -> np.ndarray:
    video = blur(video, _HALVING_BLUR, 0)
    video = video[:, :-1:2] + video[:, 1::2]
    return (video[..., :-1:2] + video[..., 1::2]) / 4


def _enlarged(fields: np.ndarray, factor: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Interpolate the last two axes, at these rows and columns of a finer grid."""
    for axis, index in ((-1, x), (-2, y[:, np.newaxis])):
        place = ((index + 0.5) / factor - 0.5).clip(0, fields.shape[axis] - 1)
        before = place.astype(int).ravel()
        low, fields = fields.take(before, axis), fields.take(before + 1, axis, mode="clip")
        fields -= low
        fields *= (place % 1).astype(np.float32)
        fields += low
    return fields
