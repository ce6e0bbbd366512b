import struct
from fractions import Fraction

import av
import numpy as np
import pytest


@pytest.fixture
def video():
    return np.random.default_rng(0).integers(0, 4000, (7, 18, 21), dtype=np.uint16)


@pytest.fixture(scope="session")
def drifting():
    """Return smooth RGB frames that all differ, as a codec would keep them."""

    def make(frames=12, height=32, width=48):
        t, y, x, c = np.ogrid[:frames, :height, :width, :3]
        waves = 60 * np.sin((x + 1.7 * t) / 9 + c / 2) + 40 * np.cos(y / 11) + t / 4
        return (120 + waves).astype(np.uint8)

    return make


@pytest.fixture(scope="session")
def write_movie():
    """Return a function that writes a movie with PyAV alone."""

    def write(path, frames, codec="libx264", *, times=None, turn=None, sound=None, **context):
        muxer_options = context.pop("muxer_options", {})
        with av.open(f"file:{path}", "w", options=muxer_options) as output:
            tick = Fraction(1, 25 if times is None else 1000)
            stream = output.add_stream(codec, 25, context.pop("options", {}), time_base=tick)
            stream.codec_context.height, stream.codec_context.width = frames.shape[1:3]
            for name, value in context.items():
                setattr(stream.codec_context, name, value)
            track = sound and output.add_stream(sound, 44100, layout="mono")
            for time, pixels in zip(times or range(len(frames)), frames, strict=True):
                name = context["pix_fmt"] if pixels.ndim == 2 else "rgb24"
                frame = av.VideoFrame.from_ndarray(pixels, name)
                frame.pts, frame.time_base = time, tick
                output.mux(stream.encode(frame))
            output.mux(stream.encode(None))
            if track:
                tone = np.sin(np.arange(44100 * len(frames) // 25, dtype=np.float32) / 10) / 2
                samples = av.AudioFrame.from_ndarray(tone[None], "flt", "mono")
                samples.sample_rate, samples.pts = 44100, 0
                output.mux(track.encode(samples) + track.encode(None))
        if turn:  # the (a, b, c, d) of the first track's matrix, which older PyAV cannot set
            content = bytearray(path.read_bytes())
            a, b, c, d = (entry << 16 for entry in turn)
            struct.pack_into(">5i", content, content.index(b"tkhd") + 44, a, b, 0, c, d)
            path.write_bytes(content)
        return path

    return write
