"""A population of spots, and the layer of them that a residual holds."""

import functools
import math
from typing import NamedTuple

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.jit import kernel
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.sparse.matching import Blob, halo_around, unskewed
from napari_tdv.core.sparse.paths import REACH, follow

SIZES = 2 ** (np.arange(2, 11) / 2)
_SIZE_SPREAD = 0.2
"""Classes of a spot's size, in standard errors of one frame, and each one's relative spread."""

_LENGTHS = np.rint(1.5 * np.hypot(*np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1])) / 1.5
RING_LENGTHS = np.unique(_LENGTHS)
RINGS = np.searchsorted(RING_LENGTHS, _LENGTHS)
"""Steps of about one length make a ring. These are their lengths, and the ring of each step."""

_TEMPERED_FROM = 10.0
"""Larger log odds grow only as their logarithm. A bright spot is then shared between the pixels
around its centre, and not locked to the nearest."""

_SCORE_RANGE, _ENTRIES_A_SCORE = (-4, 64), 64
_OWN_SIZE = 0.3
"""A spot's size is taken to differ from the mean by this share. So only faint ones, which a frame
hardly measures, are drawn towards it."""


class Spots(NamedTuple):
    """What is known of a channel's spots.

    Attributes
    ----------
    width
        Their σ, in pixels.
    sign
        1 if they are bright, and -1 if dark.
    density
        How many there are to a voxel.
    sizes
        The share of them in each of `SIZES`.
    steps
        The chance of a step into each of the rings. What they lack of 1 is the chance of ending.
    """

    width: float
    sign: int
    density: float
    sizes: tuple[float, ...]
    steps: tuple[float, ...]

    @property
    def is_possible(self) -> bool:
        """Whether its chances are chances, and its width one that can be searched for."""
        chances = (self.density, *self.sizes, *self.steps, 1 - sum(self.steps))
        return (
            all(0 < chance <= 1 for chance in chances)
            and abs(self.sign) == 1
            and 0.3 <= self.width <= 8
        )

    @property
    def lasting(self) -> bool:
        """Whether a spot is likelier than not to be seen again in the next frame."""
        return sum(self.steps) > 0.5

    @property
    def size(self) -> float:
        """Their mean size, in standard errors of one frame."""
        return float(SIZES @ self.sizes)

    @property
    def step(self) -> float:
        """The RMS length of their steps, in pixels. It includes some of the error of a place."""
        return math.sqrt(np.average(RING_LENGTHS**2, weights=self.steps))


class Found(NamedTuple):
    """Each voxel's `scores` and `chances` of a spot, and how often each step was taken."""

    scores: np.ndarray
    chances: np.ndarray
    steps: np.ndarray


def find(
    scores: np.ndarray, levels: np.ndarray, blob: Blob, spots: Spots, counting: bool = False
) -> Found:
    """Follow spots through a blob's scores. One picture of `levels` may serve all frames."""
    chances = aligned_empty(*scores.shape)
    line = aligned_empty(scores.shape[2])
    _look_up(scores, levels, spots.sign, blob.skewness, _odds(spots.sizes), chances, line)
    steps = (np.divide(spots.steps, np.bincount(RINGS.ravel()))[RINGS]).astype(np.float32)
    near = max(round(1.5 * spots.width), 1)
    return Found(scores, chances, follow(chances, steps, spots.density, near, counting))


def sizes_and_cover(found: Found, blob: Blob) -> tuple[np.ndarray, np.ndarray]:
    """Return each least-squares size times its chance, and how far spots explain each score.

    Spots that overlap share their scores.
    """
    cover = halo_around(found.chances, math.sqrt(2) * blob.width)
    sizes = np.maximum(cover, 1, out=aligned_empty(*cover.shape))
    cover /= sizes
    np.divide(found.scores, sizes, out=sizes)
    return np.multiply(sizes, found.chances, out=sizes), cover


def layer(residual: np.ndarray, found: Found, blob: Blob, spots: Spots) -> np.ndarray:
    """Return the spots in a residual: Gaussians, and what those miss. It overwrites both inputs."""
    usual = 1 / (1 + (_OWN_SIZE * spots.size) ** 2)
    scores = np.multiply(found.scores, np.float32(1 - usual), out=found.scores)
    scores += np.float32(usual * spots.sign * spots.size)
    sizes, cover = sizes_and_cover(found, blob)
    drawn = blob.drawn(sizes)
    del sizes
    residual -= drawn
    # Half of what they miss: the Gaussians alone are drawn towards each other in time, and would
    # shorten the steps. A blur and the blur of what it took pass a spot nearly whole.
    outline = blur(residual, 0.75 * blob.width, 0)
    outline -= 0.5 * blur(outline, 0.75 * blob.width, 0, out=residual)
    cover *= np.float32(2)
    outline *= np.minimum(cover, 1, out=cover)
    return np.add(drawn, outline, out=drawn)


def log_odds_by_size(scores: np.ndarray) -> np.ndarray:
    """Return the log likelihood ratio of each class of size, as (score, class)."""
    variances, scores = 1 + (_SIZE_SPREAD * SIZES) ** 2, scores[:, None]
    return (scores**2 - (scores - SIZES) ** 2 / variances - np.log(variances)) / 2


@functools.lru_cache(16)
def _odds(sizes: tuple[float, ...]) -> np.ndarray:
    """Return the tempered likelihood ratio, as a table that `_look_up` reads."""
    low, high = _SCORE_RANGE
    squeezed = np.arange(low, high, 1 / _ENTRIES_A_SCORE)
    scores = squeezed / (1 - squeezed.clip(0) / high)
    logs = np.logaddexp.reduce(log_odds_by_size(scores) + np.log(sizes), axis=1)
    logs = np.minimum.accumulate(logs[::-1])[::-1]  # a wide class would favour the far negative
    logs = np.minimum(logs, _TEMPERED_FROM * (1 + np.log(np.maximum(logs / _TEMPERED_FROM, 1))))
    return np.exp(logs.clip(-20, 70)).astype(np.float32)


@kernel
def _look_up(
    scores: np.ndarray,
    levels: np.ndarray,
    sign: int,
    skewness: float,
    table: np.ndarray,
    odds: np.ndarray,
    line: np.ndarray,
) -> None:
    low, high = np.float32(_SCORE_RANGE[0]), np.float32(_SCORE_RANGE[1])
    last, zero, one = np.float32(len(table) - 1), np.float32(0), np.float32(1)
    for t in range(len(scores)):
        for y in range(scores.shape[1]):
            row, level, out = scores[t, y], levels[min(t, len(levels) - 1), y], odds[t, y]
            for x in range(len(row)):
                score = np.float32(sign) * unskewed(row[x], np.float32(skewness) / level[x])
                entry = (score / (one + max(score, zero) / high) - low) * _ENTRIES_A_SCORE
                line[x] = min(entry, last) if entry > zero else zero
            for x in range(len(row)):
                out[x] = table[np.uint32(line[x])]
