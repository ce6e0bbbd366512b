import struct
import zlib

import imagecodecs
import instrument_files as files
import numpy as np
import pytest
import tifffile
from instrument_files import as_tzcyx, numbered

from napari_tdv import denoise, open_video


def fill(folder, names, frames):
    for name, frame in zip(names, frames, strict=True):
        (tifffile if name.endswith("tif") else imagecodecs).imwrite(folder / name, frame)


def test_numeric_order_and_strays(tmp_path):
    video = np.random.default_rng(0).integers(0, 65535, (10, 6, 7), np.uint16)
    fill(tmp_path, [f"img{number}.png" for number in range(1, 11)], video)
    for stray in ("Thumbs.db", "._img1.png", "notes.txt"):
        (tmp_path / stray).write_bytes(b"\0\5\26\7")
    movie = open_video(tmp_path)
    np.testing.assert_array_equal(movie.data, video, strict=True)
    assert (movie.axes, movie.notes) == ("tyx", ())


@pytest.mark.parametrize("suffix", ["png", "bmp", "jpg", "webp", "jp2"])
def test_colour_images(tmp_path, drifting, suffix):
    fill(tmp_path, [f"{number}.{suffix}" for number in range(3)], video := drifting(3))
    movie = open_video(tmp_path)
    assert (movie.axes, movie.rgb) == ("tyxc", True)
    assert np.abs(np.asarray(movie.data) - video.astype(int)).mean() < 2


def test_channels_and_planes_in_the_names_become_axes(tmp_path):
    video = np.random.default_rng(0).integers(0, 255, (11, 3, 2, 6, 7), np.uint8)
    for t, z, c in np.ndindex(11, 3, 2):
        metadata = {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "um"}}
        tifffile.imwrite(tmp_path / f"well2_ch{c}_t{t}_z{z}.tif", video[t, z, c], **metadata)
    movie = open_video(tmp_path)
    assert (movie.axes, movie.scale) == ("tzcyx", (1, 1, 1, 0.5, 0.5))
    np.testing.assert_array_equal(movie.data, video)
    (tmp_path / "well2_ch1_t7_z2.tif").unlink()
    with pytest.raises(ValueError, match="65 images do not fill"):
        open_video(tmp_path)


def test_gaps_and_odd_images_are_mentioned(tmp_path, video):
    fill(tmp_path, ["1.png", "2.png", "5.png", "overview.png"], video[:4])
    movie = open_video(tmp_path)
    assert len(movie.data) == 3
    assert "overview.png" in movie.notes[0]
    assert "gaps" in movie.notes[1]


def test_two_sequences_are_not_mixed(tmp_path, video):
    fill(tmp_path, ["red1.png", "red2.png", "green1.png", "green2.png"], video[:4])
    with pytest.raises(ValueError, match="several sequences"):
        open_video(tmp_path)


def test_an_image_of_another_size_is_named(tmp_path, video):
    fill(tmp_path, ["1.png", "2.png"], [video[0], video[1, :5]])
    with pytest.raises(ValueError, match=r"2\.png: .*\(5, 21\), but the first is .*\(18, 21\)"):
        open_video(tmp_path).data.compute()


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_a_truncated_image_is_named(tmp_path, drifting, suffix):
    fill(tmp_path, [f"1.{suffix}", f"2.{suffix}"], drifting(2))
    (last := tmp_path / f"2.{suffix}").write_bytes(last.read_bytes()[:-100])
    with pytest.raises(ValueError, match=rf"2\.{suffix}: "):
        open_video(tmp_path).data.compute()


def test_a_frame_beyond_the_limit_is_refused_from_its_header(tmp_path, video):
    content = bytearray(imagecodecs.png_encode(video[0]))
    struct.pack_into(">II", content, 16, 900_000, 900_000)
    struct.pack_into(">I", content, 29, zlib.crc32(content[12:29]))
    (tmp_path / "1.png").write_bytes(content)
    with pytest.raises(ValueError, match="beyond the limit"):
        open_video(tmp_path)


