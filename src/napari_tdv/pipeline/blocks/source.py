"""Reading parts of a video, whatever kind of array holds it."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_tdv.core.kernels.regions import Region
from napari_tdv.pipeline.blocks.axes import Layout, axes_named, find_layout

Video = Any
"""A NumPy, dask, Zarr, HDF5 or other array with `shape`, `dtype` and slicing."""

Poll = Callable[[], object]
"""Called now and then. An exception from it stops the work."""

POLL_SECONDS = 0.05

Progress = Callable[[float], object]

_TIMED_BYTES = 2**24
_TIMED_FRAMES = 8


def share_of(progress: Progress | None, index: int, count: int) -> Progress | None:
    """Return the progress callback for one of `count` equal stages."""
    return progress and (lambda done: progress((index + done) / count))


def as_video(video: Any, name: str = "video") -> Video:
    """Return the array inside `video`, or raise TypeError if it does not hold real numbers."""
    if _is_xarray(video):
        video = video.data if video.chunks is not None or video.variable._in_memory else video
    if isinstance(video, list | tuple):
        video = np.asarray(video)
    if not all(hasattr(video, member) for member in ("shape", "dtype", "__getitem__")):
        hint = "; open a file with open_video" if isinstance(video, str) else ""
        raise TypeError(f"{name} must be an array, not {type(video).__name__}{hint}")
    if dtype_of(video).kind not in "uif":
        raise TypeError(f"{name} has dtype {video.dtype}, but needs integers or real numbers")
    return video


def axes_of(video: Any) -> str | None:
    """Return the axes that an xarray names, or None for any other array."""
    return axes_named(video.dims) if _is_xarray(video) else None


def laid_out(
    video: Any, axes: str | None, rgb: bool | None, name: str = "video"
) -> tuple[Video, Layout]:
    """Return the array inside `video`, and its layout: as given, as it is named, or as guessed."""
    array = as_video(video, name)
    return array, find_layout(array.shape, axes_of(video) if axes is None else axes, rgb)


def _is_xarray(video: Any) -> bool:
    return hasattr(video, "dims") and hasattr(video, "variable")


def dtype_of(video: Video) -> np.dtype:
    """Return a video's type as a NumPy dtype."""
    return np.dtype(getattr(video.dtype, "numpy_dtype", video.dtype))


def reader_of(video: Video) -> Video | None:
    """Return the file reader behind an untouched `dask.array.from_array`, if it is one.

    Through dask, a read costs a graph and takes whole chunks in any order.
    """
    layers = getattr(getattr(video, "dask", None), "layers", {})
    key = f"original-{getattr(video, 'name', '')}"
    original = layers[key][key] if key in layers else None
    return original if getattr(original, "thread_safe", False) else None


def read_region(video: Video, region: Region) -> np.ndarray:
    """Read part of a video. Safe on any thread, and inside a dask task.

    The result may be a view of `video`, and must not be changed.
    """
    reader = reader_of(video)
    part = (video if reader is None else reader)[region]
    if not hasattr(part, "__dask_graph__") or part.__dask_graph__() is None:
        return np.asarray(part)
    if _held_by_cluster(part):
        from distributed import get_worker, worker_client

        try:
            get_worker()
        except ValueError:
            return np.asarray(part.compute())
        with worker_client() as client:
            return np.asarray(client.compute(part).result())
    # No callbacks: napari's global dask cache is not safe off the GUI thread.
    return np.asarray(part.compute(scheduler="synchronous", callbacks=[]))


def reading_seconds(video: Video, layout: Layout) -> float:
    """Return about how long the whole video takes to read and decode, by timing a few frames."""
    frames = layout.size("t")
    frame_bytes = math.prod(layout.shape) // frames * dtype_of(video).itemsize
    if type(video) is np.ndarray or frames < 2:
        return 0.0
    count = max(min(_TIMED_BYTES // frame_bytes, _TIMED_FRAMES, frames - 1), 1)
    depth = max(min(_TIMED_BYTES * layout.size("z") // frame_bytes, layout.size("z")), 1)
    start, planes = (frames - count - 1) // 3, slice(depth)
    read_region(video, layout.region(t=slice(start, start + 1), z=planes))  # seeking is not reading
    started = time.perf_counter()
    read_region(video, layout.region(t=slice(start + 1, start + 1 + count), z=planes))
    return (time.perf_counter() - started) * frames / count * layout.size("z") / depth


def _held_by_cluster(array: Any) -> bool:
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    # Persisted data is one plain layer of futures. Looking into all layers would build them.
    layers = getattr(array.__dask_graph__(), "layers", {}).values()
    firsts = (next(iter(layer.values()), None) for layer in layers if layer.is_materialized())
    return any(isinstance(task, distributed.Future) for task in firsts)
