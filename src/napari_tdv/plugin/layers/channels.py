"""Several layers as the channels of one video, and one layer's channels as several. No Qt."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import dask.array as da
import numpy as np
from napari.layers import Image
from napari.utils.transforms import CompositeAffine

from napari_tdv.core.kernels.regions import Region
from napari_tdv.pipeline.blocks.axes import Layout, find_layout
from napari_tdv.pipeline.blocks.source import Video, as_video, dtype_of, read_region
from napari_tdv.plugin.layers.axes import likely_axes
from napari_tdv.plugin.layers.files import CHANNEL_KEYS, colormap_of
from napari_tdv.plugin.layers.video import AXES_KEY, LayerVideo, placement, video_of

Item = TypeVar("Item")

_USUAL_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")


class _Origin(NamedTuple):
    whole: Image
    axis: int
    channel: int
    data: Any
    """What the channel's layer held when it was made."""


_ORIGINS: WeakKeyDictionary[Image, _Origin] = WeakKeyDictionary()


class Stack:
    """Arrays of one shape, joined along a new axis without reading or copying them."""

    def __init__(self, videos: Sequence[Video], axis: int) -> None:
        self._videos, self._axis = videos, axis
        self.shape = with_item(videos[0].shape, axis, len(videos))
        self.dtype = np.result_type(*map(dtype_of, videos))

    def __getitem__(self, region: Region) -> np.ndarray:
        rest, videos = without_item(region, self._axis), self._videos[region[self._axis]]
        return np.stack([read_region(v, rest) for v in videos], self._axis, dtype=self.dtype)


@dataclass(frozen=True, eq=False)
class Footage:
    """One video, and the layer that shows it or the layers that each show one of its channels.

    Attributes
    ----------
    axis
        The axis of `video` that counts the layers, or None if there is one layer.
    whole
        The layer that holds all of `video`, if any does. It may have left the viewer.
    """

    layers: tuple[Image, ...]
    video: LayerVideo
    axis: int | None
    whole: Image | None

    @property
    def layer_layout(self) -> Layout:
        """The axes of each layer."""
        layout = self.video.layout
        if self.axis is None:
            return layout
        return Layout(without_item(layout.shape, self.axis), layout.axes.replace("c", ""), False)

    @property
    def channel_names(self) -> list[str]:
        """What to call each channel."""
        count = self.video.layout.size("c")
        if self.axis is None:
            names = channel_facts(self.layers[0], count).get("channel_names")
            return list(names or (f"Channel {index}" for index in range(count)))
        return [channel_facts(one, 1).get("channel_names", [one.name])[0] for one in self.layers]

    def video_region(self, region: Region) -> Region:
        """Return the part of the video that is this part of each layer."""
        every = slice(0, len(self.layers))
        return region if self.axis is None else with_item(region, self.axis, every)

    def pieces(self, data: Video) -> list[Video]:
        """Return for each layer its share of an array that has the video's axes."""
        if self.axis is None:
            return [data]
        return [_channel(data, self.axis, index) for index in range(len(self.layers))]


def as_footage(
    layers: Sequence[Image], axes: str | None = None, rgb: bool | None = None
) -> list[Footage]:
    """Return the videos that layers show: grey layers that lie on each other are one.

    `axes` describes each layer, or with a "c" more the video that they make together.
    """
    groups: list[list[Image]] = []
    for layer in layers:
        mates = next((group for group in groups if are_mates(group[0], layer)), None)
        groups.append([layer]) if mates is None else mates.append(layer)
    return [footage for group in groups for footage in _joined(group, axes, rgb)]


def channel_mates(layer: Image, others: Sequence[Any]) -> list[Image]:
    """Return those of `others` that were split from the same layer as this one."""
    if layer not in _ORIGINS:
        return []
    return [o for o in others if o in _ORIGINS and _ORIGINS[o].whole is _ORIGINS[layer].whole]


def channel_facts(layer: Image, count: int) -> dict[str, Any]:
    """Return the names and colours that a layer's file gave, if they are for so many channels."""
    facts = {key: layer.metadata[key] for key in CHANNEL_KEYS if layer.metadata.get(key)}
    return {key: fact for key, fact in facts.items() if isinstance(fact, str) or len(fact) == count}


