"""A video's direction fields as napari layers. No Qt."""

from collections.abc import Collection, Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_tdv.analysis import glyphs
from napari_tdv.analysis.fields import PLANES, Calibration, DirectionFields, FieldSample
from napari_tdv.pipeline.blocks.source import Progress
from napari_tdv.plugin.layers.video import LayerData, LayerVideo, placement, unwrapped, video_of

if TYPE_CHECKING:
    from napari.layers import Image

KINDS = ("confidence", "orientation", "streamlines", "vectors", "motion")
"""What can be drawn, from the bottom layer to the top."""
DIRECTIONS_KEY = "napari_tdv_directions"
"""Where in `layer.metadata` these layers keep their kind, frames, spacing, sigma and rho."""

_TANGENTS = {"xy": ("e2", "blue"), "xt": ("e4", "red"), "yt": ("e6", "yellow")}


def direction_layers(
    layer: "Image",
    *,
    sigma: float | None = None,
    rho: float | None = None,
    planes: Sequence[str] = tuple(PLANES),
    spacing: int | None = None,
    show: Sequence[str] = ("vectors",),
    motion: str = "tensor",
    around: int = 0,
    axes: str | None = None,
    progress: Progress | None = None,
) -> list[LayerData]:
    """Draw the directions along which a video is smoothed. Needs no viewer and no display.

    Flat regions are left out. Time and memory are bounded: of a long video only a run of
    frames is drawn, and the layers' names then say which.

    Parameters
    ----------
    layer : napari.layers.Image
        The video.
    sigma, rho : float, optional
        As for `structure_tensor`.
    planes : sequence of {"xy", "xt", "yt"}
        The planes whose vectors, streamlines and confidence to draw: e2 in blue, e4 in red and
        e6 in yellow, as in the paper's Fig. 1.
    spacing : int, optional
        Pixels between lines. By default up to about 32 fit across the frame.
    show : sequence of {"vectors", "streamlines", "motion", "confidence", "orientation"}
        What to draw. Motion arrows hold their calibrated speed, vy and vx as features.
    motion : {"tensor", "flow"}
        The velocity that the tensor implies, or the optical flow that ``method="best"`` follows.
    around : int
        The frame to centre on, if the video is too long to draw whole.
    axes : str, optional
        As for `denoise_layer`.
    progress : callable, optional
        Called with the fraction done; an exception from it cancels the work.

    Returns
    -------
    list of LayerDataTuple
        By default one Vectors layer a plane. Each sits exactly on `layer`.

    Examples
    --------
    >>> for data in direction_layers(viewer.layers[0]):  # doctest: +SKIP
    ...     viewer.add_layer(Layer.create(*data))
    """
    layer = unwrapped(layer)
    video = video_of(layer, axes)
    drawings = draw_directions(
        video,
        calibration_of(layer, video),
        sigma=sigma,
        rho=rho,
        planes=planes,
        spacing=spacing,
        show=show,
        motion=motion,
        around=around,
        progress=progress,
    )
    return [placed_on(layer, drawing) for drawing in drawings]


def draw_directions(
    video: LayerVideo,
    calibration: Calibration,
    *,
    planes: Sequence[str],
    spacing: int | None,
    show: Sequence[str],
    around: int,
    progress: Progress | None,
    **field_options: Any,
) -> list[LayerData]:
    """Do the slow part of `direction_layers`, which touches no layer, in the video's indices."""
    planes, show = _among(planes, PLANES, "planes"), _among(show, KINDS, "show")
    for name, value, least in (("spacing", spacing, 1), ("around", around, 0)):
        if value is not None and not isinstance(value, Integral):
            raise TypeError(f"{name} must be a whole number, not {value!r}")
        if value is not None and value < least:
            raise ValueError(f"{name} must be at least {least}, not {value}")
    fields = DirectionFields(video.data, video.layout, planes=planes, **field_options)
    spacing, frames = glyphs.choose_coverage(fields.layout, spacing, around)
    sample = fields.sample(frames, progress)
    record = {
        "frames": (frames.start, frames.stop),
        "spacing": spacing,
        "sigma": fields.tensor.sigma,
        "rho": fields.tensor.rho,
    }
    partial = frames != slice(0, video.layout.size("t"))
    drawings = []
    for kind in sorted(show, key=KINDS.index):
        for data, keywords, layer_type in _draw(kind, sample, planes, spacing, calibration):
            keywords["name"] += f", frames {frames.start}–{frames.stop - 1}" * partial
            keywords["metadata"] = {
                DIRECTIONS_KEY: {"kind": kind, **record, **keywords.pop("facts", {})}
            }
            drawings.append((data, keywords, layer_type))
    return drawings


