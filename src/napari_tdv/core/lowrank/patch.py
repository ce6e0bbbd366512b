"""Learning one patch of a stretch: its resting picture, its noise, and what changes in it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.jit import kernel
from napari_tdv.core.lowrank.footprints import factorise
from napari_tdv.core.lowrank.local import filter_pictures
from napari_tdv.core.lowrank.spectra import spectra_of
from napari_tdv.core.noise.errors import SURE
from napari_tdv.core.noise.model import NoiseModel

_MODEL_ERROR = 4.0
"""The measured variance is believed within this factor of the noise model's."""

_ENOUGH_PHOTONS = 150
"""The mean picture is blurred until this many stand behind each pixel's noise level."""

_LOCAL_REST = 0.8
"""The share of the sliding DCT filter in the resting picture."""


class Patch(NamedTuple):
    """A patch through time: ``rest + level * (traces.T @ footprints)``.

    The last two are float16, scaled to stay within its range, since a whole stretch is held.
    """

    rest: np.ndarray
    level: np.ndarray
    traces: np.ndarray
    footprints: np.ndarray

    def frames(self, when: slice, shares: np.ndarray) -> np.ndarray:
        """Return a share of each of some frames, as (t, y, x)."""
        traces = np.ones((len(self.traces) + 1, when.stop - when.start), np.float32)
        pictures = np.empty((len(traces), self.rest.size), np.float32)
        traces[1:], pictures[0], pictures[1:] = (
            self.traces[:, when],
            self.rest.ravel(),
            self.footprints,
        )
        pictures[1:] *= self.level.ravel()
        return ((traces * shares).T @ pictures).reshape(-1, *self.rest.shape)

    def weighted(self, window: np.ndarray) -> "Patch":
        """Return the patch times a (y, x) window."""
        return self._replace(rest=self.rest * window, level=self.level * window)


def learn_patch(values: np.ndarray, noise: NoiseModel, most: int, kept: float = 1.0) -> Patch:
    """Learn a (t, y, x) patch, which is overwritten.

    Parameters
    ----------
    values : ndarray
        C-ordered float32, and not finite where missing.
    noise : NoiseModel
        For one channel, in terms of these values.
    most : int
        The most footprints.
    kept : float
        The share of the noise's variance that aligning the frames has left.

    Returns
    -------
    Patch
    """
    shape, matrix = values.shape[1:], values.reshape(len(values), -1)
    sums = np.zeros((4, matrix.shape[1]))
    _add_up(matrix, sums)
    count, total, pairs, squares = sums.reshape(4, *shape)
    mean = _filled(total / np.maximum(count, 1), count > 0).astype(np.float32)
    measured = squares / (2 * (1 - noise.sharing.t) * kept)
    variance = _variance(mean, measured, pairs, noise)
    level = np.sqrt(variance)
    _normalise(matrix, mean.ravel(), 1 / level.ravel())
    traces, footprints = factorise(values, np.float32(noise.gain) / level, noise.sharing, most)
    lasting = noise.sharing.power(0, 0.25 / len(values))
    rest = _resting(mean, (variance * lasting / np.maximum(count, 1)).astype(np.float32), noise)
    largest = np.abs(traces).max(initial=1)
    traces /= largest
    return Patch(rest, level * largest, traces.astype(np.float16), footprints.astype(np.float16))


def _smooth(picture: np.ndarray, scale: float) -> np.ndarray:
    return blur(np.ascontiguousarray(picture[np.newaxis], np.float32), scale, 0)[0]


def _filled(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    if known.all() or not known.any():
        return picture
    return picture[tuple(ndimage.distance_transform_edt(~known, None, False, True))]


def _variance(
    mean: np.ndarray, measured: np.ndarray, pairs: np.ndarray, noise: NoiseModel
) -> np.ndarray:
    """Correct the model's variance by the sum of what `pairs` of frames in a row differ by."""
    photons = noise.std**2 * (1 + pairs.mean()) / max(noise.gain**2, 1e-30 * noise.std**2)
    scale = round(min(max(math.sqrt(_ENOUGH_PHOTONS / (4 * math.pi * photons)), 0.4), 3), 1)
    model = noise.variance(_smooth(mean, scale))
    ratios = np.minimum(measured / model, 1e6 * pairs)
    usual = _smooth(np.minimum(ratios, _MODEL_ERROR * pairs) + 1, 2.5) / _smooth(pairs + 1, 2.5)
    usual = np.maximum(usual, 1 / _MODEL_ERROR)
    # A variance from n differences has the relative error √((3 + skew²) / n).
    error = usual * np.sqrt((3 + noise.gain**2 / model) / np.maximum(pairs, 1))
    own = np.maximum(ratios / np.maximum(pairs, 1) - usual - SURE * error, 0)
    return (model * (usual + own)).astype(np.float32)


def _resting(mean: np.ndarray, variance: np.ndarray, noise: NoiseModel) -> np.ndarray:
    """Denoise the mean picture, whose noise has this variance."""
    space = spectra_of(mean.shape, noise.sharing)
    unit = np.sqrt(np.mean(variance, where=variance <= 30 * np.median(variance)))
    seen = space.whiten((mean.reshape(1, -1) - mean.mean()) / unit)
    pilot = space.wiener(seen)[0]
    estimate = pilot + _LOCAL_REST * (filter_pictures(seen, pilot, variance / unit**2) - pilot)
    return mean.mean() + unit * space.colour(estimate).reshape(mean.shape)


@kernel
def _add_up(matrix: np.ndarray, sums: np.ndarray) -> None:
    """For each pixel: count and sum its values, and count and sum its squared steps."""
    count, total, pairs, squares = sums[0], sums[1], sums[2], sums[3]
    for t in range(len(matrix)):
        now, before = matrix[t], matrix[max(t - 1, 0)]
        for x in range(len(now)):
            known = abs(now[x]) < np.inf
            count[x] += 1.0 if known else 0.0
            total[x] += now[x] if known else 0.0
        for x in range(len(now) if t else 0):
            step = np.float64(now[x] - before[x])
            known = abs(step) < np.inf
            pairs[x] += 1.0 if known else 0.0
            squares[x] += step * step if known else 0.0


@kernel
def _normalise(matrix: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> None:
    for t in range(len(matrix)):
        row = matrix[t]
        for x in range(len(row)):
            value = (row[x] - mean[x]) * scale[x]
            row[x] = value if abs(value) < np.inf else np.float32(0)
