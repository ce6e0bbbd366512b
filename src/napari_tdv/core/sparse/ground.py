"""The ground under the spots: the resting picture, and where nothing else changes.

A denoiser smears a spot into its result, and the residual then holds only part of it. Against
the resting picture it is whole. Each is fitted to what the other leaves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tdv.core.kernels.blur import blur, gaussian_taps
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.sparse import spots as layers
from napari_tdv.core.sparse.matching import Blob, halo_around, noise_levels, smooth
from napari_tdv.core.sparse.spots import Found, Spots

BLOCKS = 7
"""How many blocks of float32 are held at once."""

_BROAD = 14.0
"""What changes at this σ in pixels, such as flicker and bleaching, is the ground's."""

_ROUNDS = 2
_MOST_COVER = 0.8
"""The spots' sizes follow the ground, so that its step is longer where they cover it: Newton's
method. It is damped by this."""

_LASTING, _POOLED = 4, 6
_BUSY = (2.5, 4.0)
"""What the spots leave is averaged over so many frames, and its power over so many of those means.
The ground begins to count as changing, and then fully does, at these multiples of the noise's."""

_BRIGHT = (40.0, 55.0)
"""From these sizes, in standard errors, a denoiser draws a spot better than a Gaussian does."""

_SMEAR_FRAMES = 3.0
"""A denoiser smears a spot over about this σ in time."""


class Ground(NamedTuple):
    """A stretch's `picture` without its spots, and from 0 to 1 how `still` each pixel is."""

    picture: np.ndarray
    still: np.ndarray


Grounds = Sequence[tuple[slice, Ground]]
"""The frames of a block in runs, each with its ground."""


def halo(spots: Spots) -> tuple[int, int]:
    """Return the frames and pixels beyond which a spot is hardly felt."""
    return 10, round(min(8 + 5 * spots.width + 2 * spots.step, 36))


class Stretch:
    """A (t, y, x) block as a resting picture and spots, which are fitted in turn.

    If a denoiser's `result` is given, it stands in for the picture, and stays as it is.

    Attributes
    ----------
    levels
        The noise's standard deviation.
    """

    def __init__(
        self, block: np.ndarray, noise: NoiseModel, result: np.ndarray | None = None
    ) -> None:
        self.noise, self.resting = noise, result is None
        self._clean = block.mean(axis=0, keepdims=True) if result is None else result
        self.levels = noise_levels(self._clean, noise)
        self._changes = np.subtract(block, self._clean, out=aligned_empty(*block.shape))
        self._changes -= smooth(self._changes, _BROAD)
        self._changes /= self.levels
        self._share = np.zeros((1, *block.shape[1:]), np.float32)  # of the spots in the mean

    def blob(self, width: float) -> Blob:
        """Return the blob of some σ."""
        return Blob.of(width, self._changes.shape, self.noise)

    def scores(self, width: float) -> np.ndarray:
        """Return that blob's scores in what the ground leaves."""
        blob = self.blob(width)
        scores = blob.scores(self._changes)
        return np.add(scores, blob.scores(self._share), out=scores)

    def refit(self, spots: Spots, counting: bool = False) -> Found:
        """Find the spots over the picture so far, and then take them out of it."""
        self._blob = blob = self.blob(spots.width)
        found = layers.find(self.scores(spots.width), self.levels, blob, spots, counting)
        if self.resting:
            self._largest = np.maximum(found.scores.max(axis=0), -found.scores.min(axis=0))
            self._sizes, cover = layers.sizes_and_cover(found, blob)
            share = blob.drawn(self._sizes.mean(axis=0, keepdims=True))
            self._share += (share - self._share) / (1 - _MOST_COVER * cover.mean(axis=0))
        return found

    def ground(self) -> Ground:
        """Return the picture, and where it and the last spots leave only noise."""
        spots = self._blob.drawn(_lasting(self._sizes))
        left = _lasting(self._changes) + self._share - spots
        blob = Blob.of(max(0.7 * self._blob.width, 1), left.shape, self.noise, _LASTING / 3.5)
        power = np.square(blob.scores(left))
        power = smooth(power * np.float32(_LASTING), max(2 * self._blob.width, 3), _POOLED / 3.5)
        largest = ndimage.maximum_filter(self._largest, 2 * round(3 * self._blob.width) + 1)
        still = np.interp(power.max(axis=0), _BUSY, (1, 0)) * np.interp(largest, _BRIGHT, (1, 0))
        return Ground((self._clean - self._share * self.levels)[0], still.astype(np.float32))


def fit_ground(block: np.ndarray, noise: NoiseModel, spots: Spots) -> Ground:
    """Return the ground of a stretch of frames, as a finite (t, y, x) block."""
    stretch = Stretch(block, noise)
    for _ in range(_ROUNDS):
        stretch.refit(spots)
    return stretch.ground()


def separate(
    noisy: np.ndarray, result: np.ndarray, noise: NoiseModel, spots: Spots, grounds: Grounds = ()
) -> np.ndarray:
    """Return the spots of a noisy (t, y, x) block, and take their smear out of its `result`.

    Without `grounds`, the result stays, and the spots are what it lacks of them.
    """
    blob, levels = Blob.of(spots.width, noisy.shape, noise), noise_levels(result, noise)
    residual = np.subtract(noisy, result, out=aligned_empty(*noisy.shape))
    if grounds:
        smear = _smear(result, grounds, spots.width)
        residual += smear
    residual /= levels
    found = layers.find(blob.scores(residual), levels, blob, spots)
    if grounds:
        near = halo_around(found.chances, max(2.5 * spots.width, 3), _SMEAR_FRAMES)
        near *= np.float32(0.5 / gaussian_taps(_SMEAR_FRAMES).max())
        result -= np.multiply(smear, np.clip(near, 0, 1, out=near), out=smear)
        del near, smear
    layer = layers.layer(residual, found, blob, spots)
    return np.multiply(layer, levels, out=layer)


def _smear(result: np.ndarray, grounds: Grounds, width: float) -> np.ndarray:
    """Return what a result holds beyond the resting picture, where only spots change."""
    change = aligned_empty(*result.shape)
    for frames, ground in grounds:
        np.subtract(result[frames], ground.picture, out=change[frames])
    smear = blur(change, 0.5 * width, 0)  # the picture holds noise
    smear -= smooth(change, _BROAD)
    for frames, ground in grounds:
        smear[frames] *= ground.still
    return smear


def _lasting(block: np.ndarray) -> np.ndarray:
    """Return the means of runs of frames. The last run may overlap the one before."""
    starts = np.minimum(np.arange(0, len(block), _LASTING), max(len(block) - _LASTING, 0))
    return np.array([block[start : start + _LASTING].mean(axis=0) for start in starts])
