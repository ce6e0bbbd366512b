"""Spots are learnt as they are, and noise is not taken for them."""

import numpy as np
import pytest
from firing import counted
from vesicles import drawn, ground, kept, wandering

from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.sparse.ground import Stretch, fit_ground, separate
from napari_tdv.core.sparse.learning import learn, spottiness

COUNTS = NoiseModel(20**0.5, gain=1.0, offset=0.0, floor=0.2)


def photons(expected):
    return counted(np.maximum(expected, 0)).astype("f4")


@pytest.mark.parametrize(
    ("width", "height", "step"), [(0.8, 16, 2.0), (1.3, -9, 3.5), (2.5, 7, 3.0)]
)
def test_their_width_sign_number_and_step_are_learnt(width, height, step):
    spots = drawn(wandering(step=step, count=3), height, width=width)
    learnt, busy = learn([Stretch(photons(ground() + spots), COUNTS)])
    assert learnt.is_possible and busy < 0.1
    assert learnt.sign == np.sign(height)
    assert learnt.width == pytest.approx(width, rel=0.2)
    assert learnt.density * 48**2 == pytest.approx(3, rel=0.3)
    assert learnt.step == pytest.approx(step, rel=0.25)


@pytest.mark.parametrize("level", [0.1, 20])
def test_the_tail_of_the_noise_is_no_spots(level):
    multiplied = np.random.default_rng(0).gamma(photons([ground(photons=level)] * 100) + 1e-9)
    noise = NoiseModel((2 * level) ** 0.5, gain=2.0, offset=0.0, floor=0.1)
    assert learn([Stretch(multiplied.astype("f4"), noise)])[0] is None


def test_noise_without_the_tail_of_photons_is_no_dark_spots():
    clean = np.array([ground(photons=2)] * 100)
    noisy = np.random.default_rng(0).normal(clean, 1.1 * np.sqrt(clean)).astype("f4")
    assert learn([Stretch(noisy, COUNTS)])[0] is None


def test_spots_that_a_result_has_smeared_come_back_sharp():
    spots = drawn(wandering(), 12)
    noisy, smeared = photons(ground() + spots), (np.roll(spots, 2, 0) + np.roll(spots, -2, 0)) / 2
    learnt, result = learn([Stretch(noisy, COUNTS)])[0], ground() + smeared
    under = fit_ground(noisy, COUNTS, learnt)
    assert abs(kept(under.picture - ground(), spots.mean(axis=0))) < 0.25
    layer = separate(noisy, result, COUNTS, learnt, [(slice(None), under)])
    assert kept(result + layer - ground(), spots) == pytest.approx(1, abs=0.1)
    assert kept(result - ground(), smeared) < 0.25


def test_the_ground_is_not_still_where_something_else_happens():
    clean = ground() + drawn(wandering(), 12)
    learnt = learn([Stretch(photons(clean), COUNTS)])[0]
    clean[20:30, 4:12, 4:12] += 15
    still = fit_ground(photons(clean), COUNTS, learnt).still
    assert still[6:10, 6:10].max() < 0.1 and still[30:, 30:].min() > 0.9


def test_a_scan_points_to_the_window_with_spots():
    clean = np.tile(ground(96), (30, 1, 1))
    clean[:, 48:, :48] += drawn(wandering(30), 10)
    where = spottiness(photons(clean), COUNTS, (48, 48)).max(axis=0)
    row, column = np.unravel_index(where.argmax(), where.shape)
    assert row > 36 and column < 12
