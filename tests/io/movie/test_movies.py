import json
from fractions import Fraction

import av
import dask.array as da
import imagecodecs
import numpy as np
import pytest

from napari_tdv import open_video, save_video
from napari_tdv.io.common.recording import Recording
from napari_tdv.io.movie import reading as movie_reading
from napari_tdv.pipeline.blocks.source import read_region

GOP = {"g": "7", "bf": "2"}
KINDS = {
    "h264.mp4": {"options": GOP},
    "faststart.mp4": {"options": GOP, "muxer_options": {"movflags": "faststart"}},
    "fragments.mp4": {"options": GOP, "muxer_options": {"movflags": "frag_keyframe+empty_moov"}},
    "open-gop.mov": {"options": GOP | {"x264-params": "open-gop=1:b-adapt=0:scenecut=0"}},
    "h264.mkv": {"options": GOP},
    "vp9.webm": {"codec": "libvpx-vp9", "options": {"g": "7", "cpu-used": "8"}},
    "h264.avi": {"options": GOP},
    "mpeg4.avi": {"codec": "mpeg4", "options": GOP},
    "mjpeg.avi": {"codec": "mjpeg", "pix_fmt": "yuvj420p"},
    "mpeg2.mpg": {"codec": "mpeg2video", "options": GOP},
    "h264.ts": {"options": GOP},
    "raw.h264": {"options": GOP},
    "a.gif": {"codec": "gif", "pix_fmt": "rgb8"},
    "a.y4m": {"codec": "wrapped_avframe"},
}
SUFFIXES = ["mp4", "mov", "mkv", "webm", "avi", "mpg", "gif", "y4m"]


def decode(path, pixel_format="rgb24"):
    with av.open(f"file:{path}") as container:
        return np.stack([f.to_ndarray(format=pixel_format) for f in container.decode(video=0)])


def describe(path):
    with av.open(f"file:{path}") as container:
        stream = container.streams.video[0]
        frames = list(container.decode(stream))
        first, coder = frames[0], stream.codec_context
        return {
            "times": [frame.pts * frame.time_base for frame in frames],
            "size": (first.height, first.width, first.rotation),
            "format": first.format.name,
            "tags": (first.color_range, first.colorspace, coder.color_primaries, coder.color_trc),
            "aspect": stream.sample_aspect_ratio,
        }


def sound_of(path):
    with av.open(f"file:{path}") as container:
        frames = list(container.decode(audio=0))
        return np.concatenate([frame.to_ndarray()[0] for frame in frames]), frames[0].sample_rate


def copy(source, target):
    movie = open_video(source)
    return save_video(target, movie.data.astype(np.float32), like=movie)


@pytest.mark.parametrize("name", KINDS)
def test_seeking_gives_the_frames_of_decoding_from_the_start(
    tmp_path, write_movie, drifting, monkeypatch, name
):
    monkeypatch.setattr(movie_reading, "_KEPT_FRAMES", 1)
    path = write_movie(tmp_path / name, drifting(40), **KINDS[name])
    movie, expected = open_video(path), decode(path)
    assert movie.data.shape == expected.shape == (40, 32, 48, 3)
    assert (movie.fps, movie.notes) == (25, ())
    for frame in np.random.default_rng(0).permutation(40).tolist():
        found = read_region(movie.data, (slice(frame, frame + 1),))
        np.testing.assert_array_equal(found[0], expected[frame])


def test_overlapping_reads_decode_each_frame_once(tmp_path, write_movie, drifting, monkeypatch):
    path = write_movie(tmp_path / "a.mp4", drifting(200, 16, 16), options={"g": "1000"})
    decoded, original = [], movie_reading._decode

    def counting(*arguments):
        for number, frame in original(*arguments):
            decoded.append(number)
            yield number, frame

    monkeypatch.setattr(movie_reading, "_decode", counting)
    data = open_video(path).data
    for start in range(0, 160, 20):
        read_region(data, (slice(start, start + 60),))
    assert decoded == list(range(200))


