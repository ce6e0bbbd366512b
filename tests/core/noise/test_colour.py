"""Brightness and colour differences."""

import numpy as np
from scenes import random

from napari_tdv.core.noise.colour import OPPONENT, mix_channels


def test_colour_mixing():
    block = random((3, 2, 5, 7))
    expected = np.tensordot(OPPONENT, block, 1)
    np.testing.assert_allclose(mix_channels(OPPONENT, block), expected, atol=1e-6)
    np.testing.assert_allclose(OPPONENT @ OPPONENT.T, np.eye(3), atol=1e-12)
