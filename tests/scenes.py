"""Small generated videos with known content."""

import numpy as np
from hypothesis import strategies as st
from scipy import ndimage


def texture(shape=(16, 48, 56), speed=(0, 1), grain=2.0, seed=0):
    """A random pattern around 120, with a spread of 40, that moves by whole pixels."""
    pattern = np.random.default_rng(seed).normal(size=np.maximum(shape[1:], 32))
    pattern = ndimage.gaussian_filter(pattern, grain, mode="wrap")
    pattern = 120 + 40 * pattern / pattern.std()
    frames = [np.roll(pattern, np.multiply(speed, t).astype(int), (0, 1)) for t in range(shape[0])]
    return np.stack(frames)[:, : shape[1], : shape[2]].astype(np.float32)


def nuclei(shape=(20, 96, 96)):
    """A few drifting discs of height 1 on a ground of 0."""
    t, y, x = np.indices(shape)
    centres = [(20, 25), (60, 30), (35, 70), (75, 68)]
    distance = np.min([np.hypot(y - a - 0.2 * t, x - b + 0.3 * t) for a, b in centres], axis=0)
    return 1 / (1 + np.exp(distance - 10))


def noisy(clean, level=10, seed=1):
    return (clean + np.random.default_rng(seed).normal(0, level, clean.shape)).astype(np.float32)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


shapes = st.tuples(st.integers(1, 15), st.integers(1, 12), st.integers(1, 42))


def random(shape):
    return np.random.default_rng(0).random(shape, np.float32)
