"""Naming the result of each input."""

import os
from pathlib import Path

from napari_tdv.io.common.formats import SUFFIXES, is_saved_folder, is_zarr, suffix_of


def name_targets(sources: list[Path], out: str, suffix: str | None) -> list[Path]:
    """Return the file to write for each source: `out` itself, or its namesake in that folder."""
    path = Path(out).expanduser()
    is_video = suffix_of(path) in SUFFIXES or path.is_file() or is_zarr(path)
    is_video = is_video or is_saved_folder(path)
    if is_video and len(sources) > 1:
        raise ValueError(f"{path}: with several inputs, the last argument must be a folder")
    is_folder = len(sources) > 1 or out.endswith(("/", os.sep)) or path.is_dir() or suffix
    if is_video and suffix:
        raise ValueError(f"{path}: --format is for results in a folder; this name sets the format")
    if is_video or not is_folder or (len(sources) == 1 and path.resolve() == sources[0].resolve()):
        return [path]
    suffix = suffix and f".{suffix.lower().removeprefix('.')}"
    if suffix and suffix not in SUFFIXES:
        raise ValueError(f"--format must be one of {', '.join(SUFFIXES)}, not {suffix}")
    return [path / f"{_stem_of(source)}{suffix or _own_suffix(source)}" for source in sources]


def _stem_of(path: Path) -> str:
    """Return a video's name without its format."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 - names "." without following links
    suffix = suffix_of(path)
    return (
        path.name if path.is_dir() and suffix not in SUFFIXES else path.name[: -len(suffix) or None]
    )


def _own_suffix(source: Path) -> str:
    """Return the suffix with which a result keeps its source's format, or else that of TIFF."""
    suffix = suffix_of(source)
    return source.name[-len(suffix) :] if suffix in SUFFIXES else ".tif"
