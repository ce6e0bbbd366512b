"""Whole-pixel motion."""

import pytest
from scenes import noisy, texture

from napari_tdv.core.fields.block_matching import estimate_motion


@pytest.mark.parametrize("speed", [(0, 0), (1, -2), (-7, 11)])
def test_motion(speed):
    motion = estimate_motion(noisy(texture((5, 96, 96), speed, 3), 2) / 20)
    assert (motion[1:-1, 3:-3, 3:-3] == speed).all()
    assert not motion[[0, -1]].any()
