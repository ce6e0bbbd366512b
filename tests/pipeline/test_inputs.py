"""Arrays as people have them."""

import json
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import noisy, rms, texture

import napari_tdv as tdv
from napari_tdv.keywords import METHODS

every_method = pytest.mark.parametrize("method", METHODS)
CLEAN = texture((10, 32, 40))
VIDEO = np.rint(noisy(CLEAN)).clip(0, 255)


@every_method
def test_type_scale_and_offset_do_not_matter(method):
    expected = tdv.denoise(VIDEO, method=method)
    assert expected.dtype == np.float32
    assert rms(expected - CLEAN) < (8.5 if method == "rof" else 7.5)
    for dtype in ("uint8", "uint16", "int16", ">u2", ">f4", "float16", "float64"):
        np.testing.assert_array_equal(tdv.denoise(VIDEO.astype(dtype), method=method), expected)
    for scale, offset in ((1e-6, 0), (1, 30_000), (1, 1e12)):
        moved = tdv.denoise(VIDEO.astype(float) * scale + offset, method=method, dtype=float)
        assert rms((moved - offset) / scale - expected) < 0.02


def test_memory_layout_does_not_matter(tmp_path):
    np.save(tmp_path / "video.npy", VIDEO)
    frozen = VIDEO.copy()
    frozen.flags.writeable = False
    strided = np.repeat(VIDEO, 2, axis=2)[..., ::2]
    mapped = np.load(tmp_path / "video.npy", mmap_mode="r+")
    for video in (frozen, np.asfortranarray(VIDEO), strided, mapped):
        np.testing.assert_array_equal(tdv.denoise(video), tdv.denoise(VIDEO))
        np.testing.assert_array_equal(video, VIDEO)


@settings(max_examples=60)
@given(
    st.tuples(*[st.sampled_from([1, 2, 3, 7, 8, 17, 31])] * 3),
    st.sampled_from(METHODS),
    st.sampled_from([None, 10]),
)
def test_any_size(shape, method, noise):
    video = noisy(np.full(shape, 100))
    result = tdv.denoise(video, axes="tyx", method=method, noise=noise)
    assert result.shape == shape
    assert result.mean() == pytest.approx(video.mean(), abs=3)
    assert result.std() <= video.std() * (0.8 if noise and video.size > 100 else 1.05)


@settings(max_examples=15)
@given(st.permutations("tzcyx"), st.sampled_from(["u2", "f4", "i4"]), st.integers(1, 9))
def test_any_axes_types_and_chunks(order, dtype, chunk):
    planes = [noisy(CLEAN[:, :12, :16], seed=seed) for seed in range(4)]
    video = np.abs(np.stack(planes, axis=1).reshape(10, 2, 2, 12, 16)).astype(dtype)
    expected = tdv.denoise(video, axes="tzcyx", sigma=1, eta=0.04)
    moved = ["tzcyx".index(axis) for axis in order]
    lazy = da.from_array(video.transpose(moved), chunks=(chunk, 7, 9, 8, 10))
    result = tdv.denoise(lazy, axes="".join(order), sigma=1, eta=0.04)
    np.testing.assert_array_equal(result.compute(), expected.transpose(moved))


@every_method
def test_flat_stays_flat(method):
    for value in (0, 77):
        for noise in (None, 5):
            result = tdv.denoise(np.full((6, 20, 20), value), method=method, noise=noise)
            np.testing.assert_allclose(result, value, atol=1e-4)
    video = noisy(texture((24, 40, 56)))
    video[:, :, :20] = 0
    video[8:18] = 255
    result = tdv.denoise(video, method=method)
    assert np.ptp(result[12]) < 1
    assert np.ptp(result[2, :, :10]) < 1


@every_method
def test_missing_pixels_stay_and_do_not_spread(method):
    video = VIDEO.copy()
    video[:, :5] = np.nan
    video[3, 15, 15], video[4, 20, 9], video[7, 9, 30] = np.nan, np.inf, -np.inf
    known = np.isfinite(video)
    result = tdv.denoise(video, method=method)
    np.testing.assert_array_equal(result[~known], video[~known])
    assert rms((result - CLEAN)[known]) < 1.1 * rms(tdv.denoise(VIDEO, method=method) - CLEAN)
    assert np.isnan(tdv.denoise(np.full((3, 9, 9), np.nan), method=method)).all()


@every_method
def test_alpha_passes_through(method):
    video = np.stack([noisy(CLEAN, seed=seed) for seed in range(4)], axis=-1)
    result = tdv.denoise(video, method=method)
    np.testing.assert_array_equal(result[..., 3], video[..., 3])
    assert rms(result[..., :3] - CLEAN[..., None]) < (8.5 if method == "rof" else 7.5)