@pytest.mark.parametrize("name", [name for name in KINDS if not name.endswith((".ts", ".h264"))])
def test_truncated_movies_are_refused(tmp_path, write_movie, drifting, name):
    path = write_movie(tmp_path / name, drifting(40), **KINDS[name])
    path.write_bytes(path.read_bytes()[: int(0.71 * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{name}: .*truncated"):
        open_video(path)


def test_a_title_in_an_old_code_page_does_no_harm(tmp_path, write_movie, drifting):
    path = write_movie(tmp_path / "a.avi", drifting(12), **KINDS["mjpeg.avi"])
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"Caf\xe9"))
    assert len(open_video(path).data) == 12


def test_a_wrong_frame_count_is_ignored(tmp_path, write_movie, drifting):
    path = write_movie(tmp_path / "a.avi", drifting(12), **KINDS["mjpeg.avi"])
    content = bytearray(path.read_bytes())
    content[content.index(b"avih") + 24] = content[content.index(b"strh") + 40] = 99
    path.write_bytes(content)
    assert len(open_video(path).data.compute()) == 12


@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv", "webm", "gif"])
def test_uneven_timestamps_are_kept(tmp_path, write_movie, drifting, suffix):
    times = [0, 30, 70, 1000, 1020, 1040, 1500, 4000]
    source = write_movie(tmp_path / "a.mp4", drifting(8), times=times, options={"bf": "0"})
    assert "unevenly" in open_video(source).notes[0]
    saved = copy(source, tmp_path / f"b.{suffix}")
    assert describe(saved)["times"] == [Fraction(time, 1000) for time in times]


@pytest.mark.parametrize(
    ("turn", "upright"),
    [
        ((0, 1, -1, 0), lambda frames: np.rot90(frames, -1, (1, 2))),
        ((0, -1, 1, 0), lambda frames: np.rot90(frames, 1, (1, 2))),
        ((-1, 0, 0, -1), lambda frames: frames[:, ::-1, ::-1]),
        ((-1, 0, 0, 1), lambda frames: frames[:, :, ::-1]),
    ],
)
def test_a_phone_movie_is_upright_and_keeps_its_sound(
    tmp_path, write_movie, drifting, turn, upright
):
    source = write_movie(tmp_path / "a.mov", drifting(), turn=turn, sound="aac")
    expected = upright(decode(source))
    np.testing.assert_array_equal(open_video(source).data, expected)
    saved = copy(source, tmp_path / "b.mov")
    assert describe(saved)["size"] == (*expected.shape[1:3], 0)
    assert np.abs(decode(saved) - expected.astype(int)).mean() < 2
    np.testing.assert_array_equal(sound_of(saved)[0], sound_of(source)[0])


@pytest.mark.parametrize("suffix", ["mp4", "webm", "mpg", "avi"])
def test_sound_that_the_format_cannot_copy_is_converted(tmp_path, write_movie, drifting, suffix):
    source = write_movie(tmp_path / "a.mov", drifting(25), sound="pcm_s24le")
    samples, rate = sound_of(copy(source, tmp_path / f"b.{suffix}"))
    assert len(samples) / rate == pytest.approx(1, abs=0.06)
    crossings = np.count_nonzero(np.diff(samples[rate // 4 : 3 * rate // 4] > 0))
    assert crossings == pytest.approx(44100 / 10 / np.pi / 2, abs=3)


@pytest.mark.parametrize("suffix", ["mpg", "mkv"])
def test_sound_stays_in_step_when_a_movie_starts_late(tmp_path, write_movie, drifting, suffix):
    def lead_of_sound(path):
        with av.open(path) as container:
            video, sound = (stream.start_time * stream.time_base for stream in container.streams)
        return video - sound

    source = write_movie(tmp_path / "a.mpg", drifting(25), "mpeg2video", sound="mp2")
    assert describe(source)["times"][0] > 0.4
    assert abs(lead_of_sound(copy(source, tmp_path / f"b.{suffix}")) - lead_of_sound(source)) < 0.01


def test_two_frames_with_one_time_are_both_read(tmp_path, write_movie, drifting):
    times = [0, 40, 80, 80, 1000, 1040]
    source = write_movie(tmp_path / "a.mkv", drifting(6), "ffv1", times=times)
    np.testing.assert_array_equal(open_video(source).data, decode(source))
    found = describe(copy(source, tmp_path / "b.mkv"))["times"]
    assert [1000 * time for time in found] == [0, 40, 80, 81, 1000, 1040]


HDR = {"pix_fmt": "yuv420p10le", "colorspace": 9, "color_primaries": 9, "color_trc": 18}


@pytest.mark.parametrize(
    ("name", "width", "context"),
    [
        ("hdr.mp4", 48, HDR | {"color_range": 1}),
        ("hdr.mkv", 48, HDR | {"color_range": 1, "codec": "ffv1"}),
        ("full.mp4", 48, {"color_range": 2, "colorspace": 1, "color_primaries": 1}),
        ("odd.mp4", 47, {"pix_fmt": "yuv444p"}),
        ("odd.webm", 47, {"codec": "libvpx-vp9"}),
        ("wide.mp4", 48, {"sample_aspect_ratio": Fraction(4, 3)}),
        ("wide.mkv", 48, {"sample_aspect_ratio": Fraction(4, 3)}),
    ],
)
def test_depth_range_tags_size_and_aspect_are_kept(
    tmp_path, write_movie, drifting, name, width, context
):
    source = write_movie(tmp_path / name, drifting(width=width), **context)
    saved = copy(source, tmp_path / f"saved-{name}")
    before, after = describe(source), describe(saved)
    assert after == before | {"aspect": before["aspect"] or after["aspect"]}
    assert (after["aspect"] or 1) == context.get("sample_aspect_ratio", 1)
    movie = open_video(source)
    assert movie.data.dtype == (np.uint16 if "hdr" in name else np.uint8)
    assert movie.scale[2] == float(context.get("sample_aspect_ratio", 1))
    error = (decode(saved, "gbrp16le") - decode(source, "gbrp16le").astype(int)) / 257
    assert abs(error.mean()) < 0.5  # rounding to 8 bits
    assert error.std() < 2.5


@pytest.mark.parametrize("suffix", ["y4m", "avi", "mkv"])
def test_y4m_keeps_its_aspect(tmp_path, write_movie, drifting, suffix):
    source = write_movie(tmp_path / "a.y4m", drifting(), "wrapped_avframe")
    source.write_bytes(source.read_bytes().replace(b"A0:0", b"A128:117", 1))
    assert describe(copy(source, tmp_path / f"b.{suffix}"))["aspect"] == Fraction(128, 117)


def test_ten_bits_survive_in_webm(tmp_path, write_movie, drifting):
    source = write_movie(tmp_path / "a.mp4", drifting(3, 64, 64), color_range=1, **HDR)
    saved = describe(copy(source, tmp_path / "b.webm"))
    assert (saved["format"], saved["tags"]) == ("yuv420p10le", (1, 9, 9, 18))


@pytest.mark.parametrize(("matrix", "red", "blue"), [(1, 0.2126, 0.0722), (6, 0.299, 0.114)])
@pytest.mark.parametrize("full", [False, True])
def test_ten_bits_at_an_odd_width_are_read_by_their_matrix_and_range(
    tmp_path, matrix, red, blue, full
):
    r, g, b = colour = np.array([0.8, 0.3, 0.2])
    luma = red * r + (1 - red - blue) * g + blue * b
    black, span, chroma_span = (0, 1023, 1023) if full else (64, 876, 896)
    chroma = 512 + chroma_span / 2 * np.array([(b - luma) / (1 - blue), (r - luma) / (1 - red)])
    with av.open(f"file:{tmp_path / 'a.mkv'}", "w") as output:
        stream = output.add_stream("ffv1", 25)
        coder, frame = stream.codec_context, av.VideoFrame(47, 32, "yuv420p10le")
        coder.width, coder.height, coder.pix_fmt = 47, 32, "yuv420p10le"
        for item in (coder, frame):
            item.colorspace, item.color_range = matrix, 1 + full
        for plane, value in zip(frame.planes, [black + span * luma, *chroma], strict=True):
            plane.update(np.full(plane.buffer_size // 2, round(value), "<u2"))
        output.mux(stream.encode(frame) + stream.encode(None))
    assert np.abs(np.asarray(open_video(tmp_path / "a.mkv").data) / 65535 - colour).max() < 0.01


def test_deep_grey_keeps_its_values(tmp_path, write_movie, video):
    source = write_movie(tmp_path / "a.mkv", video, "ffv1", pix_fmt="gray12le")
    for path in (source, copy(source, tmp_path / "b.mkv"), save_video(tmp_path / "c.avi", video)):
        np.testing.assert_array_equal(open_video(path).data, video, strict=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("shape", [(12, 32, 48), (1, 31, 47)])
@pytest.mark.parametrize("colour", [True, False])
def test_an_array_keeps_its_frames_rate_and_brightness(tmp_path, drifting, suffix, shape, colour):
    video = drifting(*shape) if colour else drifting(*shape)[..., 0]
    like = Recording(video, "tyxc"[: video.ndim], fps=10)
    movie = open_video(save_video(tmp_path / f"a.{suffix}", video, like=like))
    found = np.asarray(movie.data).reshape(*shape, -1)
    error = found - video.reshape(*shape, -1).astype(int)
    assert abs(error.mean()) < 0.7
    assert error.std() < 3
    assert movie.fps == 10 or len(video) == 1


def test_tiles_are_put_together(tmp_path, drifting, monkeypatch):
    monkeypatch.setattr("napari_tdv.io.common.chunks._COPY_CHUNK_BYTES", 1)
    tiles = da.from_array(video := drifting(), (5, 20, 20, 3))
    np.testing.assert_array_equal(decode(save_video(tmp_path / "a.mkv", tiles)), video)


@pytest.mark.parametrize(
    ("scale", "offset", "dtype"), [(1 / 255, 0, "f4"), (1, 0, "f4"), (0.5, 477, "u2")]
)
def test_values_are_stretched_only_if_they_must_be(
    tmp_path, drifting, caplog, scale, offset, dtype
):
    video = drifting()[..., 0].astype(float)
    found = decode(save_video(tmp_path / "a.mp4", (video * scale + offset).astype(dtype)), "gray")
    expected = 255 * (video - video.min()) / np.ptp(video) if offset else video
    assert np.abs(found - expected).mean() < 2.5
    assert ("becomes black" in caplog.text) == bool(offset)


def test_limits_and_settings(tmp_path):
    video = np.full((2, 16, 16), 150.0)
    video[:, :4], video[:, -4:] = np.nan, np.inf
    path = save_video(tmp_path / "a.mkv", video, limits=(100, 300), settings={"strength": 2})
    assert decode(path, "gray")[0, [0, 8, 15], 0].tolist() == [0, 64, 255]
    assert open_video(path).settings == {"strength": 2}
    with av.open(path) as container:
        assert "version" in json.loads(container.metadata["COMMENT"])["napari-tdv"]


def test_channels_are_refused(tmp_path):
    with pytest.raises(ValueError, match="grey or RGB"):
        save_video(tmp_path / "a.mp4", np.zeros((3, 2, 16, 16)))
    assert not any(tmp_path.iterdir())


def test_a_frame_beyond_the_limit_is_refused_from_its_header(tmp_path):
    (path := tmp_path / "a.y4m").write_bytes(
        b"YUV4MPEG2 W900000 H900000 F25:1\nFRAME\n" + bytes(99)
    )
    with pytest.raises(ValueError, match=r"a\.y4m: .*header"):
        open_video(path)


@pytest.mark.parametrize("bits", [9, 14])
def test_grey_of_any_depth_keeps_its_values(tmp_path, video, bits):
    video = video >> (12 - min(bits, 12)) << (max(bits, 12) - 12)
    with av.open(f"file:{tmp_path / 'a.mkv'}", "w") as output:
        stream, frame = output.add_stream("ffv1", 25), av.VideoFrame(21, 18, f"gray{bits}le")
        coder = stream.codec_context
        coder.width, coder.height, coder.pix_fmt = 21, 18, f"gray{bits}le"
        padding = frame.planes[0].line_size // 2 - 21
        frame.planes[0].update(np.pad(video[0], [(0, 0), (0, padding)]))
        output.mux(stream.encode(frame) + stream.encode(None))
    for path in (tmp_path / "a.mkv", copy(tmp_path / "a.mkv", tmp_path / "b.mkv")):
        np.testing.assert_array_equal(open_video(path).data, video[:1], strict=True)


def test_interlacing_is_mentioned(tmp_path, write_movie, drifting):
    path = write_movie(tmp_path / "a.mp4", drifting(), options={"x264-params": "tff=1"})
    assert "interlaced" in open_video(path).notes[0]


def test_an_animated_png_is_a_movie(tmp_path, drifting):
    (tmp_path / "a.png").write_bytes(imagecodecs.apng_encode(video := drifting(5)))
    np.testing.assert_array_equal(open_video(tmp_path / "a.png").data, video)
