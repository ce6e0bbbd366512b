import numpy as np
import pytest

from napari_tdv.core.noise.fit import fit_noise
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


def test_a_few_objects_on_a_blanked_ground_are_not_noise():
    t, y, x = np.ogrid[:3, :32, :40]
    bead = 2500 * np.exp(-(((y - 15) ** 2 + (x - 14 - 4 * t) ** 2) ** 2) / 6000)
    noise = np.random.default_rng(0).normal(0, 60, bead.shape)
    found = fit_noise([np.where(bead > 100, bead + noise, 0)]).model
    assert 30 < found.std * found.correlation < 120
