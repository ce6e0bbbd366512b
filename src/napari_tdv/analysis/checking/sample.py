"""The bounded part of a video that a check works on, and its noise."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.source import Poll, Video, read_region
from napari_tdv.pipeline.blocks.view import Source
from napari_tdv.pipeline.planning.detail import richest_area, richest_run

Window = dict[str, slice]
"""A slice for each of z, t, y and x, whether or not the video has that axis."""

SAMPLE_VOXELS = 2**22
MOST_FRAMES = 1000
"""Enough that half of them are a long stretch to the low-rank model."""
PLANES_ACROSS_Z = 5
_LEAST_SIDE, _LEAST_FRAMES = 48, 4
_OF_THE_WHOLE = ("dtype", "chunk_frames", "memory", "mask")


def window_size(
    layout: Layout, voxels: int, planes: int = 1, frames: int = MOST_FRAMES
) -> dict[str, int]:
    """Return the lengths of a window that is as long as may be, with about `voxels` a channel."""
    channels, planes = layout.size("c"), min(planes, layout.size("z"))
    voxels = voxels * min(channels, 3) // (channels * planes)
    frames = min(layout.size("t"), frames, max(voxels // _LEAST_SIDE**2, _LEAST_FRAMES))
    side = max(math.isqrt(voxels // frames), _LEAST_SIDE)
    return {"z": planes, "t": frames} | {axis: min(side, layout.size(axis)) for axis in "yx"}


def detailed_window(video: Video, layout: Layout, size: dict[str, int], poll: Poll) -> Window:
    """Return the window, in the middle frames and planes, that has the most detail."""
    z, t = (slice((layout.size(a) - size[a]) // 2, (layout.size(a) + size[a]) // 2) for a in "zt")
    plane = z.start + size["z"] // 2
    box = slice(plane, plane + 1), slice(0, layout.size("c")), t
    y, x = richest_area(Source(video, layout), box, (size["y"], size["x"]), poll)
    return {"t": t, "z": z, "y": y, "x": x}


def fullest_area(picture: np.ndarray, corner: list[int], size: dict[str, int]) -> Window:
    """Return the rows and columns that hold the most of a picture, which starts at `corner`."""
    rows = richest_run(picture.sum(axis=1), size["y"])
    columns = richest_run(picture[rows].sum(axis=0), size["x"])
    return {
        axis: slice(at + part.start, at + part.stop)
        for axis, at, part in zip("yx", corner, (rows, columns), strict=True)
    }


def read_window(
    video: Video, layout: Layout, window: Window, poll: Poll, mask: Video | None = None
) -> np.ndarray:
    """Read all the channels of a window as (z, c, t, y, x) floats: NaN where `mask` is False."""
    source = Source(video, layout)
    values = source.read_in_slabs(source.box(**window), poll)
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    if mask is not None:
        mask = mask if hasattr(mask, "shape") else np.asarray(mask)
        if len(mask.shape) > len(layout.shape) or any(
            own not in (1, full)
            for own, full in zip(mask.shape[::-1], layout.shape[::-1])  # noqa: B905
        ):
            raise ValueError(f"mask has shape {mask.shape}, but video has {layout.shape}")
        parts = zip(layout.region(**window)[::-1], mask.shape[::-1], strict=False)
        own = tuple(part if length > 1 else slice(None) for part, length in parts)[::-1]
        known = read_region(mask, own).astype(bool)
        known = known[(np.newaxis,) * (len(layout.shape) - known.ndim)]
        np.copyto(values, np.nan, where=~layout.as_zctyx(known))
    return values


def for_sample(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], Video | None]:
    """Return the keywords of `denoise` that also hold for a sample, and any mask among the rest."""
    kept = {name: value for name, value in keywords.items() if name not in _OF_THE_WHOLE}
    return kept, keywords.get("mask")


def region_of(window: Window, layout: Layout) -> dict[str, slice]:
    """Return a window without the axes that the video lacks."""
    return {axis: window[axis] for axis in "tzyx" if axis in layout.axes}


def in_words(region: dict[str, slice]) -> str:
    """Return a sentence on where a sample lies."""
    parts = (f"{axis} {part.start}–{part.stop - 1}" for axis, part in region.items())
    return f"Measured on {', '.join(parts)}."


def own_random() -> np.random.Generator:
    """Return a seeded generator whose numbers no generated video is likely to hold already."""
    return np.random.default_rng(list(b"checking"))
