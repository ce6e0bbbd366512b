import re
import struct

import dask.array as da
import numpy as np
import pytest
import tifffile

from napari_tdv import open_video, save_video
from napari_tdv.io.common.recording import Recording
from napari_tdv.io.tiff import writing as tiff_writing


def in_pieces(length, **options):
    def write(path, video):
        with tifffile.TiffWriter(path) as tiff:
            for start in range(0, len(video), length):
                tiff.write(
                    video[start] if length == 1 else video[start : start + length], **options
                )

    return write


def whole(**options):
    return lambda path, video: tifffile.imwrite(path, video, **options)


KINDS = {
    "plain": whole(),
    "imagej": whole(imagej=True, metadata={"axes": "TYX"}),
    "imagej, one header": whole(imagej=True, truncate=True, metadata={"axes": "TYX"}),
    "imagej, as z": whole(imagej=True, metadata={"axes": "ZYX"}),
    "imagej, as channels": whole(imagej=True),
    "ome": whole(ome=True, metadata={"axes": "TYX"}),
    "ome, compressed": whole(ome=True, compression="zstd", metadata={"axes": "TYX"}),
    "bigtiff": whole(bigtiff=True),
    "big-endian": whole(byteorder=">"),
    "big-endian, lzw": whole(byteorder=">", compression="lzw", predictor=True),
    "tiled": whole(tile=(16, 16)),
    "no metadata": whole(metadata=None),
    "pages": in_pieces(1),
    "pages, no metadata": in_pieces(1, metadata=None, rowsperstrip=4),
    "pages, compressed": in_pieces(1, compression="zlib"),
    "batches": in_pieces(5, photometric="minisblack"),
    "batches stored as colour planes": in_pieces(4, photometric="rgb", planarconfig="separate"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_all_frames_lazily(tmp_path, video, kind):
    KINDS[kind](tmp_path / "a.tif", video)
    movie = open_video(tmp_path / "a.tif")
    assert isinstance(movie.data, da.Array)
    assert (movie.axes, movie.scale, movie.fps) == ("tyx", (1, 1, 1), None)
    np.testing.assert_array_equal(movie.data, video, strict=True)
    np.testing.assert_array_equal(movie.data[5:1:-2, 3:9, 4], video[5:1:-2, 3:9, 4])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("kept", [0.001, 0.1, 0.5, 0.75])
def test_every_kind_is_refused_when_truncated(tmp_path, video, kind, kept):
    KINDS[kind](path := tmp_path / "cut.tif", video)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"cut\.tif: .*truncated"):
        open_video(path)


@pytest.mark.parametrize(
    ("kind", "told"), [("plain", "unnamed"), ("imagej, as z", "Z"), ("imagej", None)]
)
def test_the_user_is_told_when_an_axis_is_taken_as_time(tmp_path, video, caplog, kind, told):
    KINDS[kind](tmp_path / "a.tif", video)
    notes = open_video(tmp_path / "a.tif").notes
    assert [f"its {told} axis of 7 as time" in note for note in notes] == [True] * bool(told)
    assert caplog.messages == [f"a.tif: {note}" for note in notes]


@pytest.mark.parametrize(
    ("shape", "options", "axes", "rgb"),
    [
        ((5, 3, 2, 8, 9), {"imagej": True}, "tzcyx", False),
        ((5, 2, 8, 9), {"imagej": True}, "tcyx", False),
        ((2, 5, 8, 9), {"ome": True, "metadata": {"axes": "CTYX"}}, "ctyx", False),
        ((5, 8, 9, 3), {"photometric": "rgb"}, "tyxc", True),
        ((5, 8, 9, 3), {"photometric": "rgb", "compression": "zlib"}, "tyxc", True),
        ((5, 8, 9, 2), {}, "tyxc", False),
        ((5, 2, 8, 9), {}, "tcyx", False),
        ((3, 8, 9), {"photometric": "rgb", "planarconfig": "separate"}, "tyx", False),
        ((1, 8, 9), {}, "tyx", False),
    ],
)
def test_axes(tmp_path, shape, options, axes, rgb):
    video = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", video, **options)
    movie = open_video(tmp_path / "a.tif")
    assert (movie.axes, movie.rgb) == (axes, rgb)
    np.testing.assert_array_equal(movie.data, video)


@pytest.mark.parametrize(
    ("shape", "options"),
    [((8, 9), {}), ((8, 9, 3), {"photometric": "rgb"}), ((2, 8, 9), {"imagej": True})],
)
def test_a_still_is_refused(tmp_path, shape, options):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros(shape, np.uint8), **options)
    with pytest.raises(ValueError, match="single image"):
        open_video(tmp_path / "a.tif")


