"""A patch's local low-rank model, as in PMD: a few footprints, each of which brightens by a trace.

Traces and footprints are fitted in turn, each by projecting the patch on the other and denoising
the result. A footprint holds some of the noise that it was fitted to, which the next projection
would find again. That is taken off (the Onsager term of approximate message passing), so that
components of pure noise die out instead of growing.
"""

import functools
import math

import numpy as np

from napari_tdv.core.lowrank.local import FOUND, Traces, filter_pictures, support
from napari_tdv.core.lowrank.spectra import spectra_of
from napari_tdv.core.noise.sharing import Sharing

_LEAST_ENERGY = 4.0
"""A component with less energy than this many samples of noise is dropped."""

_TURNS = 3


def factorise(
    change: np.ndarray, skew: np.ndarray, sharing: Sharing, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Denoise a (t, y, x) patch whose pixels have mean 0, and noise of level 1.

    Parameters
    ----------
    change : ndarray
        float32.
    skew : ndarray
        For each pixel, how much its variance grows with its value; for counts, also its skewness.
    sharing : Sharing
        The noise's correlation.
    most : int
        The most components.

    Returns
    -------
    traces, footprints : ndarray
        The (t, pixel) matrix is ``traces.T @ footprints``.
    """
    time, space = spectra_of(change.shape[:1], sharing), spectra_of(change.shape[1:], sharing)
    matrix, rank = change.reshape(len(change), -1), min(most, len(change) // 2)

    def traces_of(footprints: np.ndarray, onsager: np.ndarray | float) -> Traces:
        growth = space.colour(footprints) * skew.ravel() @ np.square(footprints).T
        return Traces(time.whiten(space.whiten(footprints) @ matrix.T), onsager, growth, time)

    footprints = _blobs(space.shape, most)
    found = traces_of(footprints, 0.0)
    for last in (False, True):
        estimate, divergence = found.rough()
        mix = _components(estimate, footprints, rank)
        traces = mix @ estimate

        seen = space.whiten(time.whiten(traces) @ matrix) - mix @ (divergence * footprints)
        estimate, gains = space.wiener(seen)
        inside = support(estimate, gains, space.shape)
        if last:
            estimate = filter_pictures(seen, estimate, np.ones(space.shape, np.float32))
        estimate *= inside
        divergence = (gains.sum(axis=1) * inside.mean(axis=1))[:, np.newaxis]
        mix = _components(estimate, traces, rank)
        footprints = mix @ estimate
        if not len(footprints):
            return np.empty((0, len(change)), np.float32), footprints
        found = traces_of(footprints, mix @ (divergence * traces))
    traces, footprints = time.colour(found.fine()), space.colour(footprints)
    # A footprint that shows in one frame is blurred. If plain to see, it is left as an outlier.
    peaks, heights = (np.square(rows).max(axis=1) for rows in (traces, footprints))
    kept = (2 * peaks < np.square(traces).sum(axis=1)) | (peaks * heights < FOUND)
    return traces[kept], footprints[kept]


@functools.lru_cache(32)
def _blobs(shape: tuple[int, ...], count: int) -> np.ndarray:
    """Return about so many overlapping Gaussians of length 1, as a first guess at the cells."""
    side, lines = math.isqrt(count), []
    for length in shape:
        places = (np.arange(length, dtype=np.float32) + 0.5) * min(side / length, 1) - 0.5
        lines.append(np.exp(-2 * (places - np.arange(min(side, length), dtype="f4")[:, None]) ** 2))
    return np.kron(*(line / np.linalg.norm(line, axis=1, keepdims=True) for line in lines))


def _components(rows: np.ndarray, partners: np.ndarray, most: int) -> np.ndarray:
    """Return the mixtures of some rows that are orthonormal, with about one cell to each.

    They are the principal components, rotated until their `partners` on the other side of the
    model are sparse: by Newton steps on Σ log(least energy + activity²), for all pairs at once.
    """
    gram = rows @ rows.T
    energies, directions = np.linalg.eigh(gram.astype(np.float64))
    least = max(_LEAST_ENERGY, 1e-6 * energies.max(initial=0))  # below that lies rounding
    kept = np.flatnonzero(energies > least)[::-1][:most]
    mix = (directions[:, kept] / np.sqrt(energies[kept])).T.astype(np.float32)
    activity, identity = mix @ gram @ partners, np.eye(len(mix), dtype=np.float32)
    for _ in range(_TURNS * (len(mix) > 1)):
        squares = np.square(activity)
        weights = 1 / (_LEAST_ENERGY + squares)
        slope, bend = (activity * weights) @ activity.T, weights @ squares.T
        own = np.add.outer(bend.diagonal(), bend.diagonal())
        angles = (slope - slope.T) / np.maximum(bend + bend.T - own, 0.05 * own + 1e-3)
        half = np.clip(angles, -0.5, 0.5) / 2
        turn = np.linalg.solve(identity + half, identity - half)  # Cayley: exactly orthogonal
        activity, mix = turn @ activity, turn @ mix
    return mix
