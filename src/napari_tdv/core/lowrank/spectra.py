"""Whitening and empirical Wiener filtering in the DCT, of traces (t,) and of footprints (y, x).

Arrays have a row for each component.
"""

import functools

import numpy as np
from scipy import fft

from napari_tdv.core.noise.errors import LIKELY
from napari_tdv.core.noise.sharing import Sharing, cosine_basis

_BANDS = 14
_EVEN_BELOW = 4.0
"""Bands widen with frequency, from about this coefficient on."""

_LEAST_POWER = 0.05
"""Where correlated noise has less power than this, rounding and aliasing are what is left."""


class Spectra:
    """The DCT of one shape, with the noise's power in each coefficient."""

    def __init__(self, shape: tuple[int, ...], sharing: Sharing) -> None:
        self.shape = shape
        axes = (0,) if len(shape) == 1 else (1, 2)
        self._bases = [cosine_basis(length).astype(np.float32) for length in shape if shape[1:]]
        rates = [np.arange(length) / length for length in shape]
        powers = [sharing.power(axis, rate / 2) for axis, rate in zip(axes, rates, strict=True)]
        power = functools.reduce(np.multiply.outer, powers).ravel().clip(_LEAST_POWER)
        self.power = power.astype(np.float32)
        frequency = np.sqrt(functools.reduce(np.add.outer, [r**2 for r in rates])).ravel()
        place = np.log(frequency + _EVEN_BELOW / max(shape))
        count = min(_BANDS, max(len(place) // 2, 2))
        place = (place - place.min()) / max(np.ptp(place), 1e-9) * (count - 1)
        bands = np.maximum(1 - np.abs(place[:, np.newaxis] - np.arange(count)), 0)
        self._bands = bands[:, bands.any(axis=0)].astype(np.float32)
        self._members = self._bands.sum(axis=0)
        self._band_noise = self.power @ self._bands / self._members

    def whiten(self, rows: np.ndarray, exponent: float = -0.5) -> np.ndarray:
        """Make the noise of some rows white. The filter is its own adjoint."""
        if (self.power == 1).all():
            return rows
        return self.idct(self.dct(rows) * self.power**exponent)

    def colour(self, rows: np.ndarray) -> np.ndarray:
        """Invert `whiten`."""
        return self.whiten(rows, 0.5)

    def dct(self, rows: np.ndarray) -> np.ndarray:
        """Return the orthonormal DCT of each row."""
        return sandwich(rows, *self._bases) if self._bases else fft.dct(rows, norm="ortho")

    def idct(self, rows: np.ndarray) -> np.ndarray:
        """Invert `dct`."""
        bases = [basis.T for basis in self._bases]
        return sandwich(rows, *bases) if bases else fft.idct(rows, norm="ortho")

    def gains(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the Wiener filter of each whitened row, from its own power in bands."""
        power = np.square(coefficients) * self.power @ self._bands / self._members
        signal = np.maximum(power - self._band_noise * (1 + LIKELY / np.sqrt(self._members)), 0)
        gains = signal / (signal + self._band_noise) @ self._bands.T
        # Within a band, a coefficient with more noise than the others keeps less.
        return gains / (gains + (1 - gains) * (self.power / (self._bands @ self._band_noise)))

    def wiener(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whitened rows after their Wiener filters, and those filters' gains."""
        gains = self.gains(coefficients := self.dct(rows))
        return self.idct(coefficients * gains), gains


spectra_of = functools.lru_cache(32)(Spectra)


def sandwich(pictures: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ picture @ right.T`` for each of (n, pixel) pictures, as (n, pixel)."""
    half = (pictures.reshape(-1, right.shape[1]) @ right.T).reshape(-1, left.shape[1], len(right))
    return (left @ half).reshape(len(half), len(left) * len(right))
