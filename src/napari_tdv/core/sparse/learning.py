"""Learning a recording's spots from a few windows of it, by expectation maximisation."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_tdv.core.noise.errors import CERTAIN, PLAIN
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.sparse import spots as layers
from napari_tdv.core.sparse.ground import Ground, Stretch
from napari_tdv.core.sparse.spots import RING_LENGTHS, RINGS, SIZES, Found, Spots

Each = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Does what `map` does, perhaps on several threads."""

_WIDTHS = (0.7, 1.15, 1.9, 3.1)
"""Spots are looked for at these σ."""

_WIDTH_RANGE, _WIDER = (0.6, 3.6), 1.2

_ROUNDS = 7
_HASTE = 1.5
"""The steps and the width change by this power of what EM asks: it is slow for faint spots."""

_MOST_STAYING = 0.97
"""A spot is believed no likelier than this to last a frame, so that new ones can always begin."""

_WIDER_THAN_NOISE = 0.95
"""The tail of a detector's noise also skews the scores. Spots last, or else have a larger σ than
this, in pixels of white noise."""

_MOVING = 0.55
"""Things whose steps are a smaller share of their width stay in place, and are the ground."""

_LEAST_SPOTS = 20
_CHECKED, HOPELESS = 3, 0.3
"""After this round, learning ends if this share of the spots lie where the ground changes. It ends
after the first if twice as many do."""


def learn(stretches: Sequence[Stretch], each: Each = map) -> tuple[Spots | None, float]:
    """Learn the spots in some stretches.

    Returns
    -------
    Spots or None
        None if nothing suggests any.
    float
        The share of them that lie where a resting picture does not explain the ground. Learning
        ends early if that is much.
    """
    spots, busy = _first_guess(stretches, each), 0.0
    for done in range(1, _ROUNDS + 1):
        if spots is None:
            break
        found = list(each(functools.partial(Stretch.refit, spots=spots, counting=True), stretches))
        spots = _updated(spots, found)
        if spots and done in (1, _CHECKED, _ROUNDS) and stretches[0].resting:
            stays = done > 1 and spots.step <= _MOVING * spots.width
            busy = 1.0 if stays else _busy_share(each(Stretch.ground, stretches), found)
            if busy > HOPELESS * (1 + (done == 1)):
                return spots, busy
        if spots and done % 2 == 0:
            spots = spots._replace(width=_better_width(stretches, found, spots.width, each))
    return spots if spots and not _is_noise(spots, stretches[0]) else None, busy


