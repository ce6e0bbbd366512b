"""The one estimate of the error, by which every choice is made and every weight is fitted.

It is Recorrupted-to-Recorrupted. Noise like the video's own is added to a window to make one copy,
and taken off to make another, so that the two have independent noise. What is made of the first
is then as close to the truth as it is to the second, but for a constant.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.methods.block import centred
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.alignment import moved, pooled, steps_between, unexplained
from napari_tdv.core.noise.errors import LIKELY
from napari_tdv.pipeline.blocks.source import Poll
from napari_tdv.pipeline.blocks.workers import run_all
from napari_tdv.pipeline.planning.sample import typical_value
from napari_tdv.pipeline.planning.windows import Window

ADDED = 0.5
"""The level of the added noise. Less is closer to the video, and gives a noisier score."""

_RIDGE = 0.005
"""Weights are drawn towards 0 by this share of their regressor's energy. Large weights that cancel
in the windows would not cancel in the rest of the video."""


class Estimate(NamedTuple):
    """A mean, and its standard error."""

    mean: float
    error: float

    def above(self, value: float = 0.0) -> bool:
        """Return whether it is certainly more than a value."""
        return self.mean - LIKELY * self.error > value

    def below(self, value: float = 0.0) -> bool:
        """Return whether it is certainly less than a value."""
        return self.mean + LIKELY * self.error < value


class Pair(NamedTuple):
    """A (z, c, t, y, x) copy to denoise, one to score on, and what each squared error counts."""

    given: np.ndarray
    held_out: np.ndarray
    weight: np.ndarray


class Risk(NamedTuple):
    """Pairs of copies of some windows, on which candidates are scored.

    Errors are mean squares, in units of the noise's variance at a typical brightness.

    Attributes
    ----------
    parameters
        Those that denoise the given copies: centred, at a strength of 1, and for their noise.
    """

    pairs: list[Pair]
    parameters: Parameters
    poll: Poll

    @classmethod
    def of(
        cls, windows: Sequence[Window], chosen: Parameters, poll: Poll, antithetic: bool = False
    ) -> "Risk":
        """Recorrupt some windows of channels that have these parameters.

        If `antithetic`, each plane comes again with the added noise negated. That takes twice as
        long, and cancels most of what the added noise does to a small difference.
        """
        noise = chosen.noise.less(chosen.centre)

        def recorrupted(window: Window, _: Tick) -> Pair:
            random = np.random.default_rng([part.start for part in window.region])
            values = np.array([centred(plane, chosen.centre) for plane in window.values])
            added = np.array([noise.simulate(plane, random) for plane in values])
            for place in np.ndindex(values.shape[:2]):
                added[place] *= _underrated(values[place], added[place])
            weight, inner = np.zeros_like(values), (window.inner[0], slice(None), *window.inner[1:])
            weight[inner] = np.isfinite(window.values[inner])
            if antithetic:
                values, weight = np.concatenate([values] * 2), np.concatenate([weight] * 2)
                added = np.concatenate([added, -added])
            weight *= np.float32(window.share / max(weight.sum(), 1) / np.mean(noise.std) ** 2)
            return Pair(values + ADDED * added, values - added / ADDED, weight)

        for window in windows:
            window.values  # noqa: B018 (read here, since the reading polls)
        pairs = run_all([functools.partial(recorrupted, w) for w in windows], lambda _: poll())
        louder, centre = math.hypot(1, ADDED), (0.0,) * noise.channels
        trial = replace(chosen, noise=noise.times(louder), centre=centre, strength=1.0)
        return cls(pairs, replace(trial, eta=chosen.eta / louder), poll)

    def run(self, denoiser: Callable[[np.ndarray, Tick], np.ndarray]) -> list[np.ndarray]:
        """Return a candidate: what a denoiser of (c, t, y, x) blocks makes of each given copy."""
        tasks = [functools.partial(denoiser, plane) for pair in self.pairs for plane in pair.given]
        results = iter(run_all(tasks, lambda _: self.poll()))
        return [np.array([next(results) for _ in pair.given]) for pair in self.pairs]

    def gain(self, before: Sequence[np.ndarray], after: Sequence[np.ndarray]) -> Estimate:
        """Return by how much the second of two candidates has the lower error."""
        mean = variance = 0.0
        for (_, held_out, weight), old, new in zip(self.pairs, before, after, strict=True):
            gains = (weight * (new - old) * (2 * held_out - old - new)).sum(axis=0).ravel()
            mean, variance = mean + float(gains.sum()), variance + float(gains @ gains)
        return Estimate(mean, math.sqrt(variance) * self._correlation)

    def share(self, before: Sequence[np.ndarray], after: Sequence[np.ndarray]) -> Estimate:
        """Return how much of the way from one candidate to another it is best to go."""
        moment = variance = energy = 0.0
        for (_, held_out, weight), old, new in zip(self.pairs, before, after, strict=True):
            weighted = weight * (new - old)
            moments = (weighted * (held_out - old)).sum(axis=0, dtype=float).ravel()
            moment, variance = moment + moments.sum(), variance + moments @ moments
            energy += np.sum(weighted * (new - old), dtype=float) + 1e-30
        return Estimate(moment / energy, math.sqrt(variance) * self._correlation / energy)

    def passed(self, denoiser: Callable[[np.ndarray, Tick], np.ndarray]) -> float:
        """Return the share of the noise's variance that a denoiser lets through."""
        quiet = 1 + ADDED**2
        plain = [p._replace(given=(p.given + ADDED**2 * p.held_out) / quiet) for p in self.pairs]
        results = self.run(denoiser), self._replace(pairs=plain).run(denoiser)
        changes = (p.weight * (a - b) ** 2 for p, a, b in zip(self.pairs, *results, strict=True))
        return float(sum(change.sum() for change in changes)) / ADDED**2

    def regress(
        self,
        trial: Callable[[np.ndarray, Tick], Iterable[tuple[np.ndarray, np.ndarray]]],
        usual: float,
    ) -> tuple[np.ndarray, Estimate]:
        """Return the best weights for what is added to a candidate, and their gain.

        The weights are usually of a given size. The gain is cross-validated: each half of each
        window is scored with the weights that the others give.

        `trial` takes a given copy. For each of its planes and channels in turn, it yields the
        (t, y, x) candidate and its (regressor, t, y, x) regressors.
        """

        def products(pair: Pair, tick: Tick) -> np.ndarray:
            sums, places = [], np.ndindex(pair.given.shape[:2])
            for place, (base, regressors) in zip(places, trial(pair.given, tick), strict=True):
                root = np.sqrt(pair.weight[place])
                miss = (pair.held_out[place] - base) * root
                rows = np.concatenate([regressors * root, [miss, miss * root]])
                halves = (h.reshape(len(rows), -1) for h in np.array_split(rows, 2, axis=2))
                sums.append([half @ half.T for half in halves])
            return np.sum(sums, axis=0, dtype=float)

        tasks = [functools.partial(products, pair) for pair in self.pairs]
        parts = np.concatenate(run_all(tasks, lambda _: self.poll()))
        variances = parts[:, -1, -1] / (sum(p.weight.sum() for p in self.pairs) / len(parts))
        grams, moments = parts[:, :-2, :-2], parts[:, -2, :-2]
        return _ridge(grams, moments, variances * self._correlation**2, usual)

    @property
    def _correlation(self) -> float:
        return float(np.mean(self.parameters.noise.correlation))


