"""Voxels that are no measurement spoil no others, and come out as they went in."""

import json
import pickle

import dask.array as da
import numpy as np
import pytest
from scenes import noisy, nuclei, rms, texture
from scipy import ndimage

import napari_tdv as tdv

SHAPE = (24, 48, 64)
T, Y, X = np.ogrid[: SHAPE[0], : SHAPE[1], : SHAPE[2]]
RANDOM = np.random.default_rng(0)
PHOTONS = texture(SHAPE, (0, 0), 3).clip(20) / 15 + 6 * nuclei(SHAPE)
CLEAN = 100 + 4 * PHOTONS
PLAIN = (100 + 4 * RANDOM.poisson(PHOTONS) + RANDOM.normal(0, 2, SHAPE)).round().astype(np.uint16)
QUICK = {"sigma": 1, "eta": 0.03, "steady": False}
DAMAGE = {
    "a laser": ((abs(Y - 20) < 5) & (T % 8 == 3), 4095),
    "dropped frames": (abs(T - 10) < 2, 0),
    "a frame of the mean": (T == 5, 135),
    "a wedge of padding": (X + Y / 2 < 10 + T % 3, 0),
    "a round field": (np.hypot(Y - 24, X - 32) > 30, 0),
    "a stuck column": (X == 40, 900),
    "random bytes": ((abs(Y - 30) < 4) & (T % 7 == 2), RANDOM.integers(0, 256, SHAPE)),
    "salt": (np.random.default_rng(2).random(SHAPE) < 0.01, 4095),
    "padding of the mean": (X + Y / 2 < 20, 135),
    "a counter": ((Y == 0) & (X < 14), RANDOM.integers(0, 65536, SHAPE)),
    "a clock": ((abs(Y - 9) < 4) & (abs(X - 40) < 12), 4095 * (RANDOM.random(SHAPE) < 0.2)),
}


def damaged(kind):
    where, values = DAMAGE[kind]
    return np.broadcast_to(where, SHAPE), np.where(where, values, PLAIN).astype(np.uint16)


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_found_and_spoils_nothing(kind):
    bad, video = damaged(kind)
    planned = tdv.plan(video, **QUICK)
    result, twin = planned.compute(), tdv.denoise(np.where(bad, np.nan, PLAIN), **QUICK)
    assert ("far off" if kind == "salt" else "no measurement") in planned.notes[0]
    assert np.mean(result[bad] == video[bad]) > 0.95
    assert rms((result - CLEAN)[~bad]) < 1.08 * rms((twin - CLEAN)[~bad])


@pytest.mark.parametrize(
    "video",
    [
        np.minimum(PLAIN, 140),
        np.random.default_rng(1).poisson(0.05 * PHOTONS * nuclei(SHAPE)),
        np.random.default_rng(1).poisson(PHOTONS / 8),
        noisy(100 + ndimage.gaussian_filter(5000.0 * (RANDOM.random(SHAPE) < 1e-3), (0, 0.7, 0.7))),
        noisy(texture(SHAPE, (2, 5), 0.6), 2),
    ],
    ids=["highlights", "sparse counts", "counts", "molecules", "moving texture"],
)
def test_measurements_are_not_taken_for_it(video):
    view = tdv.plan(video, **QUICK).stages[0].view
    assert view.is_rare and np.isfinite(view[:, :, :]).all()


def test_whole_lines_of_zeros_are_told_from_those_of_counts():
    counts = np.random.default_rng(1).poisson(PHOTONS / 8)
    bad = np.broadcast_to((Y < T % 4) | (T == 9), SHAPE)
    seen = tdv.plan(counts * ~bad, **QUICK).stages[0].view[:, :, :]
    np.testing.assert_array_equal(np.isnan(seen), bad)


@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_damage_that_the_sample_missed(dtype, caplog):
    video = np.concatenate([PLAIN[::way] for way in (1, -1) * 3])[:, :32, :32]
    video = noisy(video).astype(np.uint16)
    video = np.concatenate([video, video[::-1, ::-1]])  # longer than the sample
    video[22, 8:20] = 4095
    assert "no measurement" in tdv.plan(video, **QUICK).notes[0]
    planned = tdv.plan(da.from_array(video), dtype=dtype, **QUICK)
    assert not planned.notes
    result = planned.compute(np.s_[10:30, :, :])
    assert (result[12, 8:20] == 4095).all() and np.sort(result.ravel())[-12 * 32 - 1] < 250
    assert caplog.text.count("no measurement") == 1


def test_the_mask_is_the_same_however_it_is_cut():
    video = np.where(DAMAGE["a counter"][0], damaged("a counter")[1], damaged("random bytes")[1])
    planned = tdv.plan(np.where(*DAMAGE["a wedge of padding"], video), **QUICK)
    view, whole = planned.stages[0].view, planned.compute()
    for region in (np.s_[9:10, 27:28, 50:52], np.s_[:, :1, 13:], np.s_[3:, 20:23, :1]):
        fresh = pickle.loads(pickle.dumps(view))
        np.testing.assert_array_equal(fresh[region], view[:, :, :][region])
    again = tdv.plan(planned.video, **json.loads(json.dumps(planned.keywords())), chunk_frames=7)
    assert rms(again.lazy().compute() - whole) < 0.005 * 12


@pytest.mark.parametrize("method", ["fast", "rof"])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_user_may_name_them(method, lazy):
    measured = np.hypot(Y - 20, X - 30)[0] > 8
    video = np.where(measured, PLAIN, 3 * PLAIN)
    keywords = {"method": method, "max_iter": 5, **QUICK}
    result = tdv.denoise(video, mask=da.from_array(measured) if lazy else measured, **keywords)
    twin = tdv.denoise(np.where(measured, PLAIN, np.float32(np.nan)), **keywords)
    np.testing.assert_allclose(result, np.where(measured, twin, video), atol=1e-3)


def test_a_mask_broadcasts_against_colour():
    video = noisy(np.stack([texture((6, 24, 24))] * 3, axis=-1))
    result = tdv.denoise(video, mask=(np.arange(6) != 2).reshape(6, 1, 1, 1), **QUICK)
    assert [(a == b).all() for a, b in zip(result, video, strict=True)] == [0, 0, 1, 0, 0, 0]


def test_a_wrong_mask_is_refused():
    with pytest.raises(ValueError, match=r"mask has shape \(64, 48\).*\(24, 48, 64\)"):
        tdv.plan(PLAIN, mask=np.ones((64, 48), bool))
    with pytest.raises(TypeError, match="mask must be an array of booleans"):
        tdv.plan(PLAIN, mask=np.ones((48, 64)))


def test_whole_numbers_that_a_codec_has_jogged_are_measurements():
    """A key frame has grain of a level or two, where the frames between have next to none."""
    random = np.random.default_rng(0)
    video = 128 + 0.4 * random.standard_normal((20, 64, 64))
    video[::10] += 1.6 * random.standard_normal((2, 64, 64))
    assert not any("no measurement" in note for note in tdv.plan(video.round()).notes)