def spottiness(block: np.ndarray, noise: NoiseModel, window: Sequence[int]) -> np.ndarray:
    """Return how a (t, y, x) block's scores are skewed, by width and by a window's first pixel.

    That of a longer block is the sum of its parts'.
    """
    stretch, skews = Stretch(block, noise), []
    for width in _WIDTHS[1:3]:
        scores = stretch.scores(width)
        # A cell's flash must not outweigh many spots.
        np.minimum(np.maximum(scores, -CERTAIN, out=scores), CERTAIN, out=scores)
        sums = np.einsum("tyx,tyx,tyx->yx", scores, scores, scores) / width
        skews.append(ndimage.uniform_filter(sums, window, origin=[-(n // 2) for n in window]))
    return np.array(skews)[:, : 1 - window[0] or None, : 1 - window[1] or None]


def usual_spots(width: float, sign: int) -> Spots:
    """Return the population from which learning starts: mostly faint, with steps of any length."""
    steps = np.bincount(RINGS.ravel()) * np.exp(-(RING_LENGTHS**2) / 18)
    sizes = 1 / SIZES**2
    return Spots(width, sign, 3e-4, tuple(sizes / sizes.sum()), tuple(0.8 * steps / steps.sum()))


def _first_guess(stretches: Sequence[Stretch], each: Each) -> Spots | None:
    """Return a first guess at the spots, or None if nothing suggests any.

    Rare things of one sign skew a matched filter's scores, and most clearly at their own width.
    """
    skews = np.array(list(each(functools.partial(_skew, stretches), _WIDTHS)))
    best = int(np.abs(skews).argmax())
    if not abs(skews[best]) > PLAIN:
        return None
    # A filter of the wrong width keeps (2 w w₀ / (w² + w₀²))² of it.
    widths = np.geomspace(*_WIDTH_RANGE, 40)
    kept = (2 / (np.divide.outer(widths, _WIDTHS) + np.divide.outer(_WIDTHS, widths).T)) ** 2
    width = widths[np.argmax(np.sign(skews[best]) * kept @ skews / np.linalg.norm(kept, axis=1))]
    return usual_spots(round(float(width), 2), int(np.sign(skews[best])))


def _skew(stretches: Sequence[Stretch], width: float) -> float:
    """Return the scores' third moment beyond the noise's own, in standard errors.

    A detector's noise is skewed by anything from nothing to as much as its photons are.
    """
    total = own = variance = 0.0
    for stretch in stretches:
        blob, scores, levels = stretch.blob(width), stretch.scores(width), stretch.levels
        squares = np.square(scores)
        power = float(squares.mean())
        total += float(np.vdot(squares, scores)) - 3 * power * float(scores.sum())
        own += scores.size * blob.skewness * float(np.mean(1 / levels)) * min(power, 1) ** 3
        variance += scores.size * 6 * max(4 * math.pi * width**2 / 3 * blob.shared**2, 1)
    return (total - min(max(total, 0), own)) / math.sqrt(variance)


def _is_noise(spots: Spots, stretch: Stretch) -> bool:
    grain = _WIDER_THAN_NOISE * stretch.blob(spots.width).shared
    return not spots.lasting and spots.width < grain


def _updated(spots: Spots, found: Sequence[Found]) -> Spots | None:
    """Return the population that best explains what was found, or None if that is nothing."""
    count = sum(float(one.chances.sum()) for one in found)
    if not count > _LEAST_SPOTS:
        return None
    likely = [(one, np.flatnonzero(one.chances > 1e-3)) for one in found]
    scores = np.concatenate([spots.sign * one.scores.ravel()[at] for one, at in likely])
    chances = np.concatenate([one.chances.ravel()[at] for one, at in likely])
    weights = np.bincount(np.rint(4 * scores.clip(0, 64)).astype(int), chances, 1)
    logs = layers.log_odds_by_size(np.arange(len(weights)) / 4) + np.log(spots.sizes)
    sizes = weights @ np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
    sizes = sizes / (sizes.sum() + 1e-30) + 1e-3

    taken = np.bincount(RINGS.ravel(), np.sum([one.steps for one in found], 0).ravel()) + 1e-30
    could = sum(float(one.chances[:-1].sum()) for one in found)
    steps = spots.steps * (taken / spots.steps) ** _HASTE
    steps = steps / steps.sum() + 1e-4
    steps *= min(taken.sum() / (could + 1e-30), _MOST_STAYING) / steps.sum()
    density = count / sum(one.chances.size for one in found)
    return spots._replace(density=density, sizes=tuple(sizes / sizes.sum()), steps=tuple(steps))


def _better_width(
    stretches: Sequence[Stretch], found: Sequence[Found], width: float, each: Each
) -> float:
    """Return the σ that scores highest where the spots were found: a parabola's vertex."""

    def score(tried: float) -> float:
        pairs = zip(stretches, found, strict=True)
        return sum(float(np.vdot(stretch.scores(tried), one.chances)) for stretch, one in pairs)

    narrow, wide = each(score, (width / _WIDER, width * _WIDER))
    own = sum(float(np.vdot(one.scores, one.chances)) for one in found)
    bend = max(abs(2 * own) - abs(narrow + wide), 1e-30)
    steps = np.clip(_HASTE * (abs(wide) - abs(narrow)) / (2 * bend), -2, 2)
    return round(float(np.clip(width * _WIDER**steps, *_WIDTH_RANGE)), 2)


def _busy_share(grounds: Iterable[Ground], found: Sequence[Found]) -> float:
    places = [one.chances.sum(axis=0) for one in found]
    still = sum(np.vdot(ground.still, p) for ground, p in zip(grounds, places, strict=True))
    return 1 - float(still / sum(place.sum() for place in places))
