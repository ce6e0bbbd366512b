from importlib.resources import files
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import Image
from npe2 import PluginManager

import napari_tdv as tdv
from napari_tdv.io.common.recording import Recording
from napari_tdv.plugin.layers.files import colormap_of, file_of, get_reader, save_layers
from napari_tdv.plugin.layers.video import video_of


@pytest.fixture
def model():
    PluginManager.instance().discover()
    return ViewerModel()


def test_the_installed_manifest_is_the_one_at_the_top_level():
    installed = files("napari_tdv_manifest") / "napari.yaml"
    assert installed.read_bytes() == (Path(__file__).parents[3] / "napari.yaml").read_bytes()


def test_a_hyperstack_opens_lazily_with_its_axes_and_calibration(model, noisy, tmp_path):
    stack, path = np.stack([noisy, noisy // 2], axis=1), tmp_path / "Cells é.TIF"
    metadata = {"axes": "TCYX", "unit": "um", "finterval": 3}
    tifffile.imwrite(path, stack, imagej=True, resolution=(4, 2), metadata=metadata)
    (layer,) = model.open(path, plugin="napari-tdv")
    assert isinstance(layer.data, da.Array)
    np.testing.assert_array_equal(layer.data, stack)
    assert (layer.name, layer.axis_labels) == ("Cells é", tuple("tcyx"))
    assert list(layer.scale) == [3, 1, 0.5, 0.25]
    assert list(map(str, layer.units)) == ["second", "pixel", "micrometer", "micrometer"]


def test_still_images_are_left_to_napari_and_broken_files_are_named(noisy, tmp_path):
    tifffile.imwrite(tmp_path / "still.tif", noisy[0])
    assert get_reader(str(tmp_path / "still.tif")) is None
    (tmp_path / "empty.mp4").touch()
    with pytest.raises(ValueError, match=r"empty\.mp4: the file is empty"):
        get_reader(str(tmp_path / "empty.mp4"))


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_a_saved_layer_comes_back_with_its_calibration(model, noisy, tmp_path, suffix):
    levels = [da.from_array(noisy), da.from_array(noisy[:, ::2, ::2])]
    layer = Image(levels, scale=(2, 0.5, 0.25), units=("s", "um", "um"))
    layer.save(str(tmp_path / f"saved{suffix}"), plugin="napari-tdv")
    (back,) = model.open(tmp_path / f"saved{suffix}", plugin="napari-tdv")
    np.testing.assert_array_equal(back.data, noisy)
    assert (list(back.scale), back.units) == (list(layer.scale), layer.units)
    with pytest.raises(OSError, match="comes from this file"):
        back.save(str(tmp_path / f"saved{suffix}"), plugin="napari-tdv")


def test_a_colour_movie_is_saved_and_shown_in_colour(model, tmp_path):
    colour = np.broadcast_to(np.uint8([200, 60, 30]), (5, 32, 48, 3))
    Image(colour, rgb=True).save(str(tmp_path / "clip.mp4"), plugin="napari-tdv")
    (layer,) = model.open(tmp_path / "clip.mp4", plugin="napari-tdv")
    assert layer.rgb
    np.testing.assert_allclose(layer.data, colour.astype(int), atol=4)


def test_a_picture_can_still_be_saved_as_ome_tiff(model, noisy, tmp_path):
    Image(noisy[0]).save(str(tmp_path / "picture.ome.tif"), plugin="napari-tdv")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "picture.ome.tif"), noisy[0])


@pytest.mark.parametrize("plugin", ["napari", "napari-tdv"])
def test_a_file_stands_for_a_layer_only_while_it_holds_the_same(model, noisy, tmp_path, plugin):
    path = tdv.save_video(tmp_path / "noisy.tif", noisy)
    (layer,) = model.open(path, plugin=plugin)
    assert file_of(layer, video_of(layer)) == path
    layer.data = layer.data[::-1]
    assert file_of(layer, video_of(layer)) is None


def test_a_stack_far_from_the_origin_has_all_its_planes(model, tmp_path):
    video = np.random.default_rng(0).integers(100, 900, (3, 5, 8, 9), np.uint16)
    like = Recording(video, "tzyx", (1, 0.32, 1, 1), translate=(0, 1115.13, 7, 8))
    path = tdv.save_video(tmp_path / "a.ome.zarr", video, like=like)
    (layer,) = model.open(path, plugin="napari-tdv")
    assert (model.dims.nsteps[:2], tuple(layer.translate)) == ((3, 5), like.translate)
    assert layer.scale == pytest.approx(like.scale, rel=1e-10)


def test_layers_are_saved_as_channels_with_their_colours_and_place(model, noisy, tmp_path):
    place = {"scale": (2, 0.5, 0.5), "translate": (0, 30, -4), "units": ("s", "um", "um")}
    layers = [
        Image(noisy, name="<b>GFP</b>", colormap="green", **place),
        Image(da.from_array(noisy // 2), name="核", colormap="magma", **place),
    ]
    (back,) = model.open(save_layers(tmp_path / "both.tif", layers), plugin="napari-tdv")
    np.testing.assert_array_equal(back.data, np.stack([noisy, noisy // 2], axis=1))
    assert (back.metadata["channel_names"], list(back.translate)) == (
        ("<b>GFP</b>", "核"),
        [0, 0, 30, -4],
    )
    for channel, layer in enumerate(layers):
        shown, values = colormap_of(back.metadata, channel), np.linspace(0, 1, 9)
        np.testing.assert_allclose(shown.map(values), layer.colormap.map(values), atol=0.01)
    with pytest.raises(ValueError, match="one shape, scale and position"):
        save_layers(tmp_path / "odd.tif", [layers[0], Image(noisy)])


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_a_z_stack_is_saved_as_one(noisy, tmp_path, suffix):
    layer = Image(noisy, axis_labels=tuple("zyx"), scale=(3, 1, 1), units=("um",) * 3)
    back = tdv.open_video(save_layers(tmp_path / f"stack{suffix}", [layer]))
    assert (back.axes, back.scale[0], back.units[0]) == ("zyx", 3, "micrometer")


def test_the_contrast_suits_the_picture_that_is_shown_first(model, noisy, tmp_path):
    video = noisy.copy()
    video[:4] = 0
    (layer,) = model.open(tdv.save_video(tmp_path / "late.ome.tif", video), plugin="napari-tdv")
    shown = video[model.dims.current_step[0]]
    assert layer.contrast_limits == [shown.min(), shown.max()]
