"""Resampling frames onto their reference frame, and back."""

import numpy as np
from scenes import rms, texture

from napari_tdv.core.kernels.regions import whole, within
from napari_tdv.core.lowrank.warp import Warp

AREA = whole((40, 45))
KNOTS = (np.array([0.0, 16, 40]), np.array([0.0, 16, 32, 48]))
SHIFTS = np.random.default_rng(0).normal(0, 0.8, (3, 2, 3, 4)).astype("f4")
WARP = Warp(SHIFTS, KNOTS, line_offset=1.3)
NOISE = np.random.default_rng(1).standard_normal((3, 40, 45), np.float32)


def lanczos(line, places):
    sources = np.arange(-20, len(line) + 20)
    gaps = sources - places[:, None]
    weights = np.sinc(gaps) * np.sinc(gaps / 4) * (np.abs(gaps) < 4)
    return weights @ line[sources.clip(0, len(line) - 1)] / weights.sum(axis=1)


def test_registering_is_lanczos_interpolation_along_rows_and_then_columns():
    y, x = np.arange(40.0), np.arange(45.0)
    found = WARP.register(NOISE, AREA, AREA)
    for frame, (down, across), own in zip(NOISE, WARP.at((y, x)), found, strict=True):
        rows = np.array(list(map(lanczos, frame, x + across + 1.3 * (y[:, None] % 2))))
        expected = np.array(list(map(lanczos, rows.T, y + down.T))).T
        assert rms((own - expected)[8:-8, 4:-4]) < 0.04  # a series stands in for each lane's window


def test_restoring_inverts_registering():
    scene, wider = texture((3, 52, 57), (0, 0)), np.s_[-6:46, -6:51]
    gap = WARP.register(WARP.restore(scene, wider, AREA), AREA, wider) - scene
    assert rms(gap[:, 14:-14, 14:-14]) < 0.02 * scene.std()


def test_a_pixel_does_not_depend_on_the_area_asked_for():
    source, area = np.s_[3:36, 5:42], np.s_[13:25, 16:31]
    for resample in WARP.register, WARP.restore:
        part = resample(NOISE[:, *source].copy(), source, area)
        np.testing.assert_array_equal(part, resample(NOISE, AREA, AREA)[:, *within(area, AREA)])


def test_missing_pixels_move_but_do_not_spread():
    frames = np.ones((1, 40, 45), "f4")
    frames[0, 20, 20] = np.nan
    found = Warp.rigid(np.array([(2.3, -0.8)])).register(frames, AREA, AREA)[0]
    expected = np.ones((40, 45))
    expected[18, 21] = expected[-2:] = expected[:, 0] = np.nan
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_variance_that_is_kept_is_known():
    warp = Warp.rigid(np.array([(0.5, 0.5), (0.25, 0), (0.4, 0.7)]))
    kept = np.nanmean(warp.register(NOISE, AREA, AREA) ** 2) / np.mean(NOISE**2)
    assert abs(kept - warp.variance_kept) < 0.02 < 1 - kept
