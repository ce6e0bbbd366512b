"""What a movie holds: its frames, their times, and the places where decoding can start.

A header's frame count is often missing or wrong, so the frames are always counted.
"""

import os
import zlib
from array import array
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_tdv.io.common.errors import TRUNCATED
from napari_tdv.io.movie.containers import is_cut_short
from napari_tdv.io.movie.versions import LENIENT
from napari_tdv.pipeline.blocks.axes import check_frame_size

# Left to itself FFmpeg shows text files as video, and follows playlists to other files.
_DEMUXERS = (
    "mov,matroska,avi,mpeg,mpegts,mpegvideo,gif,yuv4mpegpipe,asf,flv,ogg,mxf,h264,hevc,m4v,ivf,"
    "nut,dv,apng"
)
_ONE_PACKET_A_FRAME = ("mov", "matroska", "yuv4mpegpipe", "gif")
_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")


@dataclass(frozen=True, eq=False)
class MovieIndex:
    """The frames of a movie's video stream, in the order in which they are shown."""

    path: Path
    comment: str | None
    stream: int
    height: int
    width: int
    pixel_format: str
    lossless: bool
    interlaced: bool
    other_tracks: bool
    """Whether the file holds subtitles or further videos."""
    colour_tags: dict[str, int]
    pixel_aspect: Fraction
    """A pixel's width over its height, once upright."""
    turn: tuple[bool, int, int]
    """Whether to swap y and x, and the steps along each afterwards, to stand a frame upright."""
    time_base: Fraction
    stated_rate: Fraction
    times: np.ndarray
    """When each frame is shown, and when the last one ends, in units of `time_base`."""
    starts: dict[tuple[int | None, int], int]
    """The number of each keyframe, by its `landmark`."""
    decoded: bool
    """Whether frames were counted by decoding, since the timestamps alone do not identify them."""

    def __len__(self) -> int:
        return len(self.times) - 1

    @property
    def rate(self) -> Fraction:
        """The mean number of frames a second."""
        evenly = np.arange(len(self)) / float(self.stated_rate * self.time_base)
        if np.abs(self.times[:-1] - self.times[0] - evenly).max() < 1:
            return self.stated_rate  # exact, where the times are rounded
        steps = max(1, len(self) - 1)
        return steps / (int(self.times[steps] - self.times[0]) * self.time_base)

    @property
    def evenly_spaced(self) -> bool:
        """Whether the frame rate is constant, but for rounding."""
        steps = np.diff(self.times[:-1])
        return len(steps) == 0 or bool(np.ptp(steps) <= (1 if steps.min() > 4 else 0))


def open_container(path: Path) -> Any:
    """Open a movie with PyAV."""
    return av.open(f"file:{path}", container_options={"format_whitelist": _DEMUXERS}, **LENIENT)


def landmark(frame: Any, decoded: bool) -> tuple[int | None, int]:
    """Return what tells a keyframe from the others, after a seek."""
    if not decoded:
        return frame.pts, 0
    plane = frame.planes[0]
    rows = np.frombuffer(plane, np.uint8).reshape(plane.height, -1)
    return frame.pts, zlib.crc32(rows[:, : plane.width].tobytes())  # without the padding


def index_movie(path: Path) -> MovieIndex:
    """Return a movie's index, which is remembered while the file stays the same."""
    stat = path.stat()
    return _index(path, stat.st_size, stat.st_mtime_ns)


