"""Chunked and tiled against whole, and lazy against eager."""

import subprocess
import sys

import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from scenes import noisy, nuclei, rms, texture

import napari_tdv as tdv
from napari_tdv.core.methods.block import denoise_block
from napari_tdv.pipeline.blocks.axes import find_layout
from napari_tdv.pipeline.blocks.tiling import Tiling
from napari_tdv.pipeline.denoising import plan_of

SHAPE = (49, 101, 103)
CLEAN = np.where(np.arange(103) < 50, texture(SHAPE, (0, 0)), texture(SHAPE, (1, 1), 6))
TRIAL_READS = 2 * 96 + 6 * 256  # two windows for a glance, and six stretches
SPOT_READS = 2 * 128  # two windows
SCENES = {
    "texture": lambda: noisy(CLEAN, 20),
    "counts": lambda: np.random.default_rng(0).poisson(3 + 30 * nuclei(SHAPE)),
}


def whole_and_cut(video, **keywords):
    planned = tdv.plan(video, chunk_frames=24, memory="5MiB", steady=False, **keywords)
    chosen = planned.settings.groups[0][1]
    lazy = planned.lazy()
    assert lazy.chunks[0] == (24, 24, 1) and min(lazy.numblocks) > 1
    return denoise_block(video[None], chosen)[0] + chosen.centre[0], lazy.compute(), chosen


@pytest.mark.parametrize(
    ("scene", "keywords"),
    [
        ("texture", {}),
        ("texture", {"strength": 2.5}),
        ("counts", {}),
        ("texture", {"method": "paper"}),
        ("texture", {"method": "rof"}),
    ],
)
def test_no_seams(scene, keywords):
    whole, cut, chosen = whole_and_cut(SCENES[scene](), **keywords)
    assert rms(cut - whole) <= 0.005 * chosen.noise_level
    assert np.abs(cut - whole).max() <= 0.05 * chosen.noise_level


def test_best_loses_nothing_by_chunks():
    whole, cut, _ = whole_and_cut(SCENES["texture"](), method="best")
    whole, cut = (np.mean((result - CLEAN) ** 2, axis=(1, 2)) for result in (whole, cut))
    assert abs(10 * np.log10(cut.mean() / whole.mean())) < 0.05
    assert np.abs(10 * np.log10(cut / whole)).max() < 0.2


def test_a_region_matches_the_whole():
    planned = tdv.plan(SCENES["texture"]())
    region = np.s_[20:21, 33:70, 41:77]
    assert rms(planned.compute(region) - planned.compute()[region]) < 0.005 * 20


@pytest.mark.parametrize(("method", "limit"), [("fast", 0.05), ("paper", 0.05), ("best", 0.1)])
def test_a_preview_is_close_to_the_whole(method, limit):
    planned = tdv.plan(SCENES["texture"](), method=method)
    region = np.s_[24:25, 33:70, 41:77]
    assert rms(planned.preview(region) - planned.compute()[region]) < limit * 20


def test_lazy_kinds_give_the_same_bits(tmp_path):
    video = noisy(texture())
    expected = tdv.denoise(video, chunk_frames=5)
    with h5py.File(tmp_path / "video.h5", "w") as file:
        stores = (file.create_dataset("v", data=video), zarr.array(video), da.from_array(video, 13))
        for store in stores:
            result = tdv.denoise(store, chunk_frames=5)
            assert isinstance(result, da.Array)
            np.testing.assert_array_equal(result.compute(), expected)
            assert plan_of(result).video is store and plan_of(result + 1) is None


def test_a_lazy_result_can_be_denoised_again():
    video = noisy(texture())
    lazy = tdv.denoise(tdv.denoise(da.from_array(video), chunk_frames=4), chunk_frames=4, noise=2)
    eager = tdv.denoise(tdv.denoise(video, chunk_frames=4), chunk_frames=4, noise=2)
    np.testing.assert_array_equal(lazy.compute(num_workers=4), eager)


class Endless:
    """A long video that counts what is read of it."""

    shape, dtype, frames_read = (200_000, 128, 128), np.dtype("f4"), 0

    def __getitem__(self, region):
        shape = np.broadcast_to(0, self.shape)[region].shape
        self.frames_read += shape[0]
        return noisy(np.zeros(shape))


@pytest.mark.parametrize(
    "function", [tdv.denoise, tdv.estimate_noise, tdv.structure_tensor, tdv.tune]
)
def test_only_a_sample_is_read(function):
    video, most = Endless(), {tdv.denoise: SPOT_READS, tdv.tune: SPOT_READS + TRIAL_READS}
    function(video, **({"steady": False} if function is tdv.denoise else {}))
    assert 0 < video.frames_read <= 80 + most.get(function, 0)


def test_weighing_the_long_memory_reads_a_few_stretches():
    video = Endless()
    tdv.denoise(video)
    assert 80 < video.frames_read <= 80 + TRIAL_READS + SPOT_READS


@pytest.mark.parametrize("shape", [(10**5, 512, 512), (900, 2048, 2048), (99, 30_000, 30_000)])
def test_chunks_and_tiles_fit_the_budget(shape):
    tiling = Tiling((8, 10, 10), lambda size: (16 * size[0] + 1400) * size[1] * size[2], 2**30, 16)
    chunk = tiling.chunk_shape(find_layout(shape), (2, 4), None)
    assert 2 * 4 * chunk["t"] * chunk["y"] * chunk["x"] <= 2**30 - tiling.solving_bytes
    box, covered = tuple(slice(0, chunk[axis]) for axis in "tyx"), 0
    for tile in tiling.tiles(box, shape, 1):
        size = [part.stop - part.start for part in tiling.widen(tile, shape)]
        assert tiling.threads * tiling.footprint(size) < 1.05 * tiling.solving_bytes
        covered += np.prod([part.stop - part.start for part in tile])
    assert covered == chunk["t"] * chunk["y"] * chunk["x"]


def test_a_chunk_does_not_depend_on_the_videos_length():
    tiling = Tiling((8, 10, 10), lambda size: 0, 700 * 2**20, 2)
    short, *longer = (
        tiling.chunk_shape(find_layout((frames, 512, 512)), (2, 4), None)
        for frames in (200, 300, 2000)
    )
    assert short["t"] < 200 and longer == [short, short]


def test_importing_loads_neither_numba_nor_dask():
    code = "import sys, napari_tdv; print({'numba', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
