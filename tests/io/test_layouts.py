"""A numbered video in each instrument's layout comes back exactly, with what its header says."""

import functools
import pickle
import tempfile
from pathlib import Path

import instrument_files as files
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instrument_files import as_tzcyx, numbered

from napari_tdv import open_video
from napari_tdv.pipeline.blocks.source import read_region, reader_of


def named(template):
    def name(p, t, z, c):
        numbers = {"p": p + 1, "t": t + 1, "z": z + 1, "c": c + 1}
        return template.format(**numbers, name=files.NAMES[c], letter="ABC"[c])

    return functools.partial(files.pictures, name=name)


def stack_a_time_point(path, video):
    path.mkdir()
    for p, t, c in np.ndindex(*video.shape[:2], video.shape[3]):
        files.write_pages(path / f"exp_w{c + 1}{files.NAMES[c]}_s{p}_t{t}.tif", video[p, t, :, c])
    return path


def parts_of_channels(path, video):
    path.mkdir()
    for c, start in np.ndindex(video.shape[3], (video.shape[1] + 1) // 2):
        files.write_pages(path / f"ch{c}_{start:03}.tif", video[0, 2 * start : 2 * start + 2, 0, c])
    return path


LAYOUTS = {  # the writer, the axes that it has beside t, y and x, and what its header keeps
    "OME": (files.ome, "pzc", "scale names colours"),
    "OME, compressed": (functools.partial(files.ome, compression="zlib"), "pzc", "scale names"),
    "ScanImage": (files.scanimage_volumes, "zc", "scale names colours"),
    "ScanImage, split": (functools.partial(files.scanimage_volumes, pages_a_file=7), "zc", "scale"),
    "ScanImage 3": (files.scanimage_3, "zc", ""),
    "LSM": (functools.partial(files.lsm, lzw=False), "pzc", "scale names colours"),
    "LSM, LZW": (files.lsm, "pzc", "scale names colours"),
    "STK": (files.stk, "", "scale"),
    "MMStack": (files.mmstack, "pzc", "scale names colours"),
    "MMStack, stopped": (functools.partial(files.mmstack, planned=9), "pzc", "scale names"),
    "MMStack, crashed": (functools.partial(files.mmstack, closed=False), "zc", "scale names"),
    "NDTiff": (files.ndtiff, "pzc", "scale names"),
    "CZI": (files.czi, "pzc", "scale names colours"),
    "LIF": (files.lif, "pzc", "scale names colours"),
    "HDF5": (files.hdf5, "pzc", ""),
    "Micro-Manager 1.4": (named("img_{t:09}_{name}_{z:03}.tif"), "zc", "names"),
    "Micro-Manager 2": (
        named("img_channel{c:03}_position{p:03}_time{t:09}_z{z:03}.tif"),
        "pzc",
        "",
    ),
    "MetaMorph": (named("day 2_w{c}{name}_s{p}_t{t}.TIF"), "pc", "names"),
    "MetaMorph, stacks": (stack_a_time_point, "pc", "names"),
    "NIS": (named("cells_t{t:02}xy{p}z{z}c{c}.tif"), "pzc", ""),
    "Bruker": (named("TSeries-0412-001_Cycle{t:05}_Ch{c}_{z:06}.ome.tif"), "zc", ""),
    "Bruker, one plane": (named("TSeries-001_Cycle00001_Ch{c}_{t:06}.ome.tif"), "c", ""),
    "Opera": (named("r02c03f{p:02}p{z:02}-ch{c}sk{t}fk1fl1.tiff"), "pzc", ""),
    "MetaMorph, wavelengths": (named("a_w{c}56{c} nm_t{t}.TIF"), "c", ""),
    "ThorImage": (named("Chan{letter}_001_{p:03}_{z:03}_{t:03}.tif"), "pzc", ""),
    "Yokogawa": (named("plate_C{p:02}_T{t:04}F001L01A{c:02}Z{z:02}C{c:02}.tif"), "pzc", ""),
    "Incucyte": (named("VID7_C{p}_1_{t:02}d1{t}h00m.tif"), "p", ""),
    "NDTiff, with no index": (functools.partial(files.ndtiff, indexed=False), "pzc", "scale names"),
    "parts, a channel apart": (parts_of_channels, "c", ""),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=6)
@given(st.data())
def test_a_numbered_video_comes_back_exactly(layout, data):
    write, axes, kept = LAYOUTS[layout]
    sizes = {axis: data.draw(st.sampled_from([2, 1, 3]), axis) for axis in axes}
    sizes |= {axis: data.draw(st.integers(5, 8), axis) for axis in "tyx"}
    video = numbered(**sizes)
    series = data.draw(st.sampled_from(range(len(video))[::-1]))
    with tempfile.TemporaryDirectory() as folder:
        movie = open_video(write(Path(folder, "recording"), video), series=series)
        np.testing.assert_array_equal(as_tzcyx(movie), video[series], strict=True)
        box = tuple(slice(length // 2, length) for length in movie.data.shape)
        on_a_worker = pickle.loads(pickle.dumps(reader_of(movie.data)))
        np.testing.assert_array_equal(on_a_worker[box], movie.data[box])
        np.testing.assert_array_equal(read_region(movie.data, box), movie.data[box])
    assert (len(movie.series_names), movie.rgb) == (len(video), False)
    if "scale" in kept:
        right = {"t": files.INTERVAL, "z": files.PLANE, "c": 1, "y": files.PIXEL, "x": files.PIXEL}
        assert movie.scale == pytest.approx([right[axis] for axis in movie.axes])
        assert (movie.units[0], movie.units[-1]) == ("second", "micrometer")
    if "names" in kept:
        assert movie.channel_names == files.NAMES[: video.shape[3]]
    if "colours" in kept:
        assert movie.channel_colours == files.COLOURS[: video.shape[3]]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, layout):
    path = LAYOUTS[layout][0](tmp_path / "recording", numbered(y=40, x=41))
    file = max(path.glob("*.[tT][iI][fF]*")) if path.is_dir() else path
    file.write_bytes(file.read_bytes()[: int(0.7 * file.stat().st_size)])
    with pytest.raises(ValueError, match=r"recording.*truncated"):
        open_video(path).data.compute()
