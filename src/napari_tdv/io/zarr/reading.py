"""Reading OME-Zarr (0.1 to 0.5) and plain Zarr arrays."""

from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_tdv.core.kernels.regions import Region
from napari_tdv.io.common.lazy_array import Reader
from napari_tdv.io.common.stored import UNNAMED, Stored, pick_series
from napari_tdv.io.common.units import Step

_NAMES = {"time": "t", "frame": "t", "channel": "c"} | {axis: axis for axis in "tzcyx"}


class _Array(Reader):
    def __init__(self, path: Path, array: Any) -> None:
        super().__init__(path, array.shape, array.dtype)
        self._array = array

    def read(self, region: Region) -> np.ndarray:
        return np.asarray(self._array[region])


def open_zarr(path: Path, series: int | None) -> Stored:
    """Open a Zarr array, or the finest level of an OME-Zarr image."""
    root = zarr.open(store=zarr.storage.LocalStore(path, read_only=True), mode="r")
    videos = _videos(root)
    if not videos:
        raise ValueError("this Zarr group holds no image or array; give the path of one inside it")
    node = videos[pick_series(len(videos), series)]
    record = node.attrs.get("napari-tdv", {})
    if isinstance(node, zarr.Group):
        array, stated, steps = _ome_image(node)
    else:
        names = getattr(node.metadata, "dimension_names", None)
        names = names or node.attrs.get("_ARRAY_DIMENSIONS") or [UNNAMED] * node.ndim
        array, stated = node, "".join(map(_letter, names))
        steps = {axis: Step(*step) for axis, step in record.get("steps", {}).items()}
    names = [video.path for video in videos]
    return Stored(_Array(path, array), stated, steps, record=record, series_names=names)


def _videos(node: Any) -> list[Any]:
    """Return the OME images and the arrays of three axes or more, at or under a node."""
    if isinstance(node, zarr.Array) or _multiscale(node):
        return [node]
    members = sorted(node.members(), key=lambda member: (len(member[0]), member[0]))
    found = [video for _, member in members for video in _videos(member)]
    return [video for video in found if getattr(video, "ndim", 3) >= 3]


def _multiscale(group: Any) -> dict[str, Any] | None:
    return next(iter(group.attrs.get("ome", group.attrs).get("multiscales", [])), None)


def _ome_image(group: Any) -> tuple[Any, str, dict[str, Step]]:
    multiscale = _multiscale(group) or {}
    finest = multiscale["datasets"][0]
    array = group[finest["path"]]
    described = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in multiscale.get("axes", "tczyx"[-array.ndim :])
    ]
    stated = "".join(
        _NAMES.get(axis.get("type", "")) or _letter(axis["name"]) for axis in described
    )
    scale = np.ones(array.ndim)
    for holder in (finest, multiscale):
        for transformation in holder.get("coordinateTransformations") or []:
            scale *= transformation.get("scale", 1)
    units = [axis.get("unit") for axis in described]
    return array, stated, dict(zip(stated, map(Step, scale, units), strict=True))


def _letter(name: object) -> str:
    return _NAMES.get(str(name).lower(), UNNAMED)