IMAGEJ = {"axes": "TYX", "unit": "\\u00B5m", "finterval": 3, "tunit": "min"}
OME = {"axes": "TYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (4, 2), "metadata": IMAGEJ},
        {"ome": True, "metadata": OME | {"TimeIncrement": 3, "TimeIncrementUnit": "min"}},
        {
            "ome": True,
            "metadata": OME
            | {"Plane": {"DeltaT": list(range(0, 21, 3)), "DeltaTUnit": ["min"] * 7}},
        },
    ],
)
@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif", "b.zarr", "b.ome.zarr", "b"])
def test_calibration_reaches_the_saved_result(tmp_path, video, options, name):
    tifffile.imwrite(tmp_path / "a.tif", video, **options)
    movie = open_video(tmp_path / "a.tif")
    saved = open_video(save_video(tmp_path / name, video.astype(np.float32), like=movie))
    for recording in (movie, saved):
        assert recording.scale == (3, 0.5, 0.25)
        assert recording.units == ("minute", "micrometer", "micrometer")
        assert recording.fps == pytest.approx(1 / 180)


def test_a_z_step_does_not_become_a_frame_interval(tmp_path, video):
    metadata = {"axes": "ZYX", "spacing": 5, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", video, imagej=True, metadata=metadata)
    movie = open_video(tmp_path / "a.tif")
    assert (movie.scale[0], movie.units[0]) == (1, None)


@pytest.mark.parametrize(
    ("density", "unit", "step"),
    [(72, "inch", (1, None)), (20000, "centimeter", (5e-5, "centimeter"))],
)
def test_a_print_resolution_is_no_pixel_size(tmp_path, video, density, unit, step):
    tifffile.imwrite(tmp_path / "a.tif", video, resolution=(density, density), resolutionunit=unit)
    movie = open_video(tmp_path / "a.tif")
    assert (movie.scale[-1], movie.units[-1]) == step


def test_several_positions_are_separate_series(tmp_path, video):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as tiff:
        tiff.write(video, metadata={"axes": "TYX"})
        tiff.write(video + 1, metadata={"axes": "TYX", "PhysicalSizeX": 2})
    assert "2 series" in open_video(path).notes[0]
    second = open_video(path, series=1)
    np.testing.assert_array_equal(second.data, video + 1)
    assert second.scale == (1, 1, 2)
    with pytest.raises(ValueError, match="only series 0 to 1"):
        open_video(path, series=2)


def test_an_ome_set_of_several_files(tmp_path, video):
    xml = tifffile.OmeXml()
    xml.addimage(video.dtype, video.shape, (7, 1, 1, 18, 21, 1), axes="TYX")
    links = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="t{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(7)
    )
    text = re.sub("<TiffData.*?/>", links, xml.tostring())
    for t, frame in enumerate(video):
        description = re.sub('UUID="[^"]*"', f'UUID="urn:uuid:{t}"', text)
        tifffile.imwrite(tmp_path / f"t{t}.ome.tif", frame, description=description, metadata=None)
    for path in (tmp_path / "t0.ome.tif", tmp_path):
        np.testing.assert_array_equal(open_video(path).data, video)
    (tmp_path / "t3.ome.tif").unlink()
    with pytest.raises(ValueError, match="missing"):
        open_video(tmp_path / "t0.ome.tif")


def test_a_frame_beyond_the_limit_is_refused_from_its_header(tmp_path, video):
    tifffile.imwrite(path := tmp_path / "a.tif", video, metadata=None)
    content = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as tiff:
        for name in ("ImageWidth", "ImageLength"):
            struct.pack_into("<I", content, tiff.pages.first.tags[name].valueoffset, 2_000_000)
    path.write_bytes(content)
    with pytest.raises(ValueError, match="2000000 × 2000000, beyond the limit"):
        open_video(path)


def test_imagej_finds_the_hyperstack_and_its_calibration(tmp_path):
    video = np.random.default_rng(0).random((2, 5, 3, 8, 9), np.float32)
    like = Recording(video, "ctzyx", (1, 2, 3, 0.5, 0.25), (None, "s", "um", "um", "um"))
    with tifffile.TiffFile(save_video(tmp_path / "a.tif", video, like=like)) as tiff:
        assert tiff.series[0].axes == "TZCYX"
        np.testing.assert_array_equal(tiff.asarray(), video.transpose(1, 2, 0, 3, 4))
        wanted = {"unit": "micron", "spacing": 3, "finterval": 2}
        assert wanted.items() <= tiff.imagej_metadata.items()
        assert tiff.pages.first.resolution == (4, 2)


def test_a_video_too_large_for_classic_tiff_is_a_bigtiff(tmp_path, video, monkeypatch):
    monkeypatch.setattr(tiff_writing, "_CLASSIC_TIFF_BYTES", 1000)
    with tifffile.TiffFile(save_video(tmp_path / "a.tif", video)) as tiff:
        assert (tiff.is_bigtiff, tiff.is_ome, len(tiff.pages)) == (True, True, 7)
        np.testing.assert_array_equal(tiff.asarray(), video)
