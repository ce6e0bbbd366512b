"""Matched filters for Gaussian blobs in a (t, y, x) residual that is in units of its noise."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tdv.core.kernels.blur import blur, gaussian_taps
from napari_tdv.core.kernels.halving import doubled, halved, halved_scale
from napari_tdv.core.kernels.jit import inline
from napari_tdv.core.noise.model import NoiseModel

_LEVEL_SCALE = 1.0
"""The noise's level is read under this blur, since an estimate of few photons is rough."""

_HALVED_FROM = 3.0


class Blob(NamedTuple):
    """A Gaussian of some σ in pixels, in frames of one size and one kind of noise.

    Attributes
    ----------
    inverse_errors
        A picture of 1 over what the Gaussian leaves of the noise. It leaves more at the borders.
    shared
        How many times more that is than it leaves of white noise.
    skewness
        That of what it leaves, where the noise's level is 1.
    """

    width: float
    inverse_errors: np.ndarray
    shared: float
    skewness: float

    @classmethod
    def of(cls, width: float, shape: tuple[int, ...], noise: NoiseModel, time: float = 0) -> "Blob":
        """Return the blob for blocks of this shape. `time` is its σ in frames, if it lasts."""
        shared = noise.correlation if noise.sharing.white else noise.sharing.under_blur(width, time)
        rows, columns = (inverse_errors(length, width) for length in shape[-2:])
        picture = np.outer(rows, columns / np.float32(shared))
        return cls(width, picture, shared, noise.gain * skewness(gaussian_taps(width)) ** 2)

    def scores(self, residual: np.ndarray) -> np.ndarray:
        """Return the least-squares size of a blob at each voxel, in standard errors."""
        scores = blur(residual, self.width, 0)
        scores *= self.inverse_errors
        return scores

    def drawn(self, sizes: np.ndarray) -> np.ndarray:
        """Return the sum of blobs of these sizes, which are overwritten."""
        sizes *= self.inverse_errors * np.float32(self.shared**2)
        return blur(sizes, self.width, 0)


def noise_levels(clean: np.ndarray, noise: NoiseModel) -> np.ndarray:
    """Return the noise's standard deviation at each voxel of a nearly clean block."""
    gain, offset, least = noise.line
    levels = blur(clean, _LEVEL_SCALE if gain else 0, 0)
    levels *= gain
    levels += offset
    return np.sqrt(np.maximum(levels, least, out=levels), out=levels)


def smooth(block: np.ndarray, space: float, time: float = 0) -> np.ndarray:
    """Return what `blur` does, nearly. A wide blur is taken at a lower resolution."""
    if space < _HALVED_FROM:
        return blur(block, space, time)
    return doubled(smooth(halved(block), halved_scale(space), time), block.shape)


def halo_around(chances: np.ndarray, scale: float, time: float = 0) -> np.ndarray:
    """Return the sum of Gaussians of this σ, each as high as its voxel's chance."""
    spread = smooth(chances, scale, time)
    spread *= np.float32(1 / gaussian_taps(scale).max() ** 2)
    return spread


@functools.lru_cache(256)
def inverse_errors(length: int, scale: float) -> np.ndarray:
    """Return 1 over what a blur leaves of white noise along an axis. Mirrored ends keep more."""
    taps = gaussian_taps(scale)
    short = min(length, 2 * len(taps))
    errors = np.linalg.norm(ndimage.correlate1d(np.eye(short), taps, axis=0), axis=1)
    errors = np.insert(errors, short // 2, np.full(length - short, errors[short // 2]))
    return (1 / errors).astype(np.float32)


def skewness(taps: np.ndarray) -> float:
    """Return what a filter along one axis leaves of the skewness of independent noise."""
    return float(np.sum(taps**3) / np.sum(taps**2) ** 1.5)


@inline
def level_at(clean: float, line: tuple[float, float, float]) -> float:
    """Return the noise's standard deviation at a value, given the terms of `NoiseModel.line`."""
    return np.sqrt(max(line[0] * clean + line[1], line[2]))


@inline
def unskewed(score: float, skew: float) -> float:
    """Return the Gaussian score that is as rare. Few photons have a long tail, as a square has."""
    one = np.float32(1)
    tail = max(np.float32(2 / 3) * skew * score, np.float32(0))
    return (score + score) / (one + np.sqrt(one + tail))
