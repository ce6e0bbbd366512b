"""The line search, on scores whose top is known."""

import numpy as np
import pytest

from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.planning.automatic import search_space
from napari_tdv.pipeline.planning.search import line_search

START = Parameters("fast", NoiseModel(1.0), 1, 1, 1, 1, 6, 255, 1, (0,))


@pytest.mark.parametrize(
    ("scores", "top"),
    [
        ([0, 0.5, 0.47, 0.49, 1, 0.7], 4),  # a shallow dip is crossed
        ([0, 0.5, 0.2, 0.49, 1, 0.7], 1),  # a deep one ends the climb
        ([0, 0.5, 0.47, 0.49, 0.5, 0.48], 1),  # level ground is no reason to move
    ],
)
def test_widening(scores, top):
    def score(point):
        return np.interp(np.emath.logn(1.3, point.rho), range(len(scores)), scores)

    bounds = {"sigma": (0.3, 6), "rho": (0.3, 6)}
    found = line_search(START, score, [{"sigma": 1, "rho": 1}], bounds, [1.3], exhaustive=False)
    assert found.rho == pytest.approx(1.3**top)


def test_every_trial_is_within_the_bounds():
    directions, bounds = search_space(START)
    tried = []

    def score(point):
        tried.append(point)
        return len(tried)  # every step is uphill

    line_search(START, score, directions, bounds, [1.3], exhaustive=False)
    assert max(point.rho for point in tried) > 6 / 1.3
    for point in tried:
        assert all(low <= getattr(point, name) <= high for name, (low, high) in bounds.items())
        assert point.sigma <= point.rho and point.sigma * point.time_ratio <= 1.5001