def split_channels(layer: Image, layout: Layout, around: Sequence[int]) -> list[Image]:
    """Return a coloured layer for each channel, with the contrast that suits it at `around`.

    Only that one picture of each channel is read.
    """
    axis, count = layout.axes.index("c"), layout.size("c")
    stored = channel_facts(layer, count)
    names = stored.get("channel_names") or [f"Channel {index}" for index in range(count)]
    levels = [sliceable(level) for level in (layer.data if layer.multiscale else [layer.data])]
    picture = [
        slice(None) if letter in "yx" else slice(at, at + 1)
        for letter, at in zip(layout.axes, around, strict=True)
    ]
    metadata = {key: item for key, item in layer.metadata.items() if key not in CHANNEL_KEYS}
    axes = layout.axes.replace("c", "")
    made = []
    for index in range(count):
        data = [_channel(level, axis, index) for level in levels]
        channel = Image(
            data if layer.multiscale else data[0],
            name=f"{names[index]}: {layer.name}",
            rgb=False,
            colormap=colormap_of(stored, index) or _USUAL_COLOURS[index % len(_USUAL_COLOURS)],
            blending="additive" if index else "translucent_no_depth",
            contrast_limits=_limits(read_region(data[-1], without_item(picture, axis))),
            metadata=metadata | {"channel_names": (names[index],), AXES_KEY: axes},
            **_placement_without(layer, axis) | {"axis_labels": tuple(axes)},
        )
        ends = [*channel.contrast_limits, *layer.contrast_limits_range]
        channel.contrast_limits_range = min(ends), max(ends)
        _ORIGINS[channel] = _Origin(layer, axis, index, channel.data)
        made.append(channel)
    return made


def sliceable(data: Video) -> Video:
    """Return an array whose slices read nothing: itself, or a dask array around it."""
    data = as_video(data)
    if isinstance(data, np.ndarray | da.Array):
        return data
    planes = (1,) * (len(data.shape) - 2) + ("auto", "auto")
    chunks = planes if data.shape[-1] > 4 else (*planes[1:], -1)  # colour stays together
    return da.from_array(data, chunks, name=False, meta=np.empty(0, dtype_of(data)), fancy=False)


def with_item(items: Sequence[Item], place: int, item: Item) -> tuple[Item, ...]:
    """Return a shape or a region with one more entry."""
    return (*items[:place], item, *items[place:])


def without_item(items: Sequence[Item], place: int) -> tuple[Item, ...]:
    """Return a shape or a region with one entry less."""
    return (*items[:place], *items[place + 1 :])


def are_mates(first: Image, second: Image) -> bool:
    """Say whether two layers could be channels of one video."""
    if first.rgb or second.rgb or first.data.shape != second.data.shape:
        return False
    ours, theirs = placement(first), placement(second)
    return all(np.array_equal(ours[name], theirs[name]) for name in ours)


def _joined(layers: list[Image], axes: str | None, rgb: bool | None) -> list[Footage]:
    first = layers[0]
    joint = axes.lower() if axes and len(layers) > 1 and len(axes) > first.ndim else ""
    own = joint.replace("c", "") or axes or likely_axes(first)
    if len(layers) == 1 or "c" in (own := video_of(first, own, False).layout.axes):
        return [Footage((one,), video_of(one, own, rgb), None, one) for one in layers]

    origin = _ORIGINS.get(first)
    axis = joint.index("c") if joint else origin.axis if origin else own.index("y")
    whole = None
    if origin and axis == origin.axis and _are_all_of(origin.whole, layers):
        whole, layers = origin.whole, sorted(layers, key=lambda layer: _ORIGINS[layer].channel)
        data = as_video(whole.data[0] if whole.multiscale else whole.data)
    else:
        data = Stack([video_of(layer, own).data for layer in layers], axis)
    layout = find_layout(data.shape, "".join(with_item(own, axis, "c")), bool(rgb))
    return [Footage(tuple(layers), LayerVideo(data, layout), axis, whole)]


def _are_all_of(whole: Image, layers: list[Image]) -> bool:
    origins = [(layer, _ORIGINS[layer]) for layer in layers if layer in _ORIGINS]
    kept = [o for layer, o in origins if o.whole is whole and o.data is layer.data]
    return bool(kept) and len(kept) == len(layers) == whole.data.shape[kept[0].axis]


def _channel(data: Video, axis: int, index: int) -> Video:
    return data[(*[slice(None)] * axis, index)]


def _placement_without(layer: Image, axis: int) -> dict[str, Any]:
    place, kept = placement(layer), without_item(range(layer.ndim), axis)
    parts = {name: place[name] for name in ("scale", "translate", "rotate", "shear")}
    plane = CompositeAffine(**parts).set_slice(list(kept))
    return {
        **{name: getattr(plane, name) for name in parts},
        "affine": layer.affine.set_slice(list(kept)).affine_matrix,
        "units": without_item(place["units"], axis),
    }


def _limits(picture: np.ndarray) -> tuple[float, float]:
    known = picture[np.isfinite(picture)]
    low, high = map(float, (known.min(), known.max())) if known.size else (0.0, 0.0)
    return low, high if high > low else low + 1
