"""Half the resolution and back, against NumPy."""

import numpy as np
import pytest
from scenes import random

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.halving import doubled, halved, halved_scale

SHAPES = [(1, 1, 1), (2, 1, 6), (2, 5, 1), (3, 8, 34), (2, 7, 37)]


@pytest.mark.parametrize("shape", SHAPES)
def test_halving_takes_means(shape):
    even = np.pad(random(shape), [(0, 0), (0, shape[1] % 2), (0, shape[2] % 2)], "edge")
    means = even.reshape(shape[0], -1, 2, even.shape[2] // 2, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(halved(random(shape)), means, atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("smooth", [False, True])
def test_doubling_adds_the_neighbours_slope(shape, smooth):
    small = expected = halved(random(shape))
    for axis in (1, 2):
        at = np.arange(shape[axis])
        own, after, before = (expected.take(at // 2 + by, axis, mode="clip") for by in (0, 1, -1))
        side = (2 * (at % 2) - 1).reshape([-1] + [1] * (2 - axis))
        expected = own + smooth * side * (after - before) / 8
    np.testing.assert_allclose(doubled(small, shape, smooth), expected, atol=1e-6)


def test_a_wide_blur_can_be_done_at_half_the_resolution():
    video = random((2, 40, 50))
    direct, halfway = blur(video, 4, 0), blur(halved(video), halved_scale(4), 0)
    assert np.std(doubled(halfway, video.shape) - direct) < 0.15 * np.std(direct)
