"""What is learnt depends on the video alone: not on chunks, memory or the process."""

import json
import pickle

import dask.array as da
import numpy as np
import pytest
from firing import cells, counted, moved
from scenes import rms

import napari_tdv as tdv
from napari_tdv.core.lowrank.reference import GRIDS, bytes_a_pixel
from napari_tdv.pipeline.stages.lowrank import stretches

CLEAN = 2 * moved(cells(120, 76)[0], np.random.default_rng(0).normal(0, 0.7, (120, 2)))
VIDEO = counted(CLEAN)


@pytest.fixture(scope="module")
def planned():
    return tdv.plan(VIDEO, steady=True)


@pytest.fixture(scope="module")
def whole(planned):
    return planned.compute()


def test_chunks_leave_no_seams(planned, whole):
    cut = tdv.denoise(da.from_array(VIDEO, 16), steady=True, chunk_frames=50, memory="6MiB")
    assert min(cut.numblocks[0], np.prod(cut.numblocks[1:])) > 1
    gap = (cut.compute() - whole) / planned.settings.groups[0][1].noise_level
    assert rms(gap) < 0.005
    assert np.abs(gap).max() < 0.05


def test_saved_settings_and_another_process_repeat_the_result(planned, whole):
    keywords = json.loads(json.dumps(planned.keywords()))
    np.testing.assert_array_equal(tdv.denoise(VIDEO, **keywords), whole)
    travelled = pickle.loads(pickle.dumps(planned.lazy()))
    np.testing.assert_array_equal(travelled.compute(), whole)


def test_stretches_fade_into_each_other(monkeypatch):
    monkeypatch.setattr(stretches, "STRETCH_FRAMES", (60, 60))
    planned = tdv.plan(VIDEO, steady=True)
    model = next(stage.model for stage in planned.stages if stage.name == "lowrank")
    assert len(model.stretches) == 2
    one = bytes_a_pixel(GRIDS["fast"], 60 + stretches.FADE_FRAMES) * CLEAN[0].size
    assert model.most_bytes > 2 * one + 2**22  # or a preview there would relearn
    result = planned.compute()
    errors = np.mean((result - CLEAN) ** 2 / CLEAN.mean(axis=(1, 2), keepdims=True), axis=(1, 2))
    assert errors[54:66].mean() < 1.25 * errors.mean()
    assert np.abs((result - CLEAN)[45:75].mean(axis=(1, 2))).max() < 0.08


def test_a_preview_learns_once_for_all_frames_and_strengths(whole):
    planned, here, later = tdv.plan(VIDEO, steady=True), np.s_[30:31, :, :], np.s_[90:91, :, :]
    assert planned.must_learn(here)
    assert rms(planned.preview(here) - whole[here]) < 0.05 * 2**0.5
    assert not planned.must_learn(later)
    assert not planned.with_strength(1.5).must_learn(here)


def test_learning_reports_progress_and_can_be_cancelled(whole):
    planned, seen = tdv.plan(VIDEO, steady=True), []

    def stop(fraction):
        if fraction > 0.1:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        planned.compute(progress=stop)
    np.testing.assert_array_equal(planned.compute(progress=seen.append), whole)
    assert seen == sorted(seen) and seen[-1] == 1
