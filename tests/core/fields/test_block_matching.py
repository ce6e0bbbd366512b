"""Whole-pixel motion."""

import numpy as np
import pytest
from scenes import noisy, texture

from napari_tdv.core.fields.block_matching import estimate_motion, follow_texture


@pytest.mark.parametrize("speed", [(0, 0), (1, -2), (-7, 11)])
def test_motion(speed):
    motion = estimate_motion(noisy(texture((5, 96, 96), speed, 3), 2) / 20)
    assert (motion[1:-1, 3:-3, 3:-3] == speed).all()
    assert not motion[[0, -1]].any()


def test_faint_texture_takes_the_motion_that_is_plain_nearby():
    video = noisy(texture((12, 96, 96), (1, 4), 1) / 80, 1)
    known = estimate_motion(np.zeros_like(video))
    known[1:-1, :2, :2] = (1, 4)
    right = (follow_texture(video, known)[3:-1, :11, :11] == (1, 4)).all(axis=-1)
    assert right.mean() > 0.7


def test_noise_alone_seldom_moves():
    video = noisy(np.zeros((12, 96, 96)), 1)
    motion = follow_texture(video, estimate_motion(np.zeros_like(video)))
    assert motion.any(axis=-1).mean() < 0.1
