"""The structure tensor against its plain NumPy statement."""

import numpy as np
import plain_numpy as plain
from hypothesis import given, settings
from scenes import random, shapes
from scipy import ndimage

from napari_tdv.core.fields.tensor import Guide, cube_tensor, tensor_source
from napari_tdv.core.kernels.blur import parabolic_taps


def test_a_tensor_under_a_parabola():
    guides = [Guide(random((9, 12, 21)), 0.5, 0.5)]
    expected = cube_tensor(tensor_source(guides, (0, 0)))
    for axis, scale in ((1, 0.8), (2, 1.5), (3, 1.5)):
        expected = ndimage.convolve1d(expected, parabolic_taps(scale), axis)
    found = cube_tensor(tensor_source(guides, (1.5, 0.8), window=parabolic_taps))
    np.testing.assert_allclose(found[:, 2:-2], expected[:, 2:-2], atol=1e-7)


@settings(max_examples=20)
@given(shapes)
def test_tensor(shape):
    video = random(shape)
    expected = plain.tensor(video, (0.6, 0.9, 0.9), 1.4, 1.1)
    found = cube_tensor(tensor_source([Guide(video, 0.9, 0.6)], (1.4, 1.1)))
    for component, (i, j) in zip(
        found, [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)], strict=True
    ):
        np.testing.assert_allclose(component, expected[..., i, j], atol=2e-7)


def test_tensors_of_guides_add_up():
    guides = [Guide(random((6, 9, 11)), 1, 1, 2), Guide(random((6, 9, 11))[::-1].copy(), 0, 0, 0.5)]
    apart = [cube_tensor(tensor_source([guide], (1, 1))) for guide in guides]
    np.testing.assert_allclose(cube_tensor(tensor_source(guides, (1, 1))), sum(apart), atol=1e-6)
