"""An event that is found gets its height back, in its own frames."""

import numpy as np
import pytest

from napari_tdv.core.lowrank.events import restore_events
from napari_tdv.core.noise.model import NoiseModel

NOISE = np.random.default_rng(0).standard_normal((60, 32, 32), np.float32)
SINCE = np.arange(60).clip(25) - 25
COURSE = np.exp(-SINCE / 6) - np.exp(-SINCE / 1.0)


def restored(event, share, first_frame=0):
    result = (share * event).astype("f4")
    restore_events((NOISE + event - result).astype("f4"), result, NoiseModel(1.0), first_frame)
    return result


@pytest.mark.parametrize(
    ("radius", "centre", "sign", "first_frame"), [(4.5, 16, 1, 0), (2, 16, -1, 1), (4.5, 1, 1, 1)]
)
def test_a_shrunken_transient_gets_its_height_back_and_not_early(radius, centre, sign, first_frame):
    mask = np.hypot(*(np.mgrid[:32, :32] - centre)) < radius
    event = sign * 6 / mask.sum() ** 0.5 * COURSE[:, None, None] / COURSE.max() * mask
    trace, true = (v[:, mask].mean(axis=1) for v in (restored(event, 0.3, first_frame), event))
    assert trace[26:32].sum() / true[26:32].sum() == pytest.approx(1, abs=0.2)
    assert np.abs(trace[:25]).max() < 0.05 * np.abs(true).max()


def test_a_flash_is_left_to_the_outlier_mask_and_grows_no_tail():
    event = np.zeros(NOISE.shape)
    event[30, 12:20, 12:20] = 3
    assert np.abs(restored(event, 0)[:, 13:19, 13:19].mean(axis=(1, 2))).max() < 0.4


def test_noise_is_no_event():
    assert not restored(np.zeros(NOISE.shape), 1).any()
