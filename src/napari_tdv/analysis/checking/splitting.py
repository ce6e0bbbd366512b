"""Three ways to make two recordings out of one, whose noise is independent."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from napari_tdv.analysis.checking.sample import own_random
from napari_tdv.core.noise.halves import deal_frames
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.risk import ADDED

MODEL_SLACK = 1.5
"""A fitted noise model is not off by this factor of the variance."""

_ORDERS = (1, 1, 1), (2, 2, 2), (2, 4, 4)
"""Of differences along t, y and x. Each holds less of the scene, and of coarse noise."""
_LEAST_DOUBT = 0.01


class Halves(NamedTuple):
    """Two (z, c, t, y, x) recordings of one scene, whose noise is independent."""

    given: np.ndarray
    other: np.ndarray
    share: float = 0.5
    """Of the power of their difference, how much is the noise of `given`."""


def _by_frames(sample: np.ndarray, _: NoiseModel) -> Halves:
    return Halves(*deal_frames(sample, 2, np.random.default_rng(0)))


def _by_photons(counts: np.ndarray, _: NoiseModel) -> Halves:
    if not are_counts(counts):
        raise ValueError("photons needs values that are counts: whole numbers, from 0")
    given = np.random.default_rng(0).binomial(np.nan_to_num(counts).astype(np.int64), 0.5)
    given = np.where(np.isnan(counts), np.nan, given).astype(counts.dtype)
    return Halves(given, counts - given)


def _by_noise(sample: np.ndarray, noise: NoiseModel) -> Halves:
    """Recorrupted-to-Recorrupted: noise like the sample's is added to one, and taken off one."""
    probe, random = np.empty_like(sample), own_random()
    for z, c in np.ndindex(sample.shape[:2]):
        filled = _filled(sample[z, c]).astype(np.float32)
        probe[z, c] = noise.channel(c).simulate(filled[np.newaxis], random)[0]
    return Halves(sample + ADDED * probe, sample - probe / ADDED, ADDED**2 / (1 + ADDED**2))


SPLITS = {"frames": _by_frames, "photons": _by_photons, "noise": _by_noise}


def calibrated(noise: NoiseModel, sample: np.ndarray) -> tuple[NoiseModel, np.ndarray]:
    """Scale each channel's model to the sample's finest differences, and say how sure that is.

    A fall of 10 dB is known to 1 dB only if the variance is known to 3%, which is better than a
    model's fit. The doubt is how far differences of other orders disagree, as a variance. It is
    infinite where noise that is drawn from the model would be unlike the sample's.
    """
    models, doubts, colours = [], [], np.square(noise.colour)
    for c in range(sample.shape[1]):
        model, fitted = noise.channel(c), modelled_variance(noise, sample, c)
        found = np.array([_finest_power(sample[:, c], model, orders) for orders in _ORDERS])
        is_like = fitted / MODEL_SLACK < found[1] < fitted * MODEL_SLACK and found[-1] > 0
        is_like &= not model.shared_t and colours.max() < MODEL_SLACK * colours.min()
        models.append(model.times(math.sqrt(found[1] / fitted)) if is_like else model)
        doubts.append(max(np.ptp(found), _LEAST_DOUBT * found[1]) if is_like else math.inf)
    return NoiseModel.of_channels(models), np.array(doubts)


def modelled_variance(noise: NoiseModel, sample: np.ndarray, channel: int) -> float:
    """Return the mean variance that a model gives one channel of a sample."""
    model = noise.channel(channel)
    return finite_mean(np.array([_variances(model, plane) for plane in sample[:, channel]]))


def are_counts(values: np.ndarray) -> bool:
    """Say whether all that is not missing is a whole number, from 0."""
    known = values[~np.isnan(values)]
    return bool(np.all(np.isfinite(known) & (known >= 0) & (known == known.round())))


def finite_mean(values: np.ndarray) -> float:
    """Return the mean of the finite values, or NaN."""
    known = values[np.isfinite(values)]
    return float(known.mean(dtype=np.float64)) if known.size else math.nan


def _variances(model: NoiseModel, values: np.ndarray) -> np.ndarray:
    """Return the variance at each voxel of a noisy (t, y, x) block, or NaN where it is missing."""
    smooth = ndimage.uniform_filter(_filled(values), (1, 3, 3))
    return np.where(np.isfinite(values), model.variance(smooth), np.nan)


def _filled(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan_to_num(finite_mean(values)))


def _finest_power(planes: np.ndarray, model: NoiseModel, orders: tuple[int, ...]) -> float:
    """Return the variance of noise, shared as the model's, that would give these differences."""
    gain = 1.0
    for axis, order in enumerate(orders):
        taps = np.arange(order + 1)
        weights = special.comb(order, taps) * (-1.0) ** taps
        gain *= weights @ model.sharing.correlation(axis, np.subtract.outer(taps, taps)) @ weights
        with np.errstate(invalid="ignore"):
            planes = np.diff(planes, order, axis + 1)
    return finite_mean(np.square(planes, dtype=float)) / gain
