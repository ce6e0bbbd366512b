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


def test_a_result_that_follows_edges_gets_back_a_small_onset_but_no_noise_at_a_cut():
    _, y, x = np.indices((16, 48, 48)) - 24
    cut, onset = np.zeros((2, *y.shape), np.float32)
    cut[5:] = 5
    onset[10:] = 5 * np.exp(-(y[0] ** 2 + x[0] ** 2) / 8)
    results = [cut + onset / 2 for _ in range(2)]
    for result, follows in zip(results, (False, True), strict=True):
        result[11:] += onset[11:] / 2
        restore_signal(noisy(cut + onset, 1), result, follows_edges=follows)
    plain, following = results
    assert following[4:6].std(axis=(1, 2)).max() < 0.1 < 0.2 < plain[4:6].std(axis=(1, 2)).min()
    assert following[10, 24, 24] == pytest.approx(plain[10, 24, 24], abs=0.1)
    assert following[10, 24, 24] > 5 + 0.75 * 5
