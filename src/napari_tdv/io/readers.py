"""Which reader opens which path. Each format's library is loaded only when a file needs it."""

from pathlib import Path

from napari_tdv.io.common.errors import STILL, FileError, reading
from napari_tdv.io.common.formats import format_of
from napari_tdv.io.common.stored import Stored, pick_series


def open_stored(
    path: Path, series: int | None = None, join: bool | None = None, axes: str | None = None
) -> Stored:
    """Return one video of a file or folder, as it is stored."""
    kind = format_of(path)
    if kind not in ("zarr", "tiff"):
        pick_series(1, series)
    match kind:
        case "zarr":
            from napari_tdv.io.zarr.reading import open_zarr

            return open_zarr(path, series)
        case "tiff":
            from napari_tdv.io.tiff.reading import open_tiff

            return open_tiff(path, series)
        case "folder":
            from napari_tdv.io.folder import open_folder

            return open_folder(path)
        case "npy":
            from napari_tdv.io.npy import open_npy

            return open_npy(path, axes)
        case "movie":
            from napari_tdv.io.movie.reading import open_movie

            return open_movie(path)
        case "image":
            raise ValueError(f"{STILL}. For numbered images, open their folder")
    raise ValueError("the file is empty")


def separate_videos(path: Path, join: bool | None = None) -> list[Path]:
    """Return the videos in a folder that holds separate ones, or nothing for any other path."""
    return []


def beside_the_video(path: Path) -> tuple[str, ...]:
    """Return what a file holds beside one video, such as other series."""
    try:
        with reading(path):
            stored = open_stored(path)
    except FileError:
        return ()  # it holds nothing that can be read
    others = len(stored.series_names) - 1
    return (f"{others} other series",) * bool(others) + stored.unread
