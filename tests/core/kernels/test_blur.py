"""Blurs against SciPy's."""

import numpy as np
import plain_numpy as plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import random, shapes

from napari_tdv.core.kernels.blur import blur, parabolic_taps


@settings(max_examples=40)
@given(shapes, st.sampled_from([0, 0.4, 1.3, 4]), st.sampled_from([0, 0.7, 3]))
def test_blur(shape, space, time):
    video = random(shape)
    expected = plain.gaussian(video, (time, space, space))
    np.testing.assert_allclose(blur(video, space, time), expected, atol=1e-6)


@pytest.mark.parametrize("scale", [0, 0.8, 1.44, 2.4, 6])
def test_a_parabola_is_as_wide_as_its_gaussian(scale):
    taps = parabolic_taps(scale)
    places = np.arange(len(taps)) - len(taps) // 2
    assert taps.min() > 0 and [taps.sum(), taps @ places] == pytest.approx([1, 0], abs=1e-6)
    assert np.sqrt(taps @ places**2) == pytest.approx(scale, rel=0.06)
