"""Boxes are read in batches that fit the room, and learnt once."""

import numpy as np
import pytest

from napari_tdv.pipeline.blocks.axes import find_layout
from napari_tdv.pipeline.blocks.cache import Cache
from napari_tdv.pipeline.blocks.learning import Study
from napari_tdv.pipeline.blocks.view import Source
from napari_tdv.pipeline.blocks.workers import side_by_side

VIDEO = np.random.default_rng(0).random((10, 40, 8))
BOXES = {top: np.s_[2:10, top : top + 6, 0:8] for top in range(0, 34, 4)}


@pytest.mark.parametrize("room", [1, 6000, 1e9])
def test_each_box_gets_its_own_pixels_and_is_learnt_once(room):
    study, seen = Study(Source(VIDEO, find_layout(VIDEO.shape)), 0, 0, room, None), []

    def learn(key, pixels, _):
        seen.append(key)
        assert pixels.base.nbytes <= max(room, pixels.nbytes)
        return (pixels.sum(axis=0),)

    cache = Cache(1e9)
    for _ in range(2):
        for key, (summed,) in study.kept(cache, BOXES, learn).items():
            np.testing.assert_allclose(summed, VIDEO[BOXES[key]].sum(axis=0))
    assert sorted(seen) == list(BOXES)


def test_a_task_may_start_tasks():
    assert side_by_side(lambda n: sum(side_by_side(abs, [-n, n])), range(40)) == [*range(0, 80, 2)]
