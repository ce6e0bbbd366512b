"""Generated cells that stay in place and brighten, with each one's mask and activity."""

import numpy as np
from scipy import ndimage, signal


def cells(frames=240, side=48, seed=0):
    """Return expected photons near 1, the masks of four cells, and how much each is brightened.

    The first two cells touch.
    """
    random, (y, x) = np.random.default_rng(seed), np.mgrid[:side, :side] * 48 / side
    centres = [(14, 12), (14, 21), (34, 14), (30, 36)]
    masks = np.array([np.hypot(y - down, x - across) < 4.6 for down, across in centres])
    spikes = random.random((4, frames)) < 0.02
    activity = 2 * signal.lfilter([1], [1, -0.9], spikes)
    ground = np.exp(2 * ndimage.gaussian_filter(random.normal(size=(side, side)), 1.2))
    shapes = ndimage.gaussian_filter(masks * 1.0, (0, 0.6, 0.6))
    return (0.6 * ground + np.tensordot(1 + activity.T, shapes, 1)).astype("f4"), masks, activity


def counted(expected, seed=1):
    return np.random.default_rng(seed).poisson(expected).astype(np.uint16)


def moved(video, path):
    pairs = zip(video, path, strict=True)
    return np.stack([ndimage.shift(frame, by, mode="reflect") for frame, by in pairs]).clip(0)


def decibels(result, truth):
    return -10 * np.log10(np.mean(np.square(result - truth, dtype=float)))


def best_blur(video, truth):
    scales = [(time, space, space) for time in (1, 2, 4, 8) for space in (0.6, 1, 1.6, 2.5)]
    return max(decibels(ndimage.gaussian_filter(video.astype("f4"), s), truth) for s in scales)