@lru_cache(maxsize=4)
def _index(path: Path, size: int, modified: int) -> MovieIndex:
    if is_cut_short(path):
        raise ValueError(TRUNCATED)
    try:
        container = open_container(path)
    except av.FFmpegError as error:
        cause = "not a video in a known format, or its header is damaged or its frames too large"
        raise ValueError(cause) from error
    with container:
        covers = av.stream.Disposition.attached_pic
        streams = [stream for stream in container.streams.video if not stream.disposition & covers]
        if not streams or streams[0].codec_context is None:
            raise ValueError("it holds no video that can be decoded")
        stream, context = streams[0], streams[0].codec_context
        check_frame_size(context.height, context.width)
        first = next(container.decode(stream), None)
        if first is None:
            raise ValueError("it holds no frame that can be decoded")
        turn, aspect = _turn(first), Fraction(stream.sample_aspect_ratio or 1)
        codec, time_base = context.codec, Fraction(stream.time_base)
        tags = {tag: int(getattr(first if hasattr(first, tag) else context, tag)) for tag in _TAGS}
        number, stated_rate = stream.index, Fraction(stream.guessed_rate or 25)
        demuxer = container.format.name.partition(",")[0]
        other_tracks = len(streams) > 1 or bool(container.streams.subtitles)
        comment = container.metadata.get("comment") or container.metadata.get("COMMENT")
    # Fields, and VP8's hidden frames, have packets of their own.
    simple = demuxer in _ONE_PACKET_A_FRAME and codec.name != "vp8"
    counted = None if first.interlaced_frame else _count(path, number, decode=False)
    all_keyframes = counted and len(counted[0]) == len(counted[1])
    if decoded := not (counted and (simple or all_keyframes) and counted[0][0] == first.pts):
        counted = _count(path, number, decode=True)
    assert counted is not None
    times, starts, last_duration = counted
    nominal = 1 / stated_rate / time_base
    numbers = np.arange(len(times))
    if np.count_nonzero(times == 0) > 1:  # frames with no time
        times, last_duration = np.rint(numbers * float(nominal)), 0
    # AVI lists times in the order of decoding, and screen recorders give two frames one time.
    times = np.maximum.accumulate(np.sort(times) - numbers) + numbers
    return MovieIndex(
        path=path,
        comment=comment,
        stream=number,
        height=first.height,
        width=first.width,
        pixel_format="rgb24" if demuxer == "gif" else first.format.name,  # not its unused alpha
        lossless=codec.lossless and not codec.lossy,
        interlaced=first.interlaced_frame,
        other_tracks=other_tracks,
        colour_tags=tags,
        pixel_aspect=1 / aspect if turn[0] else aspect,
        turn=turn,
        time_base=time_base,
        stated_rate=stated_rate,
        times=np.append(times, times[-1] + (last_duration or max(1, round(nominal)))).astype(int),
        starts={} if demuxer in ("gif", "apng") else starts,  # each is drawn over the last
        decoded=decoded,
    )


def _count(path: Path, number: int, decode: bool) -> tuple[np.ndarray, dict[Any, int], int] | None:
    """Return the frames' times, the keyframes, and the last frame's duration.

    Without decoding, which is far quicker, return None if the packets do not settle these.
    """
    times, last = array("q"), (-(2**62), 0)
    keys: list[Any] = []
    with open_container(path) as container:
        stream = container.streams[number]
        stream.codec_context.thread_type = "AUTO"
        for packet in container.demux(stream):
            if packet.size:
                final = packet
            shown = [packet] if packet.size and not packet.is_discard else []
            for item in packet.decode() if decode else shown:
                if item.pts is None and not decode:
                    return None
                if item.key_frame if decode else item.is_keyframe:
                    keys.append((landmark(item, decode), len(times)))
                times.append(item.pts or 0)
                last = max(last, (times[-1], item.duration or 0))
        is_y4m = container.format.name == "yuv4mpegpipe"
        if final.is_corrupt or (is_y4m and _y4m_has_a_part_frame(path, final.size, len(times))):
            raise ValueError(TRUNCATED)
    if decode:
        return np.array(times), {key: frame for key, frame in keys if key[0] is not None}, last[1]
    ordered = np.unique(times)
    if len(ordered) != len(times) or not times:
        return None
    return ordered, {key: int(np.searchsorted(ordered, key[0])) for key, _ in keys}, last[1]


def _y4m_has_a_part_frame(path: Path, frame_bytes: int, count: int) -> bool:
    with path.open("rb") as file:
        file.readline()
        start = file.tell()
        frame_bytes += len(file.readline())
        return file.seek(0, os.SEEK_END) > start + count * frame_bytes


def _turn(frame: Any) -> tuple[bool, int, int]:
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return False, 1, 1
    # The stored (x, y) is shown at (a x + c y, b x + d y).
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    swap = abs(b) > abs(a)
    down, across = (b, c) if swap else (d, a)
    return swap, -1 if down < 0 else 1, -1 if across < 0 else 1
