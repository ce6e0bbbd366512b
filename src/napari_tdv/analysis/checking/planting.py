"""The usual set of faint signals, where they go in a sample, and the noise that they bring."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_tdv.core.kernels.regions import Region, whole
from napari_tdv.core.noise.model import NoiseModel

FLASH, TRANSIENT, MOVING, WAVE = "flash", "transient", "moving spot", "slow wave"
KINDS = {FLASH: (1, 1), TRANSIENT: (6, 30), MOVING: (4, 20), WAVE: (10, 64)}
"""The fewest and the usual frames that each lasts."""

SIZES = {"spot": 1.3, "cell": 3.5}
"""The standard deviation of each Gaussian blob, in pixels."""

CROWDED = MOVING, "spot"
"""These come in numbers, as vesicles do. All the others are rare."""

_PIXELS_A_SPOT = 1500
_RISE, _DECAY, _PERIOD = 1.2, 8, 32
"""In frames."""
_SPEED = 2
"""In pixels a frame."""
_GAP = 3
"""Frames that stay free before and after a signal."""
_COPIES, _MORE_FLASHES = 6, 4
"""A flash is kept or lost whole, so its mean needs more copies. They take little room."""
_TRIES, _MOST_BEDS = 40, 3


@dataclass(frozen=True, eq=False)
class Plant:
    """One signal of height 1, in a (t, y, x) box whose first frame is the one before it starts.

    Attributes
    ----------
    probe
        The weights that measure it. Those of a wave ignore its mean, which any blur keeps.
    """

    kind: str
    size: str
    box: Region
    values: np.ndarray
    probe: np.ndarray


def lay_out(alive: np.ndarray, random: np.random.Generator) -> list[list[Plant]]:
    """Scatter copies of each rare kind and size, apart, over a (t, y, x) sample's usable voxels.

    Each list is a bed: what one run can hold. A small sample needs several beds to hold one of
    each, and goes without those that fit in none.
    """
    beds: list[list[Plant]] = []
    wanted = list(itertools.product(reversed(KINDS), reversed(SIZES)))  # the bulkiest first
    wanted.remove(CROWDED)
    while wanted and len(beds) < _MOST_BEDS:
        free = alive.copy()
        sorts = wanted * _COPIES + [s for s in wanted if s[0] == FLASH] * _COPIES * _MORE_FLASHES
        bed = [plant for sort in sorts if (plant := _place(*sort, free, random))]
        if not bed:
            break
        beds.append(bed)
        wanted = [sort for sort in wanted if sort not in {(p.kind, p.size) for p in bed}]
    return beds


def crowd(shape: tuple[int, ...], random: np.random.Generator) -> list[Plant]:
    """Return a bed whose one plant is spots that roam all of a (t, y, x) sample, if they can."""
    width, time = SIZES[CROWDED[1]], np.arange(shape[0])
    play = np.subtract(shape[1:], 1 + 2 * _margin(width))
    if shape[0] <= KINDS[MOVING][0] or play.min() < 2 * _SPEED:
        return []
    values = np.zeros(shape, np.float32)
    for _ in range(math.ceil(shape[1] * shape[2] / _PIXELS_A_SPOT)):
        path = _margin(width) + _path(time, random.uniform(0, play), play, random)
        values += _blobs(np.minimum(time, 1.0), path, width, shape[1:])
    return [Plant(*CROWDED, whole(shape), values, values)]


def with_its_noise(
    signal: np.ndarray, noise: NoiseModel, random: np.random.Generator
) -> np.ndarray:
    """Return a (t, y, x) signal as one channel would record it: with the noise of its photons."""
    if not noise.gain:
        return signal
    photons = np.maximum(signal, 0) / noise.gain
    return signal + noise.gain * noise.sharing.imposed_on(random.poisson(photons) - photons)


def _place(kind: str, size: str, free: np.ndarray, random: np.random.Generator) -> Plant | None:
    """Find room for a signal, and take that out of `free`."""
    values = _values(kind, SIZES[size], free.shape, random)
    if values is None:
        return None
    for _ in range(_TRIES):
        corner = random.integers(np.subtract(free.shape, values.shape) + 1).tolist()
        t, y, x = (slice(at, at + length) for at, length in zip(corner, values.shape, strict=True))
        if free[t, y, x].all():
            free[max(t.start - _GAP, 0) : t.stop + _GAP, y, x] = False
            return Plant(kind, size, (t, y, x), values, values - values.mean(0) * (kind == WAVE))
    return None


def _values(
    kind: str, width: float, room: tuple[int, ...], random: np.random.Generator
) -> np.ndarray | None:
    """Return a signal after one empty frame, or None if it needs more (t, y, x) than `room`."""
    margin = _margin(width)
    frames, play = min(KINDS[kind][1], room[0] - 2), np.subtract(room[1:], 2 * margin + 2)
    if frames < KINDS[kind][0] or play.min() < (2 * _SPEED if kind == MOVING else 0):
        return None
    time = np.arange(frames + 1)
    course, path = np.minimum(time, 1.0), np.zeros((frames + 1, 2))
    if kind == TRANSIENT:
        course = np.exp(-time / _DECAY) - np.exp(-time / _RISE)
    elif kind == WAVE:
        course = np.sin(np.pi * time * max(round(frames / _PERIOD), 1) / (frames + 1)) ** 2
    elif kind == MOVING:
        path = _path(time, play / 2, play, random)
    path += margin - path.min(0)
    return _blobs(course / course.max(), path, width, np.ceil(path.max(0)).astype(int) + margin + 1)


def _path(
    time: np.ndarray, start: np.ndarray, play: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return the (y, x) of a spot that goes straight, but bounces between 0 and `play`."""
    heading = random.uniform(0, math.tau)
    straight = start + _SPEED * np.outer(time, [np.sin(heading), np.cos(heading)])
    return play - np.abs(straight % (2 * play) - play)


def _blobs(heights: np.ndarray, path: np.ndarray, width: float, frame: Any) -> np.ndarray:
    rows, columns = (
        np.exp(-0.5 * ((np.arange(length) - places[:, np.newaxis]) / width) ** 2)
        for length, places in zip(frame, path.T, strict=True)
    )
    return (heights[:, np.newaxis] * rows)[..., np.newaxis] * columns[:, np.newaxis]


def _margin(width: float) -> int:
    return math.ceil(2.5 * width) + 1
