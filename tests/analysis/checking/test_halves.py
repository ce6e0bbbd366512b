"""The score from two halves, against the true error of generated video."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import ndimage

import napari_tdv as tdv
from napari_tdv import samples
from napari_tdv.analysis.charts import reduction_chart
from napari_tdv.analysis.checking import sample
from napari_tdv.analysis.checking.halves import BLUR


def waves(speed, frames=40):
    t, y, x = np.ogrid[:frames, :48, :48]
    return 100 + 30 * np.sin((x + 0.5 * y - speed * t) / 2)


def fleeting():
    """Blotches that are new in every frame."""
    blotches = ndimage.gaussian_filter(
        np.random.default_rng(2).normal(size=(20, 64, 64)), (0, 2, 2)
    )
    return 30 * np.exp(0.4 * blotches / blotches.std())


def recorded(clean):
    return np.random.default_rng(1).normal(clean, 10)


def true_fall(clean, noisy, result):
    return 10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((result - clean) ** 2))


def test_dealt_frames_give_the_true_fall_and_the_best_blur():
    clean = samples.neurons(200, 80)
    noisy = np.random.default_rng(1).poisson(clean).astype(np.float32)
    (score,) = tdv.score_denoising(noisy).channels
    assert score.holds
    clean, noisy = clean[::2], noisy[::2]  # as much light as a half has
    truth = true_fall(clean, noisy, tdv.denoise(noisy))
    assert score.decibels["fast"] < truth + 0.5
    assert score.decibels["fast"] + score.hidden == pytest.approx(truth, abs=1.2)
    widths = (0.8, 1.2, 1.8, 2.7)
    blurs = (ndimage.gaussian_filter(noisy, (t, s, s)) for t in widths for s in widths)
    best = max(true_fall(clean, noisy, blurred) for blurred in blurs)
    assert best - 0.5 < score.decibels[BLUR] < best + score.hidden


def test_dealt_photons_give_the_true_fall_however_quick_the_scene():
    clean, random = waves(2, 40) / 5, np.random.default_rng(1)
    counts, half = random.poisson(clean), random.poisson(clean / 2)
    (score,) = tdv.score_denoising(counts, photons=True, steady=False).channels
    assert score.holds
    truth = true_fall(clean / 2, half, tdv.denoise(half, steady=False))
    assert score.decibels["fast"] == pytest.approx(truth, abs=0.4)
    assert (
        "not that of counted photons" in tdv.score_denoising(3 * counts[:8], photons=True).summary()
    )


def test_counted_photons_are_split_unasked_where_the_scene_is_quick():
    counts = np.random.default_rng(1).poisson(fleeting())
    (score,) = tdv.score_denoising(counts).channels
    assert score.split == "photons"
    assert score == tdv.score_denoising(counts, photons=True).channels[0]


@pytest.mark.parametrize("gain", [0, 1.5])
def test_a_scene_that_is_new_in_every_frame_is_scored_by_its_noise(gain):
    clean, random = fleeting(), np.random.default_rng(0)

    def with_noise(power):
        return random.normal(clean, np.sqrt(power * (gain * clean if gain else 25))).round()

    (score,) = tdv.score_denoising(with_noise(1)).channels
    assert (score.split, score.holds) == ("noise", True)
    louder = with_noise(1.25)  # as the half that is denoised
    truth = true_fall(clean, louder, tdv.denoise(louder))
    assert score.decibels["fast"] == pytest.approx(truth, abs=0.7)


def test_a_score_that_does_not_hold_gives_no_figure():
    score = tdv.score_denoising(ndimage.uniform_filter1d(recorded(waves(0, 20)), 2, axis=0))
    assert "does not hold" in score.summary()
    assert "dB" not in score.summary()
    chart, figure = reduction_chart(score), Figure()
    chart.draw(figure)
    assert not figure.axes
    assert all(chart.table["caution"])


def test_channels_are_scored_apart_whatever_is_missing():
    noisy = recorded(waves(0, 12))
    holed = noisy.copy()
    holed[3, 5:9] = np.nan
    video = np.stack([noisy, 1e6 + holed, 0 * noisy], axis=-1)
    score = tdv.score_denoising(video, **tdv.plan(video, rgb=False).keywords())
    whole, missing, blank = score.channels
    assert missing.decibels["fast"] == pytest.approx(whole.decibels["fast"], abs=0.5)
    # Each channel has its own added noise, which moves the blur's figure by up to a decibel.
    assert missing.decibels == pytest.approx(whole.decibels, abs=1.3)
    assert "no noise" in blank.caution
    assert "nan" not in score.summary()
    assert len(tdv.score_denoising(video).channels) == 1  # as colour


def test_the_sample_is_long_bounded_and_where_the_detail_is(watched, monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_VOXELS", 200 * 48**2)
    scene = np.pad(waves(0, 1), ((0, 0), (100, 12), (20, 92)), constant_values=100)
    video = watched(np.broadcast_to(scene, (10**5, 160, 160)))
    region = tdv.score_denoising(video).region
    assert region["t"].stop - region["t"].start == 200
    assert (region["y"].start, region["x"].start) == pytest.approx((100, 20), abs=4)
    assert sum(video.reads) < 2 * sample.SAMPLE_VOXELS


@pytest.mark.parametrize(
    ("frames", "keywords", "words"),
    [
        (3, {}, "needs 4 frames"),
        (4, {"methods": []}, "methods must name"),
        (4, {"methods": ["fast", "blur"]}, "method must be"),
        (4, {"photons": True}, "whole numbers"),
    ],
)
def test_bad_arguments_are_named(frames, keywords, words):
    with pytest.raises(ValueError, match=words):
        tdv.score_denoising(waves(0, frames), **keywords)
