"""Writing movies through PyAV, with the timestamps, sound and colour of their source."""

import json
import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from napari_tdv.io.chunks import Job, Write, frame_by_frame
from napari_tdv.io.errors import FileError
from napari_tdv.io.formats import format_of, suffix_of
from napari_tdv.io.movie_encoding import (
    CONTAINERS,
    OPTIONS,
    Container,
    bits_of,
    choose_encoding,
    choose_limits,
)
from napari_tdv.io.movie_index import MovieIndex, index_movie, open_container
from napari_tdv.io.movie_reading import array_format
from napari_tdv.io.movie_sound import Sound
from napari_tdv.io.recording import Step
from napari_tdv.io.units import METRES

logger = logging.getLogger("napari_tdv")

_DEFAULT_RATE = Fraction(25)
_RGB_MATRIX, _BT601_MATRIX, _UNSPECIFIED = 0, 6, 2  # FFmpeg's AVColorSpace
_ACCURATE = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INP


@contextmanager
def movie_writer(path: Path, job: Job) -> Iterator[Write]:
    """Make a movie, and yield the function that writes its regions in order of time."""
    layout = job.layout
    if layout.size("z") > 1 or (layout.size("c") > 1 and not layout.rgb):
        raise FileError(
            f"{path.name}: a movie holds grey or RGB frames, not axes {layout.axes!r} "
            f"of shape {layout.shape}: save as TIFF or Zarr"
        )
    try:
        with ExitStack() as files:
            encoder = _Encoder(path, job, files)
            yield frame_by_frame(job, encoder.write_frame, path.parent)
            encoder.finish()
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise FileError(f"{path.name}: cannot encode this video ({error.strerror})") from error


class _Encoder:
    def __init__(self, path: Path, job: Job, files: ExitStack) -> None:
        container, source = CONTAINERS[suffix_of(path)], _source(job)
        codec, self._pixel_format = choose_encoding(job, container, source)
        self._limits = choose_limits(job, source, self._pixel_format)
        self._tags = _colour_tags(self._pixel_format, source)
        self._shape = (job.layout.size("y"), job.layout.size("x"), job.layout.size("c"))
        self._reformatter = VideoReformatter()
        if source and bits_of(self._pixel_format) < bits_of(source.pixel_format):
            logger.warning("%s: this format holds only %d bits", path.name, bits_of(self._pixel_format))
        if source and len(source) != job.layout.size("t"):
            logger.warning("%s: not as long as its source: no sound, and even times", path.name)
            source = None
        rate, self._time_base, self._times = _timing(path, job, container, source)

        self._output = files.enter_context(av.open(f"file:{path}", "w", format=container.muxer))
        self._output.metadata["comment"] = json.dumps(job.record)
        options = OPTIONS.get(codec, {})
        if codec == "libx264" and source and not source.evenly_spaced:
            options = options | {"bf": "0"}  # reordered frames would upset the durations
        if codec == "wrapped_avframe":
            self._output.container_options["strict"] = "-1"  # Y4M beyond 8 bits
        self._stream = self._output.add_stream(codec, rate, options, time_base=self._time_base)
        context = self._stream.codec_context
        context.height, context.width = self._shape[:2]
        context.pix_fmt, context.sample_aspect_ratio = self._pixel_format, _pixel_aspect(job)
        context.thread_type = "AUTO"
        for tag, value in self._tags.items():
            setattr(context, tag, value)

        self._sound = None
        if source:
            original = files.enter_context(open_container(source.path))
            if container.sound_encoder:
                encoding = container.sound_encoder, container.sound_copied
                self._sound = Sound(original, self._output, *encoding)
            elif original.streams.audio:
                logger.warning("%s: this format holds no sound", path.name)

    def write_frame(self, number: int, pixels: np.ndarray) -> None:
        frame = self._as_frame(pixels.reshape(self._shape))
        frame.pts, frame.time_base = int(self._times[number]), self._time_base
        self._mux(self._stream.encode(frame))

    def finish(self) -> None:
        self._mux(self._stream.encode(None))
        if self._sound:
            self._sound.write_until(math.inf)

    def _mux(self, packets: list[Any]) -> None:
        for packet in packets:
            number = np.searchsorted(self._times, packet.pts)
            packet.duration = int(self._times[number + 1] - self._times[number])
            if self._sound:
                self._sound.write_until(float(packet.pts * self._time_base))
            self._output.mux(packet)

    def _as_frame(self, pixels: np.ndarray) -> Any:
        name, white = array_format(self._pixel_format)
        channels = len(av.VideoFormat(name).components)
        low, high = self._limits
        scaled = (pixels[..., :channels] - np.float32(low)) * np.float32(white / (high - low))
        scaled = np.fmin(np.fmax(np.rint(scaled, out=scaled), 0, out=scaled), white, out=scaled)
        pixels = np.empty((*self._shape[:2], channels), np.min_scalar_type(white))
        pixels[:] = scaled
        frame = av.VideoFrame.from_ndarray(pixels[..., 0] if channels == 1 else pixels, name)
        if self._pixel_format == "pal8":
            return _with_own_palette(frame)
        frame.colorspace = self._tags["colorspace"]  # which the conversion then uses
        frame = self._reformatter.reformat(
            frame,
            format=self._pixel_format,
            interpolation=_ACCURATE,
            src_color_range=ColorRange.JPEG,
            dst_color_range=self._tags["color_range"] or ColorRange.MPEG,
        )
        for tag, value in self._tags.items():
            setattr(frame, tag, value)
        return frame


