"""From the cells' evidence to a velocity, pooled over as much space and time as agrees.

The velocity is a sum of parts: broad and steady, local and steady, broad and sudden, local and
sudden. Each is fitted to what the earlier ones left, and is let in as far as that stands above
the noise. So a faint, steady flow is averaged over many frames, and a bright cell that changes
course is followed from one frame to the next.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_tdv.core.fields.motion.evidence import Evidence, inverse, smooth, times

FRAMES = 6
"""The steady parts pool this many pairs of frames on each side."""


class Part(NamedTuple):
    """One part of the velocity.

    Attributes
    ----------
    scale, frames
        Its window, in cells and in pairs of frames on each side.
    freedom
        Its prior's variance over the measured one. With 1, faint motion would read slow.
    share
        The share of the speed that it is expected to be, even where none can be measured.
    """

    scale: float
    frames: int
    freedom: float
    share: float = 0.0


_BROAD = Part(6.0, FRAMES, 16.0)
_FINER = (Part(1.4, FRAMES, 1.0, 0.07), Part(3.0, 0, 3.0), Part(1.1, 0, 2.0))
PARTS = (_BROAD, *_FINER)
_LEAST_BROAD_SCALE = 1.5
_BROAD_ROUNDS = 13

_ABOVE_NOISE = 1.25
"""A part starts to be let in where its pull has this many times the noise's power."""

_JUDGING_FRAMES = 3

_UNSHARED_NOISE = 0.05
"""A frame's noise enters two pairs with opposite signs, and cancels but for this share."""

_APERTURE = 0.015
"""Along a direction with less than this share of the structure, velocity is drawn to 0."""

_FAINTEST = 0.03
"""A tensor with less trace than this says little of how large a part is."""

# The error. Velocity is doubted by a share of the speed around, until local evidence pins it.
_UNKNOWN_SPEED = 10.0
_LOCAL_DOUBT = 0.6
_BROAD_DOUBT = 4.0
_MODEL_ERROR = 0.03
_OWN_EVIDENCE = 30.0
_FALSE_TRACE, _FALSE_SHARE = 0.015, 0.01
"""The noise in the guide makes an eigenvalue of this much, and of this share of the trace."""


class Fit(NamedTuple):
    """One part: its pooled tensor, the variance of its pull over that, and its own variance."""

    tensor: np.ndarray
    noise: np.ndarray
    variance: np.ndarray


def pooled_velocity(
    evidence: Evidence, parts: Sequence[Part], shrink: int
) -> tuple[np.ndarray, list[Fit]]:
    """Return the velocity, (2, pair, row, column), of frames made `shrink` times smaller."""
    broad = _BROAD._replace(scale=max(_BROAD.scale / shrink, _LEAST_BROAD_SCALE))
    velocity, fits = np.zeros_like(evidence.pull), []
    for part in (broad if part is _BROAD else part for part in parts):
        tensor, pull = evidence.tensor, evidence.pull - times(evidence.tensor, velocity)
        weights, noise = _time_window(pull.shape[1], part.frames)
        if part.frames:
            tensor, pull = _in_time(weights, tensor), _in_time(weights, pull)
        noise = noise / (4 * math.pi * (part.scale**2 + 0.2))  # a patch is itself a window
        pooled, pull = smooth(tensor, part.scale), smooth(pull, part.scale)
        ridge = noise / _prior_variance(pooled, pull, noise, velocity, part)
        ridge += _aperture(pooled)
        inverted = inverse(pooled, ridge)
        if part is broad:
            velocity = _smooth_field(tensor, pull, inverted, ridge, part.scale)
        else:
            velocity = velocity + times(inverted, pull)
        fits.append(Fit(pooled, noise, noise * (inverted[0] + inverted[2])))
    return velocity, fits


def standard_error(velocity: np.ndarray, fits: list[Fit]) -> np.ndarray:
    """Return the root mean square length by which `pooled_velocity` may miss."""
    broad, local, *sudden = fits
    squared = (velocity**2).sum(0)
    around = _LOCAL_DOUBT**2 * smooth(squared, _BROAD.scale)
    variance = remaining_variance(local, around + _BROAD_DOUBT * remaining_variance(broad))
    variance += sum(fit.variance for fit in sudden)
    # Flat ground beside an object is given the object's velocity, but need not share it.
    wide, narrow = (fit.tensor[0] + fit.tensor[2] for fit in sudden)
    variance += around * (wide / (wide + _OWN_EVIDENCE * narrow + 1e-9)) ** 2
    # The broad part overshoots a little between things that move differently.
    bend = velocity - smooth(velocity, _LEAST_BROAD_SCALE)
    variance += smooth((bend**2).sum(0), 2 * _BROAD.scale)
    return np.sqrt(variance + _MODEL_ERROR**2 * squared)


