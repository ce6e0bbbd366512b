"""The estimated error, against the true one."""

import numpy as np
import pytest
from scenes import texture
from scipy import ndimage

from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.denoising import start_draft
from napari_tdv.pipeline.recipe import fit_stages
from napari_tdv.pipeline.risk import Risk

CLEAN = texture((20, 64, 64), (0, 0.3)).astype("f4").clip(5)
NOISES = {
    "white": NoiseModel(15.0),
    "counts": NoiseModel(16.0, gain=2.0, offset=0.0),
    "shared": NoiseModel(15.0, correlation=1.5, shared_x=0.5),
}


def risk_of(noise, seed=0, **keywords):
    video = CLEAN + noise.simulate(CLEAN[None], np.random.default_rng(seed + 1))[0]
    given = {"noise": noise, "sigma": 1, "rho": 1, "eta": 0.03}
    fit_stages(draft := start_draft(video, lambda: None, None, None, **given))
    channels, chosen = draft.settings.groups[0]
    windows = draft.windows(channels, chosen, (1, 20, 64, 64), 1)
    return Risk.of(windows, chosen, draft.poll, **keywords), CLEAN - chosen.centre[0]


def blurred(risk, scale):
    return risk.run(lambda block, tick: ndimage.gaussian_filter(block, (0, scale, scale, scale)))


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("kind", NOISES)
def test_a_gain_is_the_true_one_within_its_error(kind, antithetic):
    misses = []
    for seed in range(6):
        risk, truth = risk_of(NOISES[kind], seed, antithetic=antithetic)
        wide, narrow = blurred(risk, 1.5), blurred(risk, 0.8)
        true = np.mean((wide[0] - truth) ** 2 - (narrow[0] - truth) ** 2) / NOISES[kind].std ** 2
        found = risk.gain(wide, narrow)
        assert found.error < 0.02
        misses.append((found.mean - true) / found.error)
    assert 0.25 < np.sqrt(np.mean(np.square(misses))) < 2


def test_a_weight_is_the_one_that_the_truth_would_give():
    risk, truth = risk_of(NOISES["white"])
    (wide,), (narrow,) = blurred(risk, 2), blurred(risk, 0.5)
    gap = (narrow - wide)[0, 0]
    true, found = np.sum((truth - wide) * gap) / np.sum(gap**2), risk.share([wide], [narrow])
    assert abs(found.mean - true) < 3 * found.error < 0.1
    weights, gain = risk.regress(lambda given, tick: [(wide[0, 0], gap[None])], 1.0)
    assert weights[0] == pytest.approx(found.mean, rel=0.02) and gain.above()


def test_regressors_of_pure_noise_gain_nothing():
    risk, _ = risk_of(NOISES["white"])
    junk = np.random.default_rng(9).standard_normal((20, *CLEAN.shape), np.float32)
    _, gain = risk.regress(lambda given, tick: [(given[0, 0], junk)], 1.0)
    assert not gain.above()


def test_simulated_noise_has_the_models_variance_and_correlation():
    random = np.random.default_rng(0)
    counts = NOISES["counts"].simulate(np.full((1, 20, 64, 64), 50, "f4"), random)
    assert counts.var() == pytest.approx(100, rel=0.03)
    shared = NOISES["shared"].simulate(CLEAN[None], random) / 15
    assert np.mean(shared[..., 1:] * shared[..., :-1]) == pytest.approx(0.5, abs=0.03)