def _source(job: Job) -> MovieIndex | None:
    """Return the index of the movie that the video came from, if it did."""
    path = job.like.path if job.like else None
    return index_movie(Path(path)) if path and format_of(Path(path)) == "movie" else None


def _colour_tags(pixel_format: str, source: MovieIndex | None) -> dict[str, int]:
    tags = dict(source.colour_tags) if source else {"colorspace": _BT601_MATRIX}
    if not pixel_format.startswith("yuv"):
        matrix = _UNSPECIFIED if pixel_format.startswith("gray") else _RGB_MATRIX
        return tags | {"colorspace": matrix, "color_range": ColorRange.JPEG}
    if not source or not source.pixel_format.startswith(("yuv", "nv")):
        return tags | {"colorspace": _BT601_MATRIX, "color_range": ColorRange.MPEG}
    return tags


def _timing(
    path: Path, job: Job, container: Container, source: MovieIndex | None
) -> tuple[Fraction, Fraction, np.ndarray]:
    """Return the frame rate, the time base, and when each frame starts and the last one ends."""
    if source and container.holds_timestamps:
        tick = {"gif": 0.02, "matroska": 0.001, "webm": 0.001}.get(container.muxer, 0)
        if np.diff(source.times).min() * float(source.time_base) >= tick or source.time_base == tick:
            return source.rate.limit_denominator(1001), source.time_base, source.times
    fps = job.like.fps if job.like and job.like.fps else _DEFAULT_RATE
    slowest, fastest = {"gif": (0.01, 50), "vob": (1, 240)}.get(container.muxer, (1e-5, 1000))
    rate = Fraction(min(max(fps, slowest), fastest)).limit_denominator(1001 if fps > 1 else 10**5)
    if container.muxer == "vob":  # MPEG-2 has few rates
        rate = rate if rate.denominator == 1001 else _nearest_mpeg_rate(rate)
    if not math.isclose(rate, fps, rel_tol=1e-4) or (source and not source.evenly_spaced):
        logger.warning("%s: this format needs an even %.4g frames a second", path.name, rate)
    return rate, 1 / rate, np.arange(job.layout.size("t") + 1)


def _nearest_mpeg_rate(rate: Fraction) -> Fraction:
    rates = (Fraction(base * n, d) for base in (24, 25, 30, 50, 60)
             for n in range(1, 5) for d in range(1, 33))  # fmt: skip
    return min(rates, key=lambda allowed: abs(allowed - rate))


def _pixel_aspect(job: Job) -> Fraction:
    x, y = (job.steps.get(axis, Step()) for axis in "xy")
    both_known = x.unit in METRES and y.unit in METRES
    ratio = x.size / y.size * (METRES[x.unit] / METRES[y.unit] if both_known else 1)
    return Fraction(ratio).limit_denominator(1000)


def _with_own_palette(frame: Any) -> Any:
    """Reduce a frame to the 256 colours that suit it best. Dithering would put noise back."""
    graph = av.filter.Graph()
    size = {"width": frame.width, "height": frame.height}
    source = graph.add_buffer(**size, format=frame.format, time_base=Fraction(1))
    split, choose = graph.add("split"), graph.add("palettegen", "reserve_transparent=0")
    use = graph.add("paletteuse", "dither=none")
    source.link_to(split)
    split.link_to(use, 0, 0)
    split.link_to(choose, 1, 0)
    choose.link_to(use, 0, 1)
    use.link_to(graph.add("buffersink"))
    graph.configure()
    frame.pts = 0
    graph.push(frame)
    graph.push(None)
    return graph.pull()
