"""Dealing one recording into two of the same scene, whose noise is independent."""

import numpy as np


def deal_frames(
    video: np.ndarray, axis: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give one frame of each pair to each half, at random, so that neither half is the earlier."""
    pairs = 2 * np.arange(video.shape[axis] // 2)
    coins = random.integers(2, size=len(pairs))
    return video.take(pairs + coins, axis), video.take(pairs + 1 - coins, axis)
