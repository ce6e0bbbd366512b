"""What a layer's axes mean, where its labels leave room for doubt. No Qt."""

import itertools

from napari.layers import Image

from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.plugin.layers.video import AXES_KEY, axis_letters

_MOST_CHANNELS = 4
"""An unnamed axis of up to this length is likelier to hold channels than frames or planes."""


def likely_axes(layer: Image) -> str | None:
    """Return the axes that the widgets assume, or None if the layer's labels or `denoise` say.

    Unlike `denoise`, this goes by the lengths of unnamed axes, and takes a picture for one.
    """
    colour = "c" * layer.rgb
    if layer.ndim == 2:
        return "yx" + colour
    shape = layer.data.shape
    lengths, letters = shape[: layer.ndim - 2], axis_letters(layer.axis_labels)
    named = letters[:-2].strip("?") or letters[-2:] not in ("??", "yx")
    if named or AXES_KEY in layer.metadata or hasattr(layer.data, "dims"):
        return None
    if len(lengths) + layer.rgb > 3 or (shape[-1] <= _MOST_CHANNELS and not layer.rgb):
        return None
    time = next((axis for axis, length in enumerate(lengths) if length > _MOST_CHANNELS), 0)
    others = sorted(set(range(len(lengths))) - {time}, key=lambda axis: (lengths[axis], -axis))
    is_short = bool(others) and lengths[others[0]] <= _MOST_CHANNELS
    is_one_channel = layer.rgb or layer.colormap.name != "gray" or layer.blending == "additive"
    names = "cz" if len(others) == 2 or (is_short and not is_one_channel) else "z"
    chosen = {time: "t", **dict(zip(others, names, strict=False))}
    return "".join(chosen[axis] for axis in sorted(chosen)) + "yx" + colour


def doubt(layer: Image, layout: Layout) -> str | None:
    """Return why a layer's axes may have been misread, as a sentence, or None."""
    if AXES_KEY in layer.metadata or "t" not in layout.axes:
        return None
    time, letters = layout.axes.index("t"), axis_letters(layer.axis_labels)
    if hasattr(layer.data, "dims") and not letters.strip("?"):
        letters = axis_letters(layer.data.dims)
    if letters[time] == "z":
        return "No axis is named t, so z was taken for time."
    if letters[time] != "t" and layer.ndim > 3:
        return f"No axis is named t, so axis {time} was taken for time."
    longest = max("tzc", key=layout.size)
    if layout.size("t") <= 2 and layout.size(longest) > _MOST_CHANNELS:
        return f"Axis {time} is named as time, but is very short."
    return None


def readings(layout: Layout) -> list[Layout]:
    """Return the ways to read a video's axes that leave y, x and colour where they are."""
    free = "tz" if layout.rgb else "tzc"
    places = [place for place, axis in enumerate(layout.axes) if axis in free]
    found = []
    for letters in itertools.permutations(free, len(places)):
        named = dict(zip(places, letters, strict=True))
        axes = "".join(named.get(place, axis) for place, axis in enumerate(layout.axes))
        found.append(Layout(layout.shape, axes, layout.rgb))
    return found


def name_axes(layer: Image, axes: str) -> None:
    """Settle what a layer's axes mean, for every widget and for saving."""
    layer.metadata[AXES_KEY] = axes
    if layer.axis_labels == (labels := tuple(axes[: layer.ndim])):
        layer.events.axis_labels()  # a z that was taken for time now means z
    else:
        layer.axis_labels = labels