def window_mean(fields: np.ndarray, scale: float, frames: int) -> np.ndarray:
    """Return the mean of (field, pair, row, column) in a window of these cells and pairs."""
    return _in_time(_time_window(fields.shape[1], frames)[0], smooth(fields, scale))


def _time_window(pairs: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's weights on the others, and the variance of that mean for unit noise.

    They are a parabola, with which a mean of steps is the slope of a line through the places.
    """
    pair = np.arange(pairs, dtype=np.float32)
    first, last = (np.clip(pair + side, 0, pairs - 1)[:, None] for side in (-reach, reach))
    weights = np.maximum((pair - first + 1) * (last + 1 - pair), 0)
    weights /= weights.sum(1, keepdims=True)
    cancelled = (np.diff(np.pad(weights, ((0, 0), (1, 1)))) ** 2).sum(1)
    variance = (1 - _UNSHARED_NOISE) * cancelled + _UNSHARED_NOISE * 2 * (weights**2).sum(1)
    return weights, variance[:, None, None]


def _in_time(weights: np.ndarray, fields: np.ndarray) -> np.ndarray:
    out = np.empty_like(fields)
    for pair, row in enumerate(weights):  # not a matrix product, whose threads would fight ours
        near = slice(max(pair - FRAMES, 0), pair + FRAMES + 1)
        np.einsum("t,ctyx->cyx", row[near], fields[:, near], out=out[:, pair])
    return out


def _prior_variance(
    tensor: np.ndarray, pull: np.ndarray, noise: np.ndarray, velocity: np.ndarray, part: Part
) -> np.ndarray:
    """Return the variance of a part's components, from E|pull|² = noise tr T + variance tr T²."""
    yy, yx, xx = tensor
    trace = np.maximum(yy + xx, 1e-6)
    excess = (pull**2).sum(0) / (trace + _FAINTEST) - _ABOVE_NOISE * noise
    strength = (yy * yy + 2 * yx * yx + xx * xx) / trace
    around = smooth(np.stack([excess, strength]), min(2 * part.scale, _BROAD.scale))
    if not part.frames:  # one pair holds too few samples of the noise to judge by
        around = _in_time(_time_window(len(excess), _JUDGING_FRAMES)[0], around)
    excess, strength = around
    least = part.share**2 / 2 * (velocity**2).sum(0) + 1e-8
    return part.freedom * np.maximum(excess, 0) / (strength + 1e-6) + least


def _aperture(tensor: np.ndarray) -> np.ndarray:
    """Return a ridge that holds the velocity along parallel stripes at 0, and is 0 elsewhere."""
    yy, yx, xx = tensor
    smaller = (yy + xx) / 2 - np.sqrt(((yy - xx) / 2) ** 2 + yx * yx)
    return np.maximum(_APERTURE * (yy + xx) - smaller, 0) / 2


def _smooth_field(
    tensor: np.ndarray, pull: np.ndarray, inverted: np.ndarray, ridge: np.ndarray, scale: float
) -> np.ndarray:
    """Return the blurred field that best fits every cell, by Nesterov's steps.

    A mean over the window would flatten shear, and give a dim cell the speed of a bright one.
    """
    field = ahead = times(inverted, pull)
    for done in range(1, _BROAD_ROUNDS):
        left = pull - smooth(times(tensor, smooth(ahead, scale)), scale) - ridge * ahead
        field, last = ahead + times(inverted, left), field
        ahead = field + done / (done + 3) * (field - last)
    return smooth(field, scale)


def remaining_variance(
    fit: Fit, prior: np.ndarray | float = _UNKNOWN_SPEED**2, false: float = _FALSE_TRACE
) -> np.ndarray:
    """Return the variance, over both directions, that a window's evidence leaves of a prior's.

    `false` is the eigenvalue that the noise in the guide makes.
    """
    yy, yx, xx = fit.tensor
    real = (0.5 - _FALSE_SHARE) * (yy + xx) - false
    radius = np.hypot((yy - xx) / 2, yx)
    eigenvalues = np.maximum(np.stack([real + radius, real - radius]), 0)
    return (1 / (eigenvalues / fit.noise + 2 / (prior + 1e-12))).sum(0)
