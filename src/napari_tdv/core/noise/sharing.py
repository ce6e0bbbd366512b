"""Noise that neighbours share, along t, y and x apart.

Along each axis, voxels k apart have the correlation ``shared ** k ** falloff``. A falloff of 1 is
what a running average or a slow amplifier makes, and one of 2 is a Gaussian blur.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

MOST_SHARED = 0.95
_LAGS = np.arange(-64, 65)
_SHARES = np.arange(0, 0.91, 0.01).round(2)
_FALLOFFS = (1.0, 1.25, 1.5, 1.75, 2.0)

_FELT_SCALES = (1.0, 1.0)
"""The solver feels the noise about as a blur of this many pixels and frames does."""


class Sharing(NamedTuple):
    """The correlation of next neighbours along each axis, and how it falls beyond them."""

    t: float = 0.0
    y: float = 0.0
    x: float = 0.0
    falloff: float = 1.0

    @property
    def white(self) -> bool:
        """Whether nothing is shared."""
        return not (self.t or self.y or self.x)

    def correlation(self, axis: int, lags: npt.ArrayLike) -> np.ndarray:
        """Return the correlation of voxels this far apart, on axis 0, 1 or 2 of (t, y, x)."""
        return _correlation(self[axis], self.falloff, lags)

    def power(self, axis: int, frequencies: npt.ArrayLike) -> np.ndarray:
        """Return the power at these cycles a voxel, over that of white noise of the same level.

        The power at a frequency of (t, y, x) is the product of the three axes'.
        """
        waves = np.cos(2 * np.pi * np.multiply.outer(frequencies, _LAGS))
        return np.maximum(waves @ self.correlation(axis, _LAGS), 0)

    def cosine_power(self, shape: Sequence[int]) -> np.ndarray:
        """Return the same for each coefficient of a (t, y, x) patch's cosine transform."""
        t, y, x = (_cosine_power(n, self[axis], self.falloff) for axis, n in enumerate(shape))
        return t[:, None, None] * y[:, None] * x

    def under_blur(self, space: float, time: float) -> float:
        """Return how many times more of this noise than of white a Gaussian blur leaves."""
        variances = (
            np.exp(-((_LAGS / (2 * max(scale, 1e-3))) ** 2)) @ self.correlation(axis, _LAGS)
            for axis, scale in enumerate((time, space, space))
        )
        return float(np.sqrt(np.prod(list(variances))))

    @property
    def felt(self) -> float:
        """How many times stronger than white noise of the same level it is to the solver."""
        return self.under_blur(*_FELT_SCALES)

    def imposed_on(self, white: np.ndarray) -> np.ndarray:
        """Return a (t, y, x) block of white noise with this shape, and its level unchanged."""
        for axis, length in enumerate(() if self.white else white.shape):
            lags = np.subtract.outer(np.arange(length), np.arange(length))
            powers, modes = np.linalg.eigh(self.correlation(axis, lags))
            root = modes * np.sqrt(powers.clip(0)) @ modes.T
            white = np.moveaxis(np.tensordot(root, white, (1, axis)), 0, axis)
        return np.ascontiguousarray(white, np.float32)


def fit_sharing(profiles: Sequence[np.ndarray | None]) -> Sharing:
    """Fit the power of the cosine coefficients along t, y and x. None stands for a white axis.

    The first coefficient in time holds the scene, and is not used.
    """
    fits = []
    for falloff in _FALLOFFS:
        shares, match = [0.0, 0.0, 0.0], 0.0
        for axis, profile in enumerate(profiles):
            if profile is not None:
                first = int(axis == 0)
                seen, models = np.sqrt(profile[first:]), _table(len(profile), falloff)[:, first:]
                cosines = models @ seen / np.linalg.norm(models, axis=1) / np.linalg.norm(seen)
                shares[axis], match = float(_SHARES[cosines.argmax()]), match + cosines.max()
        fits.append((match, Sharing(*shares, falloff)))  # type: ignore[call-arg]
    return max(fits, key=lambda fit: fit[0])[1]


@functools.cache
def cosine_basis(length: int) -> np.ndarray:
    """Return the orthonormal cosine transform, a row a frequency."""
    frequency, place = np.ogrid[:length, :length]
    basis = np.cos(np.pi * frequency * (place + 0.5) / length)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def _correlation(shared: npt.ArrayLike, falloff: float, lags: npt.ArrayLike) -> np.ndarray:
    return np.power.outer(shared, np.abs(lags) ** float(falloff))


def _cosine_power(length: int, shared: npt.ArrayLike, falloff: float) -> np.ndarray:
    basis, lags = cosine_basis(length), np.subtract.outer(np.arange(length), np.arange(length))
    return ((basis @ _correlation(shared, falloff, lags)) * basis).sum(axis=-1).clip(0)


@functools.cache
def _table(length: int, falloff: float) -> np.ndarray:
    return np.sqrt(_cosine_power(length, _SHARES, falloff))