def placed_on(layer: "Image", drawing: LayerData) -> LayerData:
    """Name a drawing after `layer`, and move it from the video's indices to where that lies."""
    from napari.utils.transforms import CompositeAffine

    data, keywords, layer_type = drawing
    where = placement(layer)
    to_physical = CompositeAffine(
        **{k: where[k] for k in ("scale", "translate", "rotate", "shear")}
    )
    where["translate"] = to_physical(keywords.get("translate", np.zeros(layer.ndim)))
    where["scale"] = where["scale"] * keywords.get("scale", 1)
    return data, {**keywords, **where, "name": f"{keywords['name']}: {layer.name}"}, layer_type


def calibration_of(layer: "Image", video: LayerVideo) -> Calibration:
    """Return the frame interval and pixel size that a layer's scale and units give."""
    t, y, x = (layer.units[video.layout.axes.index(axis)] for axis in "tyx")
    dt, dy, dx = (abs(float(layer.scale[video.layout.axes.index(axis)])) for axis in "tyx")
    # napari's unit is "pixel" until one is set, whatever the scale.
    interval, time_unit = (dt, f"{t:~P}") if t.is_compatible_with("s") else (1.0, "frame")
    if x.is_compatible_with("m") and y.is_compatible_with("m"):
        return Calibration(interval, ((dy * y).m_as(x), dx), time_unit, f"{x:~P}")
    return Calibration(interval, (dy, dx), time_unit, "px" if dy == dx == 1 else "scaled px")


def _draw(
    kind: str, sample: FieldSample, planes: Sequence[str], spacing: int, calibration: Calibration
) -> Iterator[LayerData]:
    if kind == "motion":
        yield _motion(sample, spacing, calibration)
    elif kind == "orientation":
        yield _map(sample, glyphs.orientation_map(sample, calibration), "orientation", rgb=True)
    else:
        for plane in planes:
            yield _in_plane(kind, sample, plane, spacing)


def _in_plane(kind: str, sample: FieldSample, plane: str, spacing: int) -> LayerData:
    if kind == "confidence":
        data = glyphs.in_video_order(sample, sample.voxels[plane]["confidence"]).copy()
        look = {"rgb": False, "colormap": "viridis", "contrast_limits": (0, 1)}
        return _map(sample, data, f"{plane} confidence", **look)
    tangent, colour = _TANGENTS[plane]
    look = {"edge_color": colour, "vector_style": "line"}
    width = _line_width(sample, spacing) * (1 if plane == "xy" else 0.6)  # blue is hard to see
    if kind == "streamlines":
        lines = glyphs.streamlines(sample, plane, spacing)
        return _vectors(lines, f"{tangent} {plane} streamlines", 0.6 * width, **look)
    lines, confidence = glyphs.tangent_lines(sample, plane, spacing)
    features = {"confidence": confidence}
    return _vectors(lines, f"{tangent} {plane}", width, features=features, **look)


def _motion(sample: FieldSample, spacing: int, calibration: Calibration) -> LayerData:
    arrows, velocity, span = glyphs.motion_arrows(sample, spacing)
    vy, vx = calibration.velocity(velocity).T
    speed = np.hypot(vy, vx)
    top = float(f"{np.percentile(speed, 98):.2g}") if speed.size else 0.0
    colours = {
        "edge_color": "speed",
        "edge_colormap": glyphs.SPEED_COLORMAP,
        "edge_contrast_limits": (0, top or 1),
    }
    return _vectors(
        arrows,
        f"motion ({calibration.speed_unit})",
        1.2 * _line_width(sample, spacing),
        vector_style="arrow",
        features={"speed": speed, "vy": vy, "vx": vx},
        facts={"speed_unit": calibration.speed_unit, "top_speed": top or 1, "arrow_frames": span},
        **(colours if speed.size else {}),
    )


def _line_width(sample: FieldSample, spacing: int) -> float:
    return min(spacing / 6, max(map(sample.layout.size, "yx")) / 190)


def _vectors(lines: np.ndarray, name: str, width: float, **keywords: Any) -> LayerData:
    return lines, {"name": name, "edge_width": width, "opacity": 1.0, **keywords}, "vectors"


def _map(sample: FieldSample, data: np.ndarray, name: str, **keywords: Any) -> LayerData:
    axes = sample.layout.axes
    keywords["scale"] = np.array([sample.stride if axis in "yx" else 1 for axis in axes])
    keywords["translate"] = np.array([sample.frames.start * (axis == "t") for axis in axes])
    return data, {"name": name, **keywords}, "image"


def _among(given: Sequence[str], known: Collection[str], name: str) -> list[str]:
    if not isinstance(given, Collection):
        raise TypeError(f"{name} must be a sequence of names, not {given!r}")
    chosen = list(dict.fromkeys([given] if isinstance(given, str) else given))
    if not chosen or not set(chosen) <= set(known):
        raise ValueError(f"{name} must be one or more of {', '.join(known)}, not {given!r}")
    return chosen
