"""Finding a scene's cuts, and noticing what was not learnt."""

import numpy as np
import pytest
from scenes import noisy, texture

from napari_tdv.core.kernels.halving import doubled
from napari_tdv.core.lowrank.cuts import takes
from napari_tdv.core.lowrank.outliers import outlier_mask
from napari_tdv.core.noise.model import NoiseModel


@pytest.mark.parametrize("after", [texture((50, 48, 48), (0, 0), seed=1), 60])
def test_a_cut_is_found_at_its_frame(after):
    clean = texture((90, 48, 48), (0, 0))
    clean[40:] = after
    assert takes(noisy(clean, 40)) == [slice(0, 40), slice(40, 90)]


def test_only_what_was_not_modelled_is_an_outlier():
    modelled, (y, x) = np.zeros((20, 48, 48), "f4"), np.mgrid[:48, :48]
    video = noisy(modelled, 1)
    video[10] += 3 * np.exp(-((y - 20) ** 2 + (x - 30) ** 2) / 18)
    found = doubled(outlier_mask(video, modelled, NoiseModel(1.0)), video.shape).clip(0, 1)
    assert found[10, 18:23, 28:33].min() == 1
    assert np.delete(found, np.s_[7:14], axis=0).mean() < 0.01