@every_method
def test_channels_and_planes_never_mix(method):
    bright = 100 * noisy(texture(CLEAN.shape, seed=5))
    result = tdv.denoise(np.stack([VIDEO, bright], axis=-1), method=method)
    assert rms(result[..., 0] - tdv.denoise(VIDEO, method=method)) < 0.5
    planes = np.stack([VIDEO, np.zeros_like(VIDEO)], axis=1)
    assert np.abs(tdv.denoise(planes, axes="tzyx", method=method)[:, 1]).max() < 1e-3


def test_integer_results_round_and_clip():
    exact = tdv.denoise(2 * VIDEO - 100)
    assert exact.min() < 0 and exact.max() > 255
    rounded = tdv.denoise(2 * VIDEO - 100, dtype="uint8")
    np.testing.assert_array_equal(rounded, np.rint(exact).clip(0, 255).astype(np.uint8))


@every_method
def test_strength(method):
    removed = [rms(tdv.denoise(VIDEO, method=method, strength=s) - VIDEO) for s in (0, 0.3, 1, 3)]
    assert removed[0] == 0 < removed[1] < removed[2] < removed[3]


@every_method
def test_recorded_settings_repeat_the_result(method):
    video = np.stack([VIDEO, 3 * noisy(CLEAN, 20)], axis=-1)
    planned = tdv.plan(video, method=method, strength=1.2, chunk_frames=4)
    repeated = tdv.denoise(video, **json.loads(json.dumps(planned.keywords())))
    np.testing.assert_array_equal(repeated, planned.compute())


@pytest.mark.parametrize(
    ("video", "error", "words"),
    [
        (np.zeros((8, 8)), ValueError, r"\(8, 8\).*t, y, x"),
        (np.zeros((20, 20, 3)), ValueError, "colour image"),
        (np.zeros((0, 8, 8)), ValueError, "empty"),
        (np.zeros((2,) * 6), ValueError, "five axes"),
        (np.broadcast_to(0, (2, 40_000, 40_000)), ValueError, "limit"),
        (np.zeros((5, 8, 8), complex), TypeError, "complex"),
        (np.zeros((5, 8, 8), bool), TypeError, "bool"),
        (np.full((5, 8, 8), "a"), TypeError, "U1"),
        ("video.tif", TypeError, "open_video"),
    ],
)
def test_unsuitable_video(video, error, words):
    with pytest.raises(error, match=words):
        tdv.denoise(video)


class Unreadable:
    shape, dtype = (5, 8, 8), np.dtype("f4")

    def __getitem__(self, region):
        raise AssertionError("the video was read before the arguments were checked")


@pytest.mark.parametrize(
    ("error", "keywords"),
    [
        *(
            (ValueError, {n: v})
            for n in ("sigma", "rho", "eta", "noise", "strength", "tol")
            for v in (-1, np.nan)
        ),
        *(
            (ValueError, {n: 0})
            for n in ("data_range", "max_iter", "chunk_frames", "memory", "time_ratio")
        ),
        *((ValueError, {"axes": axes}) for axes in ("tyxc", "tzx", "tyy")),
        *((TypeError, {n: "a"}) for n in ("sigma", "noise", "rgb", "max_iter", "progress")),
        (ValueError, {"rho": 1, "sigma": 2}),
        (ValueError, {"method": "nice"}),
        (ValueError, {"rgb": True}),
        (ValueError, {"noise": [1, 2]}),
        (ValueError, {"memory": "much"}),
        (TypeError, {"dtype": complex}),
    ],
)
def test_bad_arguments_are_named_before_any_work(error, keywords):
    with pytest.raises(error, match=next(iter(keywords))):
        tdv.denoise(Unreadable(), **keywords)


@every_method
def test_progress_rises_and_can_cancel(method):
    seen = []
    tdv.denoise(VIDEO, method=method, chunk_frames=3, progress=seen.append)
    assert seen == sorted(seen) and seen[0] == 0 and seen[-1] == pytest.approx(1)

    def cancel(fraction):
        if fraction > 0.2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tdv.denoise(VIDEO, method=method, chunk_frames=3, progress=cancel)


def test_several_threads_at_once():
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(tdv.denoise, [VIDEO] * 4):
            np.testing.assert_array_equal(result, tdv.denoise(VIDEO))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_in_a_child_process():
    expected = tdv.denoise(VIDEO)
    how = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
    with multiprocessing.get_context(how).Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(tdv.denoise, [VIDEO]).get(120), expected)
