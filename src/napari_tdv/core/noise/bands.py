"""Bands: an offset for each row that is new in every frame. Columns are rows, transposed.

A frame is cut into upright strips. A band is the same in all of them, and the scene seldom is, so
at each place and scale of (t, y) the band is read from the strips where the scene has least power.
"""

import numpy as np
from scipy import fft, ndimage

from napari_tdv.core.kernels.regions import whole
from napari_tdv.core.noise.errors import ROUNDING

MEDIAN_SQUARE = 0.455
"""The median of the square of a standard normal variable."""

_STRIP_WIDTH, _MOST_STRIPS = 6, 32
_ROUNDS, _POOLED, _LOWEST_OCTAVE = 3, 3, 1.5
_COARSER, _LEAST_FRAMES = 2.0, 8
"""A scale has its own level if that is this many times the finest's, over this many frames."""

_STRIPS_ALIKE = 3
"""Strips side by side show the same things, so that this many count as one."""

_SCENE_POWER = 3.0
"""What all strips share is taken for the scene where it has this many times the bands' power."""

_LAMP_POWER = 2.0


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
    frames, count, rows = strips.shape
    unit = float(np.abs(strips).max()) or 1.0
    spectra = fft.dctn(strips.swapaxes(0, 1) / np.float32(unit), axes=(1, 2), norm="ortho")
    floor, fine = _variances(spectra[:, frames // 2 :, rows // 2 :], 1)
    bands = np.zeros((frames, rows), np.float32)
    if not floor > ROUNDING**2:
        return bands
    in_time = [np.ones(1), *(np.append(0, octave[1:]) for octave in _octaves(frames))]
    levels = []
    for across_rows in _octaves(rows):
        # Bands that span several rows have more power at coarse scales.
        own = spectra[:, frames // 2 :, 1 + np.flatnonzero(across_rows[1:] > 0.5)]
        level = _variances(own, _STRIPS_ALIKE)[1] if frames >= _LEAST_FRAMES and own.size else 0
        levels.append(max(level if level > _COARSER * fine else fine, ROUNDING * floor))
        for across_time in in_time:
            passed = np.outer(across_time, across_rows).astype(np.float32)
            held, share = whole(passed.shape), np.mean(passed**2)
            if share > ROUNDING:
                details = fft.idctn(spectra[:, *held] * passed, axes=(1, 2), norm="ortho")
                found = _common_part(details, share * floor, share * levels[-1])
                bands[held] += passed * fft.dctn(found, norm="ortho")
    # The frames' means are a lamp's, if they vary more than the bands explain.
    means = spectra[:, frames // 4 :, 0].mean(axis=0)
    lamp = np.mean(means**2) > _LAMP_POWER * (max(levels[:2]) + floor / count)
    bands[: frames if lamp else 1, 0] = 0
    return fft.idctn(bands, norm="ortho") * np.float32(unit)


def _variances(spectra: np.ndarray, alike: float) -> tuple[float, float]:
    """Return the variance of what differs from strip to strip, and of what they all share."""
    common = np.median(spectra, axis=0)
    own, shared = (float(np.median(v**2)) / MEDIAN_SQUARE for v in (spectra - common, common))
    return own, shared - alike * np.pi / 2 * own / len(spectra)


def _octaves(length: int) -> list[np.ndarray]:
    """Return filters whose squares sum to 1, each cut off after the last frequency it passes."""
    count = max(int(np.log2(length / _LOWEST_OCTAVE)), 1)
    places = np.log2(np.maximum(np.arange(length), 1) / length).clip(-count, 0)
    steps = ((places - middle)[places < middle + 1].clip(-1, 1) for middle in range(-count, 1))
    return [np.cos(np.pi / 2 * step) for step in steps if len(step)]


def _common_part(details: np.ndarray, floor: float, level: float) -> np.ndarray:
    """Return the bands in (strip, t, y) details of one scale.

    `floor` is the variance of a strip's noise, and `level` that of the bands.
    """
    bands = details.mean(axis=0) / 2
    for _ in range(_ROUNDS):
        power = ndimage.uniform_filter((details - bands) ** 2, _POOLED, axes=(1, 2))
        trust = floor / np.maximum(power, floor)
        total = trust.sum(axis=0)
        common = (trust * details).sum(axis=0) / total
        scenes_part = 1 - (trust * trust).sum(axis=0) / total
        doubt = floor / total * (1 + (_STRIPS_ALIKE - 1) * scenes_part)
        shared = ndimage.uniform_filter(common**2, _POOLED + 2) - _SCENE_POWER * (level + doubt)
        bands = common * level / (level + doubt + np.maximum(shared, 0))
    return bands


def dark_lines(means: np.ndarray, least_error: float, depth: float, errors: float) -> np.ndarray:
    """Return which rows of (..., t, y) means lie far below those around, both in t and in y."""
    error = np.median(np.abs(np.diff(means, axis=-2))) / np.sqrt(2 * MEDIAN_SQUARE)
    dark = np.ones(means.shape, bool)
    for axis in (-2, -1):
        # Lines may come in twos and threes: a closing bridges them, and leaves a step alone.
        bridged = ndimage.maximum_filter1d(means, 5, axis, mode="mirror")
        bridged = ndimage.minimum_filter1d(bridged, 5, axis, mode="mirror")
        dark &= bridged - means > max(errors * max(error, least_error), depth)
    return dark


def _long_waves(width: int) -> np.ndarray:
    """Return a constant, and cosines of one to two and a half periods, as columns."""
    return fft.idct(np.eye(6, width)[[0, 2, 3, 4, 5]], norm="ortho").T.astype(np.float32)
