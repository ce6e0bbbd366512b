"""Giving back signal."""

import numpy as np
import pytest
from scenes import noisy

from napari_tdv.core.methods.restore import restore_signal


def test_restoring_returns_signal_and_not_noise():
    _, y, x = np.indices((13, 48, 48)) - 24
    clean = np.zeros(y.shape, np.float32)
    clean[6] = 5 * np.exp(-(y[0] ** 2 + x[0] ** 2) / 18)
    result = np.zeros_like(clean)
    restore_signal(noisy(clean, 1), result)
    assert result[6, 24, 24] == pytest.approx(5, rel=0.15)
    assert result[5:8, :8].std() < 0.02
