"""Orientation, confidence and speed for each frame, and for each label."""

import numpy as np

from napari_tdv.analysis.fields import Calibration, DirectionFields, field_layout
from napari_tdv.analysis.tables import Table
from napari_tdv.pipeline.blocks.axes import Layout, find_layout
from napari_tdv.pipeline.blocks.source import Progress, Video, as_video, read_region

_KEYS = ("t", "z", "c", "label")
_SUMS = ("pixels", "structured", "cos", "sin", "confidence", "speed", "vy", "vx")


def direction_table(
    video: Video,
    labels: Video | None = None,
    *,
    sigma: float | None = None,
    rho: float | None = None,
    motion: str = "tensor",
    axes: str | None = None,
    rgb: bool | None = None,
    calibration: Calibration | None = None,
    progress: Progress | None = None,
) -> Table:
    """Measure direction and motion in every frame of a video, a bounded block at a time.

    Parameters
    ----------
    video : array
        The video.
    labels : array of int, optional
        Regions to measure apart; 0 is left out. They have the video's shape, or lack some of
        its t, z and c axes and then hold for all of those.
    sigma, rho, axes, rgb : optional
        As for `structure_tensor`.
    motion : {"tensor", "flow"}
        The velocity that the tensor implies, or the optical flow that ``method="best"`` follows.
    calibration : Calibration, optional
        The units to report in. By default pixels and frames.
    progress : callable, optional
        Called with the fraction done; an exception from it cancels the work.

    Returns
    -------
    dict of str to numpy.ndarray
        A row for each frame, z-plane, channel and label. Means are over the structured pixels,
        and NaN if there are none. Orientation is in degrees anticlockwise from the x axis;
        alignment is 1 if all those pixels share it, and 0 if none is preferred.
    """
    video = as_video(video)
    layout, calibration = find_layout(video.shape, axes, rgb), calibration or Calibration()
    label_layout = None if labels is None else layout_of_labels(labels, layout)
    fields = DirectionFields(video, layout, sigma=sigma, rho=rho, motion=motion)
    keys, sums = [np.empty((0, len(_KEYS)), np.int64)], [np.empty((0, len(_SUMS)))]
    for place, voxels in fields.blocks(slice(0, layout.size("t")), progress):
        regions = np.int64(1) if label_layout is None else read_labels(labels, label_layout, place)
        frame, label, totals = _sum_block(
            voxels, np.broadcast_to(regions, voxels.shape), calibration
        )
        key = frame + place["t"].start, place["z"].start, place["c"].start, label
        keys.append(np.stack(np.broadcast_arrays(*key), axis=1))
        sums.append(totals)
    rows, row = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
    total = np.zeros((len(rows), len(_SUMS)))
    np.add.at(total, row, np.concatenate(sums))

    key_of = dict(zip(_KEYS, rows.T, strict=True))
    table = {"frame": key_of["t"]}
    if calibration.time_unit != "frame":
        table[f"time ({calibration.time_unit})"] = key_of["t"] * calibration.interval
    for axis, heading in (("z", "z"), ("c", "channel")):
        if axis in fields.layout.axes:
            table[heading] = key_of[axis]
    if labels is not None:
        table["label"] = key_of["label"]
    return table | _means(dict(zip(_SUMS, total.T, strict=True)), calibration.speed_unit)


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


def _sum_block(
    voxels: np.ndarray, labels: np.ndarray, calibration: Calibration
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the frames and labels that occur in a block, and the `_SUMS` of each pair."""
    labelled = labels != 0
    names = np.unique(labels[labelled])
    frame = np.repeat(np.arange(len(labels)), labelled.sum((1, 2)))
    group = frame * len(names) + np.searchsorted(names, labels[labelled])
    pixels = np.bincount(group)

    counted = labelled & voxels["xy"]["structured"] & np.isfinite(voxels["velocity"]).all(-1)
    confidence = voxels["xy"]["confidence"][counted]
    # Doubled, so that 1° and 179° average to 0°. A pixel with no clear direction has little say.
    doubled, say = 2 * calibration.angle(voxels["xy"]["tangent"][counted]), 1 - confidence
    vy, vx = calibration.velocity(voxels["velocity"][counted]).T
    values = (
        None,
        say * np.cos(doubled),
        say * np.sin(doubled),
        confidence,
        np.hypot(vy, vx),
        vy,
        vx,
    )
    group = group[counted[labelled]]
    sums = np.stack([pixels, *(np.bincount(group, value, len(pixels)) for value in values)], axis=1)
    present = np.flatnonzero(pixels)
    frames, index = np.divmod(present, max(len(names), 1))
    return frames, names[index].astype(np.int64), sums[present]


def _means(total: dict[str, np.ndarray], speed_unit: str) -> dict[str, np.ndarray]:
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = {name: value / total["structured"] for name, value in total.items()}
        alignment = np.hypot(mean["cos"], mean["sin"]) / (1 - mean["confidence"])
    return {
        "orientation (deg)": np.degrees(np.arctan2(mean["sin"], mean["cos"])) / 2 % 180,
        "confidence": mean["confidence"],
        f"speed ({speed_unit})": mean["speed"],
        f"vy ({speed_unit})": mean["vy"],
        f"vx ({speed_unit})": mean["vx"],
        "alignment": alignment,
        "pixels": total["pixels"].astype(np.int64),
        "structured pixels": total["structured"].astype(np.int64),
    }
