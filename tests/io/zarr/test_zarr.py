import numpy as np
import pytest
import zarr

from napari_tdv import open_video, save_video
from napari_tdv.io.common.recording import Recording


def test_the_ecosystem_reads_our_ome_zarr(tmp_path, drifting):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader
    from ome_zarr_models.v05.image import Image

    like = Recording(video := drifting(), "tyxc", (2, 0.5, 0.25, 1), ("s", "um", "um", None))
    path = save_video(tmp_path / "a.ome.zarr", video, like=like)
    Image.from_zarr(zarr.open_group(path, mode="r"))
    node = next(Reader(parse_url(path))())
    np.testing.assert_array_equal(node.data[0], np.moveaxis(video, -1, 1))
    assert [axis.get("unit") for axis in node.metadata["axes"]] == [
        *("second", None, "micrometer", "micrometer")
    ]
    assert node.metadata["coordinateTransformations"][0][0]["scale"] == [2, 1, 0.5, 0.25]


@pytest.mark.parametrize("inside", ["", "0"])
def test_the_finest_level_of_version_0_4(tmp_path, video, inside):
    image = zarr.open_group(tmp_path / "a.zarr", zarr_format=2).require_group(inside)
    image.create_array("fine", data=video)
    image.create_array("coarse", data=video[:, ::2, ::2])
    levels = [
        {"path": path, "coordinateTransformations": [{"type": "scale", "scale": [1, size, size]}]}
        for path, size in (("fine", 0.5), ("coarse", 1))
    ]
    axes = [{"name": "t", "type": "time", "unit": "millisecond"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    shared = [{"type": "scale", "scale": [40, 1, 1]}]
    multiscale = {"axes": axes, "datasets": levels, "coordinateTransformations": shared}
    image.attrs["multiscales"] = [multiscale | {"version": "0.4"}]
    movie = open_video(tmp_path / "a.zarr")
    np.testing.assert_array_equal(movie.data, video)
    assert (movie.scale, movie.units[1], movie.fps) == ((40, 0.5, 0.5), "nanometer", 25)


@pytest.mark.parametrize(("names", "axes"), [(None, "tyx"), (("y", "x", "time"), "yxt")])
def test_plain_arrays(tmp_path, video, names, axes):
    zarr.create_array(tmp_path / "a", data=video, chunks=(2, 5, 5), dimension_names=names)
    movie = open_video(tmp_path / "a")
    assert movie.axes == axes
    np.testing.assert_array_equal(movie.data, video)


def test_plain_zarr_is_an_array(tmp_path, video):
    np.testing.assert_array_equal(zarr.open(save_video(tmp_path / "a.zarr", video))[:], video)


def test_a_group_with_no_video_is_refused(tmp_path):
    zarr.create_group(tmp_path / "a.zarr")
    with pytest.raises(ValueError, match="holds no image or array"):
        open_video(tmp_path / "a.zarr")
