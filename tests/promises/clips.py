"""The clips that the release was given. They must never change: `stored/` was made from them.

NumPy keeps the stream of `RandomState` the same for ever, which it does not for `default_rng`.
"""

from typing import NamedTuple

import numpy as np

METHODS = ("fast", "best", "paper", "rof")


class Clip(NamedTuple):
    clean: np.ndarray
    noisy: np.ndarray
    axes: str


def scene(frames, size, speed):
    """A disc and stripes that drift, between 0 and 1."""
    t, y, x = np.ogrid[:frames, :size, :size]
    disc = np.hypot(y - size / 2, x - size / 3 - speed * t) < size / 5
    return 0.3 + 0.3 * np.sin((x + 0.5 * y - speed * t) / 3) + 0.4 * disc


def grey():
    clean = 40 + 170 * scene(16, 56, 1)
    return Clip(clean, np.random.RandomState(1).normal(clean, 20).astype(np.float32), "tyx")


def colour():
    red = scene(12, 48, 0.6)
    clean = 50 + 150 * np.stack([red, 0.7 * red + 0.3 * red[:, ::-1], 1 - red], axis=-1)
    noisy = np.random.RandomState(2).normal(clean, 15).round().clip(0, 255)
    return Clip(clean, noisy.astype(np.uint8), "tyxc")


def counts():
    """Two channels of a camera with a gain of 4 and a baseline of 100."""
    random = np.random.RandomState(3)
    photons = np.stack([3 + 30 * scene(12, 48, 0.5), 10 + 60 * scene(12, 48, -1)], axis=1)
    noisy = random.normal(100 + 4 * random.poisson(photons), 2).round()
    return Clip(100 + 4 * photons, noisy.astype(np.uint16), "tcyx")


def flawed():
    """Long, still and dim, with bands, a hot pixel and a cosmic ray: bait for automatic stages."""
    random = np.random.RandomState(4)
    photons = 2 + 6 * scene(160, 32, 0) + random.uniform(0, 2, (32, 32))
    photons[:, 9, 20] = 60
    noisy = 100 + 4 * random.poisson(photons) + random.normal(0, 5, (160, 32, 1))
    noisy[70, 22, 7] += 900
    return Clip(100 + 4 * photons, noisy.round().astype(np.uint16), "tyx")


CLIPS = {make.__name__: make for make in (grey, colour, counts, flawed)}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def spread(video):
    """Return 2,048 values from all over a video: enough to compare by, and small to store."""
    return np.ravel(video)[np.random.RandomState(0).permutation(video.size)[:2048]]
