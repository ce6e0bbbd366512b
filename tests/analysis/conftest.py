import numpy as np
import pytest


class Watched:
    """A lazy array that notes the size of each read."""

    def __init__(self, array):
        self.array, self.reads = array, []
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, index):
        part = np.array(self.array[index])
        self.reads.append(part.size)
        return part


@pytest.fixture
def watched():
    return Watched


@pytest.fixture
def pair():
    """A clean video and a noisy one."""
    t, y, x = np.ogrid[:10, :24, :28]
    clean = 100 + 50 * np.sin(0.4 * x + 0.2 * y - 0.2 * t)
    return clean, clean + np.random.default_rng(0).normal(0, 5, clean.shape)
