import numpy as np
import pytest
from scipy import ndimage

from napari_tdv.core.fields.motion.moments import OFFSET, moments, padded


def plain_moments(noisy, guide, step, row, column):
    y, x = np.mgrid[4 * row - 2 : 4 * row + 6, 4 * column - 2 : 4 * column + 6].astype(float)

    def pair(video, dy=0.0, dx=0.0):
        dy, dx = dy + OFFSET, dx + OFFSET
        places = ([y + dy + side * step[0], x + dx + side * step[1]] for side in (-0.5, 0.5))
        return np.array(
            [
                ndimage.map_coordinates(frame, at, float, 2, "nearest", prefilter=False)
                for frame, at in zip(video, places, strict=True)
            ]
        )

    gy, gx = ((pair(guide, *d) - pair(guide, *-d)).mean(0) / 2e-4 for d in 1e-4 * np.eye(2))
    terms = np.array([gy, gx, np.diff(pair(noisy), axis=0)[0], pair(guide).mean(0), 1 + 0 * y])
    taper = np.array([1, 3, 5, 7, 7, 5, 3, 1]) / 8
    weight = np.outer(taper, taper)
    for place, half, length in zip((y, x), np.abs(step) / 2, noisy.shape[1:], strict=True):
        weight *= (place - half > 0.5) & (place + half < length - 1.5)
    return np.einsum("ayx,byx,yx->ab", terms, terms, weight)[np.triu_indices(5)]


@pytest.mark.parametrize(("shape", "speed"), [((13, 22), 0.5), ((18, 9), 6), ((5, 1), 100)])
def test_the_kernel_equals_plain_numpy(shape, speed):
    random, cells = np.random.default_rng(0), [-(-side // 4) for side in shape]
    noisy, guide = random.normal(size=(2, 2, *shape)).astype(np.float32)
    velocity = random.normal(0, speed, (2, 1, *cells)).astype(np.float32)
    found = moments(padded(noisy), padded(guide), velocity)
    for cell in np.ndindex(*cells):
        expected = plain_moments(noisy, guide, velocity[:, 0, *cell], *cell)
        np.testing.assert_allclose(found[:, 0, *cell], expected, atol=2e-3)
