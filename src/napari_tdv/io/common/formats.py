"""Telling formats apart, without loading their libraries."""

from pathlib import Path

TIFF_SUFFIXES = (".ome.tif", ".ome.tiff", ".tif", ".tiff")
ZARR_SUFFIXES = (".ome.zarr", ".zarr")
MOVIE_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".gif", ".y4m")
SUFFIXES = (*TIFF_SUFFIXES, *ZARR_SUFFIXES, ".npy", *MOVIE_SUFFIXES)
"""What `save_video` writes. A name with no suffix is a folder of numbered images."""

IMAGE_SUFFIXES = frozenset({".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".webp", ".jp2"})
SIDECAR = "napari-tdv.json"
"""The file in a saved folder of images that holds its axes, calibration and settings."""


def suffix_of(path: Path) -> str:
    """Return a path's suffix in lower case, with `.ome` if it has that."""
    name = path.name.lower()
    return next((suffix for suffix in SUFFIXES if name.endswith(suffix)), path.suffix.lower())


def format_of(path: Path) -> str | None:
    """Return which reader suits a path, by its content, or None if there is nothing to read."""
    if path.is_dir():
        return "zarr" if is_zarr(path) else "folder"
    if not path.is_file() or path.stat().st_size == 0:
        return None
    with path.open("rb") as file:
        signature = file.read(6)
    if signature.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return "tiff"
    if signature == b"\x93NUMPY":
        return "npy"
    return "image" if signature.startswith((b"\x89PNG", b"\xff\xd8\xff", b"BM")) else "movie"


def is_zarr(path: Path) -> bool:
    """Say whether a path is a Zarr array or group."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_saved_folder(path: Path) -> bool:
    """Say whether a path is a folder of images that `save_video` wrote."""
    return (path / SIDECAR).is_file()
