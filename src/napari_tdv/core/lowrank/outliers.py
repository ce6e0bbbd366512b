"""Where the low-rank model does not explain the video, so that the solver must take over."""

import numpy as np

from napari_tdv.core.kernels.blur import blur, gaussian_taps
from napari_tdv.core.kernels.halving import halved, halved_scale, halved_shape
from napari_tdv.core.kernels.jit import kernel
from napari_tdv.core.kernels.regions import frame_groups
from napari_tdv.core.kernels.simd import address
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.sparse.matching import inverse_errors, level_at, skewness, unskewed

REACH = (5, 16)
"""The frames and pixels around a voxel that its mask depends on."""

_LOOKS = ((0.6, 0.0), (1.5, 0.0), (3.0, 0.0), (1.3, 1.1))
"""The blurs, in pixels and frames, under which a miss is looked for: from a point to a cell."""

_ERRORS = 4.5
"""A miss counts from this many standard errors, and in full from one more."""

_SPREAD = (2.5, 0.5)
_SPREAD_GAIN = 12.0
"""A thing is larger than the part of it that stands out."""


def residual_of(noisy: np.ndarray, modelled: np.ndarray, noise: NoiseModel) -> np.ndarray:
    """Turn a noisy block into what the model misses, in units of the noise, and 0 where missing."""
    _in_noise_units(noisy.ravel(), modelled.ravel(), noise.line)
    return noisy


def outlier_mask(residual: np.ndarray, modelled: np.ndarray, noise: NoiseModel) -> np.ndarray:
    """Return how surely a (t, y, x) block holds something that was not modelled.

    It is at half the resolution, and sure from 1 on.
    """
    looks, line, groups = [], noise.line, frame_groups(residual.shape)
    for space, time in _LOOKS:
        white = noise.sharing.white
        shared = noise.correlation if white else noise.sharing.under_blur(space, time)
        frames, rows, columns = map(inverse_errors, residual.shape, (time, space, space))
        skew = noise.gain * skewness(gaussian_taps(space)) ** 2 * skewness(gaussian_taps(time))
        looks.append((space, time, frames / np.float32(shared), rows, columns, skew))
    found = aligned_empty(*halved_shape(residual.shape))
    room = aligned_empty(2, *residual[groups[0]].shape)
    for when in groups:
        seen, score = room[:, : when.stop - when.start]
        score.fill(0)
        for space, time, frames, *rest in looks:
            blur(residual, space, time, seen, when.start)
            _raise(score, seen, modelled[when], line, frames[when], *rest)
        halved(score, found[when])
    spread = blur(found, halved_scale(_SPREAD[0]), _SPREAD[1])
    return np.multiply(spread, np.float32(_SPREAD_GAIN), out=spread)


@kernel
def _in_noise_units(noisy: np.ndarray, modelled: np.ndarray, line: np.ndarray) -> None:
    terms = line[0], line[1], line[2]
    for x in range(len(noisy)):
        miss = (noisy[x] - modelled[x]) / level_at(modelled[x], terms)
        noisy[x] = miss if abs(miss) < np.inf else np.float32(0)


@kernel
def _raise(
    score: np.ndarray,
    miss: np.ndarray,
    modelled: np.ndarray,
    line: np.ndarray,
    frames: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    skew: float,
) -> None:
    """Raise the score where the blurred miss, times the three axes' scales, is out of bounds."""
    terms, limit, one = (line[0], line[1], line[2]), np.float32(_ERRORS), np.float32(1)
    for t in range(len(frames)):
        for y in range(len(rows)):
            scale, seen, count = frames[t] * rows[y], address(miss, (t, y)), np.int32(0)
            out, clean = address(score, (t, y)), address(modelled, (t, y))
            for x in range(len(columns)):
                count = np.int32(count + (abs(seen[x] * columns[x] * scale) > limit))
            for x in range(len(columns) if count else 0):
                tail = np.float32(1.5 * skew) / level_at(clean[x], terms)
                errors = abs(unskewed(seen[x] * columns[x] * scale, tail))
                out[x] = max(out[x], min(errors - limit, one))
