import numpy as np
import pytest

from napari_tdv.core.noise.sharing import Sharing, fit_sharing


def test_the_power_is_a_running_averages():
    frequencies = np.linspace(0, 0.5, 9)
    expected = (1 - 0.5**2) / np.abs(1 - 0.5 * np.exp(2j * np.pi * frequencies)) ** 2
    np.testing.assert_allclose(Sharing(x=0.5).power(2, frequencies), expected)
    np.testing.assert_allclose(Sharing(x=0.5).power(0, frequencies), 1)


def test_the_fit_inverts_the_cosine_power():
    sharing = Sharing(0.3, 0.0, 0.6, 1.5)
    power = sharing.cosine_power((8, 8, 8))
    assert fit_sharing([power[:, 0, 0], None, power[0, 0]]) == sharing


def test_imposed_noise_has_the_shape():
    noise = Sharing(0.3, 0.0, 0.6, 2).imposed_on(np.random.default_rng(0).normal(size=(40, 50, 60)))
    shares = [np.mean(noise * np.roll(noise, 1, axis)) for axis in range(3)]
    assert [noise.var(), *shares] == pytest.approx([1, 0.3, 0, 0.6], abs=0.03)