def fleeting_share(blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> Estimate:
    """Return the share of what a candidate removes that does not recur in the next frame.

    `blocks` are pairs of a (t, y, x) block and its candidate. The copy to score on is each frame's
    successor, registered to it (Noise2Noise), so this needs no model of the noise or of a fault.
    At 1 only noise is removed, and below a half the candidate is worse than the block. Places
    that the next frame predicts badly count less.
    """
    sums = [np.zeros((2, 0))]
    for block, candidate in (pair for pair in blocks if len(pair[0]) > 1):
        known, centre = np.isfinite(block) & np.isfinite(candidate), (typical_value([block]),)
        given, cleaned = (centred(values[np.newaxis], centre)[0] for values in (block, candidate))
        given, cleaned = (values / np.float32(given.std() or 1) for values in (given, cleaned))
        held_out = np.where(
            known[1:] & known[:-1], moved(given[1:], steps_between(cleaned)), np.nan
        )
        before = unexplained(given[:-1] - held_out, cleaned[:-1])
        scored = np.isfinite(before)
        removed, before = (np.where(scored, part, 0) for part in ((given - cleaned)[:-1], before))
        misses = pooled(before**2 + (before - removed) ** 2) / (pooled(scored) + 1e-9)
        weighted = removed / (misses + 1e-12)
        sums.append(np.sum([weighted * before, weighted * removed], axis=(2, 3), dtype=float))
    moments, energies = np.hstack(sums)
    if np.count_nonzero(energies) < 2:
        return Estimate(0.5, math.inf)
    share = moments.sum() / energies.sum()
    return Estimate(share, float(np.linalg.norm(moments - share * energies) / energies.sum()))


def _underrated(values: np.ndarray, simulated: np.ndarray) -> np.ndarray | float:
    """Return how many times stronger than simulated a long block's noise certainly is, by pixel.

    Noise that the model misses would pass for signal. The finest grain is all noise.
    """
    if len(values) < 64 or min(values.shape) < 3:
        return 1.0

    def grain(block: np.ndarray) -> np.ndarray:
        for axis in range(3):
            block = np.diff(block, 2, axis)
        power = np.pad(np.square(block).mean(axis=0), 1, "edge")
        return blur(power[np.newaxis], 2, 0) + np.float32(1e-30)

    ratio = grain(values) / grain(simulated) * (1 - LIKELY / math.sqrt(len(values)))
    return np.sqrt(ratio.clip(1, 4))


def _ridge(
    grams: np.ndarray, moments: np.ndarray, variances: np.ndarray, usual: float
) -> tuple[np.ndarray, Estimate]:
    gram, moment = grams.sum(axis=0), moments.sum(axis=0)
    gram += np.diag(_RIDGE * gram.diagonal() + variances.mean() / usual**2 + 1e-30)
    gain = variance = 0.0
    for own_gram, own_moment, noise in zip(grams, moments, variances, strict=True):
        others = np.linalg.solve(gram - own_gram, moment - own_moment)
        change = others @ own_gram @ others
        gain += 2 * others @ own_moment - change
        variance += 4 * noise * max(change, 0)
    return np.linalg.solve(gram, moment), Estimate(gain, math.sqrt(variance))
