"""Bands: an offset for each row that is new in every frame. Columns are rows, transposed.

A frame is cut into upright strips. A band is the same in all of them, and the scene seldom is, so
at each frequency of (t, y) the band is read from the strips in which the scene has least power.
"""

import numpy as np
from scipy import fft, ndimage

MEDIAN_SQUARE = 0.455
"""The median of the square of a standard normal variable."""

LEAST_SIDE = 16
_STRIP_WIDTH, _MOST_STRIPS = 6, 32
_ROUNDS = 3
_STILL_FREQUENCIES = 2
"""The scene's power falls so steeply over these first frequencies in time that none is pooled."""

_POOLED = (3, 9)
_SCENE_POWER = 1.7
"""What all strips share is taken for the scene where it has this many times the bands' power."""

_LAMP_POWER = 2.0
_DARK_ERRORS = 7.0


def prominence(pictures: np.ndarray) -> float:
    """Return how much more power level stripes have than nearly level ones, in (..., y, x).

    It is the lesser of a median over the rows, which a few long edges do not move, and one over
    their frequencies, which a grating does not move.
    """
    profiles = np.diff(pictures @ _long_waves(pictures.shape[-1]), axis=-2)
    taper, ratios = np.hanning(profiles.shape[-2])[:, np.newaxis], []
    for values in (profiles, fft.dct(profiles * taper, axis=-2)):
        level, others = np.median(np.abs(values[..., 0])), np.median(np.abs(values[..., 1:]))
        ratios.append(float(level / others) ** 2 if others else 0.0)
    return min(ratios)


def renewal(steps: np.ndarray) -> float:
    """Return how often a row's step in (n, t, y, x) turns back at the next frame.

    It is 2/3 for what is new in every frame, and under 1/2 for what moves smoothly.
    """
    rises = np.diff(steps.mean(axis=3), axis=2) > 0
    return float(np.mean(rises[:, 1:] != rises[:, :-1]))


def strip_means(frames: np.ndarray) -> np.ndarray:
    """Return the mean of each row in each strip, as (t, strip, y)."""
    count = min(max(frames.shape[2] // _STRIP_WIDTH, 1), _MOST_STRIPS)
    return part_means(frames, count, axis=2).swapaxes(1, 2)


def part_means(values: np.ndarray, count: int, axis: int) -> np.ndarray:
    """Cut an axis into about equal parts, and return their means."""
    length = values.shape[axis]
    members = np.arange(length)[:, np.newaxis] * count // length == np.arange(count)
    weights = (members / members.sum(axis=0)).astype(values.dtype)
    return (values.swapaxes(axis, -1) @ weights).swapaxes(axis, -1)


def estimate_bands(strips: np.ndarray) -> np.ndarray:
    """Return the (t, y) offsets that are likeliest, given the `strip_means` of some frames."""
    spectra = fft.dctn(strips.swapaxes(0, 1).astype(np.float64), axes=(1, 2), norm="ortho")
    quick = np.s_[..., len(strips) // 2 :, strips.shape[2] // 2 :]
    common = np.median(spectra, axis=0)
    floor = np.median((spectra - common)[quick] ** 2) / MEDIAN_SQUARE
    if not floor > 0:
        return np.zeros(common.shape, np.float32)
    bands, doubt = common, np.zeros(1)
    for _ in range(_ROUNDS):
        trust = 1 / np.maximum(_pooled((spectra - bands) ** 2) + doubt, floor)
        doubt = 1 / trust.sum(axis=0)
        common = (trust * spectra).sum(axis=0) * doubt
        level = max(np.median(common[quick] ** 2) / MEDIAN_SQUARE - np.median(doubt[quick]), 0)
        scene = np.maximum(_pooled(common**2) - _SCENE_POWER * (level + doubt), 0)
        # The frames' means are a lamp's, if they vary more than the bands explain.
        means = ndimage.uniform_filter1d(common[:, 0] ** 2, 2 * _POOLED[1], mode="mirror")
        lamp = np.mean(common[len(common) // 4 :, 0] ** 2) > _LAMP_POWER * (
            level + doubt[:, 0].mean()
        )
        scene[:, 0] = np.inf if lamp else np.maximum(means - _SCENE_POWER * level, scene[:, 0])
        share = level / (level + doubt + scene)
        bands, doubt = share * common, level * (1 - share)
    bands[0, 0] = 0
    return fft.idctn(bands, norm="ortho").astype(np.float32)


def dark_lines(means: np.ndarray, least_error: float, errors: float = _DARK_ERRORS) -> np.ndarray:
    """Return which rows of (..., t, y) means lie far below those around, both in t and in y."""
    error = np.median(np.abs(np.diff(means, axis=-2))) / np.sqrt(2 * MEDIAN_SQUARE)
    dark = np.ones(means.shape, bool)
    for axis in (-2, -1):
        # Lines may come in twos and threes: a closing bridges them, and leaves a step alone.
        bridged = ndimage.maximum_filter1d(means, 5, axis, mode="mirror")
        bridged = ndimage.minimum_filter1d(bridged, 5, axis, mode="mirror")
        dark &= bridged - means > errors * max(error, least_error)
    return dark


def _long_waves(width: int) -> np.ndarray:
    """Return a constant, and cosines of one to two and a half periods, as columns."""
    return fft.idct(np.eye(6, width)[[0, 2, 3, 4, 5]], norm="ortho").T.astype(np.float32)


def _pooled(power: np.ndarray) -> np.ndarray:
    """Average (..., t, y) powers over neighbouring frequencies."""
    power = ndimage.uniform_filter1d(power, _POOLED[1], axis=-1)
    moving = power[..., _STILL_FREQUENCIES:, :]
    moving[...] = ndimage.uniform_filter1d(moving, _POOLED[0], axis=-2)
    return power
