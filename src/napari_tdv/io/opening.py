"""Opening a video in any format."""

import errno
import hashlib
import logging
import math
import os
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np

from napari_tdv.io.common.errors import STILL, reading
from napari_tdv.io.common.formats import format_of
from napari_tdv.io.common.lazy_array import Reader
from napari_tdv.io.common.recording import Recording
from napari_tdv.io.recipe import StrPath
from napari_tdv.pipeline.blocks.source import as_video

logger = logging.getLogger("napari_tdv")


def open_video(path: StrPath, *, axes: str | None = None, series: int | None = None) -> Recording:
    """Open a video file lazily, with its axes and calibration.

    Parameters
    ----------
    path : str or path
        A TIFF, a Zarr or OME-Zarr, a `.npy`, a movie, or a folder of numbered images.
    axes : str, optional
        A letter an axis, in the file's order, in place of what the file says.
    series : int, optional
        Which video to read, from 0, of a file that holds several.

    Returns
    -------
    Recording
        With `.data` (a dask array), `.axes`, `.scale`, `.units`, `.fps` and `.rgb`. What had to
        be assumed is in `.notes`, and is logged as a warning.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If it is empty, truncated or not a video. The message names the file and the cause.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path, not {type(path).__name__}")
    given = Path(path).expanduser()
    if not given.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file or folder", str(given))
    path = given.absolute()
    with reading(path):
        found = _open(path, axes, series)
        as_video(found.data)
    for note in found.notes:
        logger.warning("%s: %s", path.name, note)
    name = f"open_video-{_fingerprint(path, found.data.shape, found.axes, series or 0)}"
    return replace(found, data=_as_dask(found.data, found.axes, name), path=path)


def _open(path: Path, axes: str | None, series: int | None) -> Recording:
    kind = format_of(path)
    if series and kind not in ("zarr", "tiff"):
        raise ValueError(f"series is {series}, but the file has only series 0")
    match kind:  # each format's library is loaded only when a file needs it
        case "zarr":
            from napari_tdv.io.zarr.reading import open_zarr

            return open_zarr(path, axes, series)
        case "tiff":
            from napari_tdv.io.tiff.reading import open_tiff

            return open_tiff(path, axes, series)
        case "folder":
            from napari_tdv.io.folder import open_folder

            return open_folder(path, axes)
        case "npy":
            from napari_tdv.io.npy import open_npy

            return open_npy(path, axes)
        case "movie":
            from napari_tdv.io.movie.reading import open_movie

            return open_movie(path, axes)
        case "image":
            raise ValueError(f"{STILL}. For numbered images, open their folder")
    raise ValueError("the file is empty")


def _as_dask(reader: Reader, axes: str, name: str) -> da.Array:
    time = axes.index("t")
    frame_bytes = math.prod(reader.shape) // reader.shape[time] * reader.dtype.itemsize
    frames = max(1, reader.chunk_bytes // frame_bytes)
    chunks = tuple({"t": frames, "z": 1}.get(axis, -1) for axis in axes)
    meta = np.empty((0,) * reader.ndim, reader.dtype)
    return da.from_array(reader, chunks, name=name, fancy=False, meta=meta)


def _fingerprint(path: Path, *reading_options: object) -> str:
    """Return a digest that changes when the file does, or any file in the folder."""
    digest = hashlib.sha256(ascii(reading_options).encode())
    path = path.resolve()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            stat = file.stat()
            digest.update(ascii((str(file), stat.st_size, stat.st_mtime_ns)).encode())
    return digest.hexdigest()[:32]
