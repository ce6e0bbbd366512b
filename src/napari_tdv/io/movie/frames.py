"""Turning arrays into the frames that an encoder takes."""

from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from napari_tdv.core.kernels.regions import frame_groups
from napari_tdv.io.movie.index import MovieIndex
from napari_tdv.io.movie.reading import array_format, deep_grey, is_deep_grey
from napari_tdv.io.movie.versions import TO_YUV, from_yuv

_RGB_MATRIX, _BT601_MATRIX, _UNSPECIFIED = 0, 6, 2  # FFmpeg's AVColorSpace
_ACCURATE = 0x4 | 0x40000 | 0x4000  # FFmpeg's BICUBIC, ACCURATE_RND and FULL_CHR_H_INP


class FrameConverter:
    """Converts (y, x, c) arrays to a pixel format, with `limits` as black and white."""

    def __init__(
        self,
        shape: tuple[int, ...],
        pixel_format: str,
        limits: tuple[float, float],
        source: MovieIndex | None,
    ) -> None:
        self.tags = _colour_tags(pixel_format, source)
        self._pixel_format, self._limits = pixel_format, limits
        self._array_format, self._white = array_format(pixel_format)
        self._channels = len(av.VideoFormat(self._array_format).components)
        self._reformatter = VideoReformatter()
        self._shortfall = self._measure_shortfall(shape) if pixel_format.startswith("yuv") else 0

    def __call__(self, pixels: np.ndarray) -> Any:
        """Return a tagged frame. NaN becomes black."""
        low, high = self._limits
        whole = np.empty((*pixels.shape[:2], self._channels), np.min_scalar_type(self._white))
        # As long as a row: NumPy is slow to repeat three values.
        shortfall = np.full(whole.shape[1:], self._shortfall, np.float32)
        for rows in frame_groups(whole.shape):
            scaled = np.empty(whole[rows].shape, np.float32)
            scaled[..., :3] = pixels[rows, :, :3]
            scaled[..., 3:] = pixels[rows, :, 3:] if pixels.shape[2] == 4 else high
            scaled -= low
            scaled *= self._white / (high - low)
            scaled += shortfall * (scaled >= 1)  # black stays black
            whole[rows] = np.rint(np.fmin(np.fmax(scaled, 0), self._white))
        return self._convert(whole)

    def _convert(self, pixels: np.ndarray) -> Any:
        pixels = pixels[..., 0] if self._channels == 1 else pixels
        if is_deep_grey(self._array_format):
            frame = av.VideoFrame(pixels.shape[1], pixels.shape[0], self._array_format)
            deep_grey(frame)[:] = pixels
        else:
            frame = av.VideoFrame.from_ndarray(pixels, self._array_format)
        if self._pixel_format == "pal8":
            return _with_own_palette(frame)
        frame.colorspace = self.tags["colorspace"]  # which the conversion then uses
        frame = self._reformatter.reformat(
            frame,
            format=self._pixel_format,
            interpolation=_ACCURATE,
            src_color_range=ColorRange.JPEG,
            dst_color_range=self.tags["color_range"] or ColorRange.MPEG,
            **(TO_YUV if self._pixel_format.startswith("yuv") else {}),
        )
        for tag, value in self.tags.items():
            if hasattr(frame, tag):  # older PyAV leaves some to the encoder
                setattr(frame, tag, value)
        return frame

    def _measure_shortfall(self, shape: tuple[int, ...]) -> Any:
        """Return how much darker each channel is when read back.

        FFmpeg's usual conversion to RGB rounds down, by about one level on some processors.
        Without making up for that, a movie would darken each time that it is opened and saved.
        """
        height, width = 64 + shape[0] % 2, 64 + shape[1] % 2  # odd sizes take another route
        colours = np.random.default_rng(0).uniform(0.45, 0.55, (height, width, self._channels))
        picture = np.rint((colours + np.linspace(-0.3, 0.3, height)[:, None, None]) * self._white)
        frame = self._convert(picture.astype(np.min_scalar_type(self._white)))
        read_back = frame.to_ndarray(format=self._array_format, **from_yuv(frame))
        return (picture - read_back).mean((0, 1), np.float32)


def _colour_tags(pixel_format: str, source: MovieIndex | None) -> dict[str, int]:
    tags = dict(source.colour_tags) if source else {"colorspace": _BT601_MATRIX}
    if not pixel_format.startswith("yuv"):
        matrix = _UNSPECIFIED if pixel_format.startswith("gray") else _RGB_MATRIX
        return tags | {"colorspace": matrix, "color_range": ColorRange.JPEG}
    if not source or not source.pixel_format.startswith(("yuv", "nv")):
        return tags | {"colorspace": _BT601_MATRIX, "color_range": ColorRange.MPEG}
    return tags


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