def test_a_jpeg_is_read_upright(tmp_path, drifting):
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 274, 3, 1, 6, 0, 0)
    for number, frame in enumerate(video := drifting(2)):
        jpeg = imagecodecs.jpeg8_encode(frame)
        marker = b"\xff\xe1" + (len(exif) + 2).to_bytes(2) + exif
        (tmp_path / f"{number}.jpg").write_bytes(jpeg[:2] + marker + jpeg[2:])
    upright = np.rot90(video, -1, (1, 2)).astype(int)
    assert np.abs(np.asarray(open_video(tmp_path).data) - upright).mean() < 2


def test_pictures_that_stop_within_a_time_point_give_those_before(tmp_path):
    path = files.pictures(tmp_path / "a", video := numbered(z=2), "t{1}_z{2}.tif".format)
    (path / "t5_z1.tif").unlink()
    movie = open_video(path)
    np.testing.assert_array_equal(as_tzcyx(movie), video[0, :5])
    assert "stopped early" in movie.notes[0]


def test_numbers_that_cannot_be_told_are_named_with_the_ways_to_tell(tmp_path):
    path = files.pictures(tmp_path / "a", video := numbered(z=3), "img_{1}_{2}.tif".format)
    with pytest.raises(ValueError, match=r"img_0…5 and _0…2.*series.*planes.*join"):
        open_video(path)
    np.testing.assert_array_equal(as_tzcyx(open_video(path, planes=3)), video[0])
    np.testing.assert_array_equal(open_video(path, series=4).data, video[0, 4, :, 0])
    np.testing.assert_array_equal(open_video(path, join=True).data, files.pages_of(video))


@pytest.mark.parametrize(
    "name",
    [
        lambda p, t, z, c: f"img_{t}_{9 - t % 2}_{t % 3}.tif",
        lambda p, t, z, c: f"2024-05-01 12-{t // 3:02}-{20 * (t % 3):02}.tif",
        lambda p, t, z, c: f"at_09h{t // 3:02}m{20 * (t % 3):02}s.tif",
        lambda p, t, z, c: f"cell_{t}.tif",
    ],
)
def test_a_clock_or_a_subject_in_the_names_is_time(tmp_path, name):
    movie = open_video(files.pictures(tmp_path / "a", video := numbered(), name))
    np.testing.assert_array_equal(as_tzcyx(movie), video[0])


def test_of_two_numbers_labelled_as_channels_the_first_is_a_position(tmp_path):
    path = files.pictures(tmp_path / "a", video := numbered(p=2, c=2), "W{0}T{1}C{3}.tif".format)
    np.testing.assert_array_equal(as_tzcyx(open_video(path, series=1)), video[1])


def test_the_planes_of_one_stack_are_time_unless_they_are_named(tmp_path):
    path = files.pictures(tmp_path / "a", video := numbered(t=1, z=5, c=2), "z{2}c{3}.tif".format)
    assert "no time in the names" in open_video(path).notes[0]
    stack = open_video(path, axes="zcyx")
    np.testing.assert_array_equal(as_tzcyx(stack), video[0])
    assert not stack.notes


def test_snapshots_beside_a_stack_are_not_the_video(tmp_path, video):
    fill(tmp_path, ["snap1.png", "snap2.png"], video[:2])
    tifffile.imwrite(tmp_path / "movie.tif", video)
    np.testing.assert_array_equal(open_video(tmp_path).data, video)


@pytest.mark.parametrize(("name", "first"), [("old", 0), ("new", 0), ("old", 2)])
def test_a_set_of_ome_pictures_may_be_renamed_or_trimmed(tmp_path, video, name, first):
    links = [f'FirstT="{t}"><UUID FileName="old{t}.ome.tif">urn:uuid:{t}' for t in range(7)]
    xml = files.ome_xml(video.shape, "TYX", links)
    for t in range(first, 7):
        tifffile.imwrite(tmp_path / f"{name}{t}.ome.tif", video[t], description=xml, metadata=None)
    np.testing.assert_array_equal(open_video(tmp_path).data, video[first:])


