"""Choosing a movie's codec, pixel format and range of brightness."""

import logging
import os
from dataclasses import dataclass

import av
import numpy as np

from napari_tdv.io.common.chunks import Job
from napari_tdv.io.movie.index import MovieIndex
from napari_tdv.io.movie.reading import array_format
from napari_tdv.pipeline.blocks.source import dtype_of, read_region

logger = logging.getLogger("napari_tdv")


@dataclass(frozen=True)
class Container:
    """What a kind of movie file is written with."""

    muxer: str
    codec: str
    sound_encoder: str | None = None
    sound_copied: tuple[str, ...] = ()
    holds_timestamps: bool = True


_MP4 = Container("mp4", "libx264", "aac", ("aac", "mp3", "ac3", "eac3", "alac", "opus", "flac"))
_MPEG = Container("vob", "mpeg2video", "mp2", ("mp2", "mp3", "ac3"), holds_timestamps=False)
CONTAINERS = {
    ".mp4": _MP4,
    ".m4v": _MP4,
    ".mov": Container("mov", "libx264", "aac", ("aac", "mp3", "ac3", "alac", "pcm_s", "pcm_f")),
    ".mkv": Container("matroska", "ffv1", "aac", (*_MP4.sound_copied, "vorbis", "mp2", "pcm_s")),
    ".webm": Container("webm", "libvpx-vp9", "libopus", ("opus", "vorbis")),
    ".avi": Container("avi", "ffv1", "pcm_s16le", ("mp3", "pcm_s16le"), holds_timestamps=False),
    ".mpg": _MPEG,
    ".mpeg": _MPEG,
    ".gif": Container("gif", "gif"),
    ".y4m": Container("yuv4mpegpipe", "wrapped_avframe", holds_timestamps=False),
}
# High enough a quality that the codec removes less than the denoising did.
OPTIONS = {
    "libx264": {"crf": "14", "preset": "veryfast"},
    "libvpx-vp9": {"crf": "15", "b": "0", "cpu-used": "5", "row-mt": "1"},
    "libsvtav1": {"crf": "15", "preset": "10"},
    "mpeg2video": {"qmin": "1", "qmax": "2", "b": "20M", "maxrate": "80M", "bufsize": "8M"},
    "ffv1": {"level": "3", "g": "1"},
}
_SAMPLED_FRAMES = 8


def choose_encoding(job: Job, container: Container, source: MovieIndex | None) -> tuple[str, str]:
    """Return the encoder and its pixel format: the source's, or the nearest that it has."""
    codec, layout = container.codec, job.layout
    if codec == "gif":
        return codec, "pal8" if layout.rgb else "gray"
    if source and not source.lossless and container.muxer == "matroska":
        codec = "libx264"  # lossless would be many times the size of the source
    if source and source.pixel_aspect != 1 and codec == "ffv1":
        codec = "libx264"  # which, unlike PyAV's Matroska and AVI, can record the aspect
    if source and layout.rgb == (not source.pixel_format.startswith("gray")):
        wanted = source.pixel_format.replace("yuvj", "yuv")
    elif codec in ("ffv1", "wrapped_avframe"):
        by_channels = {1: ("gray", "gray16le"), 3: ("bgr0", "gbrp16le"), 4: ("bgra", "gbrap16le")}
        wanted = by_channels[layout.size("c")][_original_dtype(job) == np.uint16]
    else:
        wanted = "yuv420p"  # what every player shows
    if bits_of(wanted) > 8 and codec == "libvpx-vp9" and wanted not in _formats(codec):
        codec = "libsvtav1"
        os.environ.setdefault("SVT_LOG", "1")  # errors only
    candidates = _formats(codec)
    if codec == "libx264" and (layout.size("y") % 2 or layout.size("x") % 2):
        candidates = [name for name in candidates if name.startswith(("yuv444", "gray"))]
    if codec != "ffv1":  # only it keeps alpha; and RGB in a lossy codec plays almost nowhere
        candidates = [name for name in candidates if name.startswith(("yuv4", "gray"))]
    return codec, min(candidates, key=lambda name: _loss(wanted, name))


def bits_of(pixel_format: str) -> int:
    """Return the depth of a pixel format."""
    return max(component.bits for component in av.VideoFormat(pixel_format).components)


def _formats(codec: str) -> list[str]:
    if codec == "wrapped_avframe":
        kinds = ("yuv420p", "yuv422p", "yuv444p", "gray")
        return [kind + depth for kind in kinds for depth in ("", "10le", "12le", "16le")]
    names = [form.name for form in av.Codec(codec, "w").video_formats or ()]
    # Decoders hand H.264's grey back as colour.
    return [name for name in names if not (codec == "libx264" and name.startswith("gray"))]


def _loss(wanted: str, name: str) -> tuple[object, ...]:
    ours, theirs = av.VideoFormat(wanted, 4, 4), av.VideoFormat(name, 4, 4)
    grey = wanted.startswith("gray")
    chroma = [2 if grey else ours.chroma_width(), 2 if grey else ours.chroma_height()]
    return (
        name != wanted,
        name.startswith("gray") != grey,
        max(0, bits_of(wanted) - bits_of(name)),
        bits_of(name),
        abs(len(theirs.components) - len(ours.components)),
        theirs.is_rgb != ours.is_rgb,
        abs(theirs.chroma_width() - chroma[0]) + abs(theirs.chroma_height() - chroma[1]),
    )


def choose_limits(job: Job, source: MovieIndex | None, pixel_format: str) -> tuple[float, float]:
    """Return the values that become black and white.

    A movie's values, and integers that the movie has the depth for, are kept as they are.
    Others are stretched, since a 12-bit camera's counts would otherwise be all but black.
    """
    if job.limits:
        return job.limits
    if source:
        return 0, array_format(source.pixel_format)[1]
    dtype = _original_dtype(job)
    if dtype == np.uint8 or (dtype == np.uint16 and bits_of(pixel_format) == 16):
        return 0, np.iinfo(dtype).max
    video = job.plan.video if job.plan else job.data
    frames = np.unique(np.linspace(0, job.layout.size("t") - 1, _SAMPLED_FRAMES).astype(int))
    step = max(1, max(job.layout.size("y"), job.layout.size("x")) // 512)
    thinned = job.layout.region(y=np.s_[::step], x=np.s_[::step])
    sample = np.array(
        [
            read_region(video, job.layout.region(t=np.s_[t : t + 1]))[thinned].copy()
            for t in frames.tolist()
        ],
        float,
    )
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, [1, 99]) if sample.size else (0, 0)
    for peak in (1, 255):  # the two usual scales of floats, with room for noise beyond them
        if dtype.kind == "f" and -peak / 4 <= low <= high <= peak * 1.25 and high >= peak / 8:
            return 0, peak
    black, white = (float(sample.min()), float(sample.max())) if low < high else (0, max(high, 1))
    logger.warning("a movie cannot hold these values: %g becomes black and %g white", black, white)
    return black, white


def _original_dtype(job: Job) -> np.dtype:
    """Return the type that a float result had before it was denoised, if that is known."""
    before = job.plan.video if job.plan else job.like.data if job.like else job.data
    return (dtype_of(before) if job.dtype.kind == "f" else job.dtype).newbyteorder("=")
