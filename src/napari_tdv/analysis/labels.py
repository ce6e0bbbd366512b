"""Labels and masks, and how they line up with a video's fields."""

import numpy as np

from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.source import Video, read_region


def field_layout(layout: Layout) -> Layout:
    """Return the layout of a video's fields, which is its own without any colour axis."""
    axes = layout.axes.replace("c", "") if layout.rgb else layout.axes
    return Layout(tuple(map(layout.size, axes)), axes, False)


def layout_of_labels(labels: Video, layout: Layout) -> Layout:
    """Return which of a video's axes its labels have, or raise an error if they do not fit."""
    if np.dtype(labels.dtype).kind not in "uib":
        raise TypeError(f"labels have dtype {labels.dtype}, but must be integers")
    full = field_layout(layout)
    # A viewer lines layers up by their last axes, so that reading comes first.
    options = [full.axes[-len(labels.shape) :]]
    options += ["".join(a for a in full.axes if a not in gone) for gone in ("c", "z", "zc", "tzc")]
    for axes in options:
        if {*"yx"} <= {*axes} and tuple(map(full.size, axes)) == tuple(labels.shape):
            return Layout(tuple(labels.shape), axes, False)
    raise ValueError(
        f"labels have shape {labels.shape}, but must match the video, {full.shape}, or one frame"
    )


def read_labels(labels: Video, layout: Layout, place: dict[str, slice]) -> np.ndarray:
    """Read labels in one z-plane and channel, as an array that broadcasts to (t, y, x)."""
    block = read_region(labels, layout.region(**place))
    if "t" not in layout.axes:
        block, layout = block[np.newaxis], Layout((1, *layout.shape), "t" + layout.axes, False)
    return layout.as_zctyx(block)[0, 0]
