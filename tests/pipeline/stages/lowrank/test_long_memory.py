"""Dim recordings that stay in place: how clean and how true they come out."""

import numpy as np
import pytest
from firing import best_blur, cells, counted, decibels, moved
from scenes import noisy, texture

import napari_tdv as tdv
from napari_tdv import samples

CLEAN, MASKS, ACTIVITY = cells()
FRAMES = np.arange(len(CLEAN))[:, None]


def lead(clean, **keywords):
    video = counted(clean)
    return decibels(tdv.denoise(video, **keywords), clean) - best_blur(video, clean)


@pytest.mark.parametrize(
    ("clean", "least"),
    [
        (2 * CLEAN, 5),
        (0.1 * CLEAN, 1),
        (2 * CLEAN[:10], 1),
        (2 * moved(CLEAN, np.random.default_rng(0).normal(0, 1, (240, 2))), 4),
        (2 * moved(CLEAN, FRAMES * (0.02, -0.01)), 4),
        (2 * CLEAN * np.exp(-FRAMES / 200)[..., None], 4),
        (2 * np.concatenate([CLEAN[:120], CLEAN[120:, ::-1, ::-1]]), 3),
    ],
    ids=["dim", "a tenth of a photon", "ten frames", "shaken", "drifting", "bleaching", "a cut"],
)
def test_it_beats_the_best_blur(clean, least):
    assert lead(clean) > least


@pytest.mark.parametrize("seed", [0, 6])
def test_it_is_chosen_where_read_noise_hides_the_photons(seed):
    random, photons = np.random.default_rng(seed), 0.1 * samples.neurons(1000, 96)
    video = 100 + 4 * random.poisson(photons) + random.normal(0, 3, photons.shape)
    keywords = tdv.plan(video.astype(np.float32)).keywords()
    assert keywords["noise"]["gain"] == 0 and keywords["steady"]


def test_it_is_chosen_only_where_it_helps():
    assert tdv.plan(counted(2 * CLEAN)).keywords()["steady"]
    flowing = noisy(texture((30, 64, 64), (0, 1)) + texture((30, 64, 64), (1, -1), seed=1), 20)
    assert "steady" not in tdv.plan(flowing).keywords()
    assert lead(2 * CLEAN, steady=False) < lead(2 * CLEAN) - 3


@pytest.mark.parametrize("method", ["fast", "best"])
def test_no_cell_takes_on_its_neighbours_activity(method):
    result = tdv.denoise(counted(2 * CLEAN), method=method)
    causes = np.vstack([ACTIVITY, np.ones(len(CLEAN))]).T

    def responses(video):
        return np.linalg.lstsq(causes, np.transpose([video[:, m].mean(1) for m in MASKS]))[0][:4]

    raw = responses(counted(2 * CLEAN))
    change = (responses(result) - raw) / raw.diagonal()
    assert np.abs(change[~np.eye(4, dtype=bool)]).max() < 0.03
    assert np.abs(change.diagonal()).max() < 0.1


@pytest.mark.parametrize("method", ["fast", "best"])
def test_a_cells_spikes_keep_their_height_and_their_frame(method):
    clean, times = np.full((400, 32, 32), 50.0), np.arange(10, 390, 19)
    mask = np.hypot(*np.mgrid[-16:16, -16:16]) < 6
    clean[:, mask] = 100
    clean[times] += 10 * mask
    trace = tdv.denoise(counted(clean), method=method)[:, mask].mean(axis=1)
    quiet = np.delete(trace, times[:, None] + np.arange(-2, 3)).mean()
    early, kept, late = ((trace[times + lag].mean() - quiet) / 10 for lag in (-1, 0, 1))
    assert kept > 0.88
    assert max(abs(early), abs(late)) < 0.05


def test_what_happens_once_is_kept_and_shows_at_no_other_time():
    t, y, x = np.ogrid[:240, :48, :48]
    visitor = 12 * np.exp(-((y - 24) ** 2 + (x - 1.5 * (t - 150)) ** 2) / 18)
    before = counted(5 * CLEAN)
    change = tdv.denoise(before + counted(visitor, 2)) - tdv.denoise(before)
    assert np.sum(change * visitor) / np.sum(visitor**2) > 0.9
    assert change[:100, 22:27].mean() < 0.1 * visitor[:, 22:27].mean()


def test_missing_pixels_stay_missing_and_spoil_nothing():
    video = counted(2 * CLEAN).astype("f4")
    video[:, 40:44, 20:25] = video[100] = np.nan
    result, known = tdv.denoise(video), np.isfinite(video)
    assert (np.isfinite(result) == known).all()
    whole = tdv.denoise(counted(2 * CLEAN))
    assert decibels(result[known], 2 * CLEAN[known]) > decibels(whole, 2 * CLEAN) - 0.5


def test_too_few_frames_are_said_to_be_so(caplog):
    planned = tdv.plan(counted(2 * CLEAN[:3]), steady=True)
    assert any("at least 4 frames" in note for note in planned.notes)
    assert "at least 4 frames" in caplog.text


def test_the_solver_only_sketches_beside_it_unless_the_user_sets_its_steps():
    planned = tdv.plan(video := counted(2 * CLEAN))
    keywords = planned.keywords()
    in_full = tdv.plan(video, head_start=False)
    assert decibels(planned.compute(), 2 * CLEAN) > decibels(in_full.compute(), 2 * CLEAN) - 0.15

    def sketches(plan):
        return "one short pass" in plan.describe()

    assert sketches(planned) and sketches(tdv.plan(video, **keywords)) and not sketches(in_full)
    for change in {"max_iter": 20}, {"head_start": False}, {"method": "best"}:
        assert not sketches(tdv.plan(video, **keywords | change))
