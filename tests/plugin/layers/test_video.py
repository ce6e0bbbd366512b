import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from napari.layers import Image, Labels, Layer

import napari_tdv as tdv
from napari_tdv.plugin.layers.video import video_of


@pytest.mark.parametrize(
    ("shape", "keywords", "axes"),
    [
        ((5, 8, 9), {}, "tyx"),
        ((5, 8, 3), {"rgb": False}, "tyx"),
        ((5, 8, 9), {"axis_labels": ("Z", "Y", "X")}, "tyx"),
        ((8, 9, 5), {"axis_labels": ("y", "x", "time")}, "yxt"),
        ((5, 2, 8, 9), {}, "tcyx"),
        ((2, 5, 8, 9), {"axis_labels": ("channel", "frame", "y", "x")}, "ctyx"),
        ((2, 5, 8, 9), {"axis_labels": ("c", "z", "y", "x")}, "ctyx"),
        ((2, 5, 8, 9), {"axis_labels": ("position", "t", "y", "x")}, "ctyx"),
        ((2, 5, 8, 9), {"axis_labels": ("z", "time", "-2", "-1")}, "ztyx"),
        ((5, 8, 9, 3), {"rgb": True}, "tyxc"),
        ((2, 5, 8, 9, 4), {"rgb": True, "axis_labels": ("z", "t", "y", "x")}, "ztyxc"),
    ],
)
def test_axes_come_from_the_layer(shape, keywords, axes):
    layout = video_of(Image(np.zeros(shape), **keywords)).layout
    assert (layout.axes, layout.rgb) == (axes, keywords.get("rgb", False))


def test_axes_come_from_an_xarray():
    array = xr.DataArray(np.zeros((2, 5, 8, 9)), dims=("C", "T", "Y", "X"))
    assert video_of(Image(array)).layout.axes == "ctyx"


@pytest.mark.parametrize(
    ("layer", "error", "words"),
    [
        (lambda: Image(np.zeros((8, 9))), ValueError, "needs a time axis"),
        (lambda: Image(np.zeros((8, 9, 3)), rgb=True), ValueError, "needs a time axis"),
        (lambda: Image(np.zeros((4, 8, 9), bool)), TypeError, "bool"),
        (lambda: Labels(np.zeros((4, 8, 9), int)), TypeError, "Image layer"),
        (lambda: None, TypeError, "Image layer"),
    ],
)
def test_unsuitable_layers_are_refused(layer, error, words):
    with pytest.raises(error, match=words):
        tdv.denoise_layer(layer())


def test_the_result_sits_on_its_source_and_carries_its_settings(noisy, oblique):
    source = Image(noisy, name="cells", colormap="green", **oblique)
    result = Layer.create(*tdv.denoise_layer(source, strength=1.2))
    assert (result.name, result.colormap.name) == ("cells denoised", "green")
    assert (result.units, result.axis_labels) == (source.units, source.axis_labels)
    np.testing.assert_allclose(result.data_to_world((3, 5, 7)), source.data_to_world((3, 5, 7)))
    np.testing.assert_array_equal(result.data, tdv.denoise(noisy, strength=1.2))
    settings = result.metadata["napari_tdv"]["settings"]
    np.testing.assert_array_equal(result.data, tdv.denoise(noisy, **settings))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda video: da.from_array(video, chunks=5),
        lambda video: zarr.array(video),
        lambda video: xr.DataArray(da.from_array(video), dims=("t", "y", "x")),
        lambda video: [da.from_array(video), da.from_array(video[:, ::2, ::2])],
    ],
    ids=["dask", "zarr", "xarray", "multiscale"],
)
def test_a_lazy_layer_gives_a_lazy_result_at_full_resolution(noisy, wrap):
    data, _, _ = tdv.denoise_layer(Image(wrap(noisy)))
    assert isinstance(data, da.Array)
    np.testing.assert_array_equal(data.compute(), tdv.denoise(noisy))