def scene(seed, frames=20):
    still = np.kron(np.random.default_rng(seed).uniform(2, 6, (4, 4)), np.ones((16, 16)))
    return np.random.default_rng(seed).poisson(still, (frames, 64, 64)).astype(np.uint16)


@pytest.mark.parametrize(
    "names",
    [("rec_9", "rec_10", "rec_11"), ("rec", "rec_X2", "rec_X3"), ("rec", "rec@0001", "rec@0002")],
)
def test_parts_join_along_time_with_no_seam(tmp_path, names):
    video = scene(0)
    for name, part in zip(names, np.split(video, [9, 19]), strict=True):
        files.write_pages(tmp_path / f"{name}.tif", part)
    files.write_pages(tmp_path / "overview.tif", video[:1])
    movie = open_video(tmp_path)
    keywords = {"method": "paper", "noise": 2, "max_iter": 2}
    np.testing.assert_array_equal(denoise(movie.data, **keywords), denoise(video, **keywords))
    assert "--no-join" in movie.notes[0]
    assert open_video(tmp_path, join=False).data.shape[0] == 9


@pytest.mark.parametrize(
    ("names", "seeds", "reason"),
    [
        (("control", "treated"), (0, 0), "names"),
        (("mouse1", "mouse2"), (0, 0), "names"),
        (("movie1", "movie2"), (0, 1), "scene"),
    ],
)
def test_separate_recordings_stay_apart_unless_joined(tmp_path, names, seeds, reason):
    for name, seed in zip(names, seeds, strict=True):
        files.write_pages(tmp_path / f"{name}.tif", scene(seed))
    movie = open_video(tmp_path)
    assert (len(movie.data), len(movie.series_names)) == (20, 2)
    assert reason in movie.notes[0]
    assert "--join" in movie.notes[0]
    np.testing.assert_array_equal(open_video(tmp_path, join=True).data[20:], scene(seeds[1]))


def test_scanimages_acquisitions_stay_apart(tmp_path):
    for number in (1, 2):
        files.scanimage(tmp_path / f"a_{number}.tif", scene(0), 1, number, hChannels_channelSave=1)
    assert len(open_video(tmp_path).series_names) == 2


@pytest.mark.parametrize(
    ("name", "metadata"), [("t{}", None), ("{}", {"axes": "ZYX", "spacing": 2})]
)
def test_a_stack_a_time_point(tmp_path, name, metadata):
    for t, stack in enumerate(video := numbered(z=5)[0, :, :, 0]):
        path = tmp_path / f"{name.format(t)}.tif"
        tifffile.imwrite(path, stack, imagej=bool(metadata), metadata=metadata)
    movie = open_video(tmp_path)
    assert movie.axes == "tzyx"
    np.testing.assert_array_equal(movie.data, video)


def test_numbered_movies_are_parts_too(tmp_path, write_movie):
    for number, part in enumerate(np.split(video := scene(0), 2)):
        write_movie(tmp_path / f"{number}.avi", part, "ffv1", pix_fmt="gray16le")
    movie = open_video(tmp_path)
    np.testing.assert_array_equal(movie.data, video)
    assert movie.fps == 25


def test_a_folder_a_position(tmp_path):
    for number, video in enumerate(videos := numbered(p=2)):
        files.pictures(tmp_path / f"Pos{number}", video[None], "img_{1:09}_GFP_000.tif".format)
    movie = open_video(tmp_path, series=1)
    np.testing.assert_array_equal(as_tzcyx(movie), videos[1])
    assert (movie.series_names, movie.channel_names) == (("Pos0", "Pos1"), ("GFP",))
