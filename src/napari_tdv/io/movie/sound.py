"""Carrying a movie's sound over to another."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any


class Sound:
    """The sound tracks of `source`, added to `output`: copied if it takes them, else re-encoded.

    They are moved earlier by `advance` seconds.
    """

    def __init__(
        self, source: Any, output: Any, encoder: str, copied: tuple[str, ...], advance: Fraction
    ) -> None:
        self._output, self._advance = output, advance
        self._tracks: dict[int, tuple[Any, bool]] = {}
        tracks = [track for track in source.streams.audio if track.codec_context is not None]
        for track in tracks:
            if copy := track.codec_context.codec.canonical_name.startswith(copied):
                stream = output.add_stream_from_template(track)
            else:
                layout = "mono" if track.codec_context.channels == 1 else "stereo"
                stream = output.add_stream(encoder, 48000, layout=layout, bit_rate=192_000)
            if language := track.metadata.get("language"):
                stream.metadata["language"] = language
            self._tracks[track.index] = stream, copy
        self._packets = self._convert(source.demux(tracks) if tracks else [])
        self._time = -math.inf

    def write_until(self, seconds: float) -> None:
        """Write the sound up to a time, so that it lies beside its frames in the file."""
        while self._time < seconds and (packet := next(self._packets, None)) is not None:
            if packet.pts is not None:
                packet.pts = packet.dts = packet.pts - round(
                    self._advance / Fraction(packet.time_base)
                )
                self._time = float(packet.pts * packet.time_base)
            self._output.mux(packet)

    def _convert(self, packets: Any) -> Iterator[Any]:
        for packet in packets:
            stream, copy = self._tracks[packet.stream.index]
            if not copy:
                for frame in packet.decode():
                    yield from stream.encode(frame)
            elif packet.size:
                packet.stream = stream
                yield packet
        for stream, copy in self._tracks.values():
            if not copy:
                yield from stream.encode(None)
