"""napari's reader and writer for videos, and the file behind a layer. No Qt."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_tdv.io.common.errors import STILL, FileError
from napari_tdv.io.common.recording import Recording, Step
from napari_tdv.io.opening import open_video
from napari_tdv.io.saving import save_video
from napari_tdv.pipeline.blocks.source import dtype_of, read_region
from napari_tdv.plugin.layers.notices import notify_of_logged_warnings
from napari_tdv.plugin.layers.video import METADATA_KEY, LayerData, LayerVideo, video_of

_FILE_KEY = "napari_tdv_file"


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """Return a function that opens a video lazily, or None for what napari reads well itself."""
    if isinstance(path, list) or "://" in path:
        return None
    notify_of_logged_warnings()
    try:
        recording = open_video(path)
    except FileError as error:
        if STILL in str(error):
            return None
        raise
    return lambda _: [recording_layer(recording)]


def recording_layer(recording: Recording) -> LayerData:
    """Return the layer that shows an opened file, with its axes and calibration."""
    assert recording.path is not None
    rgb = bool(recording.rgb) and recording.axes.endswith("c")
    shown = slice(len(recording.axes) - rgb)
    metadata: dict[str, Any] = {
        _FILE_KEY: {"path": str(recording.path), "array": recording.data.name}
    }
    if recording.settings:
        metadata[METADATA_KEY] = {"settings": recording.settings}
    keywords = {
        "name": recording.path.stem.removesuffix(".ome"),
        "rgb": rgb,
        "axis_labels": tuple(recording.axes[shown]),
        "scale": recording.scale[shown],
        "units": tuple(unit or "pixel" for unit in recording.units[shown]),
        "metadata": metadata,
    }
    return recording.data, keywords, "image"


def write_layer(path: str, data: Any, keywords: dict[str, Any]) -> list[str]:
    """Stream an Image layer to a file, with its calibration. napari asks before it replaces one."""
    from napari_builtins.io import napari_write_image

    if len(keywords["scale"]) < 3 and path.lower().endswith((".tif", ".tiff")):
        return [str(napari_write_image(path, data, keywords))]
    try:
        _save(Path(path), data, keywords)
    except ValueError as error:  # napari takes that for "no such writer", and drops the message
        raise OSError(str(error)) from error
    return [path]


def _save(path: Path, data: Any, keywords: dict[str, Any]) -> None:
    # The layer is only to name the axes. Hidden, and with its limits given, it reads no pixels.
    kept = ("name", "rgb", "multiscale", "axis_labels", "scale", "units", "metadata")
    layer = Image(
        data, visible=False, contrast_limits=(0, 1), **{name: keywords[name] for name in kept}
    )
    video = video_of(layer)
    record = layer.metadata.get(METADATA_KEY, {})
    refuse_own_file(layer, path)
    like = calibration(layer, video, file_of(layer, video))
    save_video(path, video.data, like=like, overwrite=True, settings=record.get("settings"))


def calibration(layer: Image, video: LayerVideo, path: Path | None) -> Recording:
    """Return a layer's calibration, to pass to `save_video` as `like`."""
    sizes = zip(video.layout.axes, layer.scale, layer.units, strict=False)  # colour has no scale
    steps = {axis: Step(size, str(unit)) for axis, size, unit in sizes}
    layout = video.layout
    return Recording.from_steps(video.data, layout.axes, steps, rgb=layout.rgb, path=path)


def file_of(layer: Image, video: LayerVideo) -> Path | None:
    """Return the file from which `open_video` gives a layer's video, if there is one."""
    if opened := layer.metadata.get(_FILE_KEY):
        return Path(opened["path"]) if opened["array"] == getattr(video.data, "name", 0) else None
    if layer.source.path is None:
        return None
    # Another reader may have split the channels, turned the frames or read only some of them.
    try:
        recording = open_video(layer.source.path)
    except (ValueError, OSError):
        return None
    ours, theirs = recording.data, video.data
    if ours.shape != video.layout.shape or ours.dtype.name != dtype_of(theirs).name:
        return None
    ends = [video.layout.region(t=frame) for frame in (slice(0, 1), slice(-1, None))]
    same = all(
        np.array_equal(read_region(ours, end), read_region(theirs, end), equal_nan=True)
        for end in ends
    )
    return recording.path if same else None


def refuse_own_file(layer: Image, target: Path) -> None:
    """Raise FileError if `target` is the file that a layer came from, and may still be reading."""
    own = layer.metadata.get(_FILE_KEY, {}).get("path") or layer.source.path
    if own and target.exists() and Path(own).exists() and target.samefile(own):
        raise FileError(f"{target}: layer {layer.name!r} comes from this file; choose another name")
