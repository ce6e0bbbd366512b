import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile

from napari_tdv import open_video


def fill(folder, names, frames):
    for name, frame in zip(names, frames, strict=True):
        imagecodecs.imwrite(folder / name, frame)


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
    (tmp_path / "well2_ch1_t10_z2.tif").unlink()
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
