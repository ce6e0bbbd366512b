"""Reading TIFF: ImageJ, OME, ScanImage, Micro-Manager, LSM, STK, or plain pages."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_tdv.io.common.errors import TRUNCATED
from napari_tdv.io.common.stored import POSITION, Stored, at_position, pick_series, until_stopped
from napari_tdv.io.tiff import micromanager, ome, scanimage
from napari_tdv.io.tiff.headers import with_lsm, with_stk, with_tags
from napari_tdv.io.tiff.pixels import PAGES_ONLY, check_whole, read_pages, read_run
from napari_tdv.io.tiff.series import Video, find_videos, name_of
from napari_tdv.pipeline.blocks.axes import check_frame_size

_PAGES_WORTH_COMPARING = 2000
"""Up to this many, each page's whole header is read. tifffile itself compares only four."""

_ONE_RUN = ("imagej", "stk")


def open_tiff(
    path: Path, series: int | None, join: bool | None = None, omexml: str | None = None
) -> Stored:
    """Open a TIFF file, and the other files of the set that it belongs to."""
    flags = _flags(path) | ({"omexml": omexml, "is_ome": True} if omexml else {})
    try:
        return _open(path, series, join, flags)
    except RuntimeError:  # a page that tifffile took to be like the first is not
        return _open(path, series, join, flags | {"is_uniform": False})


def open_companion(path: Path, series: int | None) -> Stored:
    """Open the set of OME-TIFF files that an XML file describes."""
    xml = ome.read_companion(path)
    return open_tiff(path.with_name(ome.listed_files(xml)[0]), series, omexml=xml)


def describe_picture(path: Path, stored: Stored) -> Stored:
    """Add what the header of one of a folder's pictures says."""
    with tifffile.TiffFile(path, **PAGES_ONLY) as tiff:
        stored = with_tags(stored, tiff, tiff.pages.first)
        return ome.with_image(stored, next(iter(ome.images(tiff)), None))


def is_picture(path: Path) -> bool:
    """Say whether a TIFF file holds a single picture."""
    with tifffile.TiffFile(path, **PAGES_ONLY) as tiff:
        first = tiff.pages.first
        if first.is_stk or first.is_lsm or (tiff.imagej_metadata or {}).get("images", 1) > 1:
            return False
        if first.is_shaped and first.axes == "SYX":  # three or four grey frames
            return False
        return not tiff.pages.is_multipage or tiff.pages.get(1).aspage().is_reduced


def files_of_set(path: Path) -> set[str]:
    """Return the names of the files that a TIFF file's header says that it belongs with."""
    with tifffile.TiffFile(path, **PAGES_ONLY) as tiff:
        if tiff.is_micromanager and "_MMStack" in path.name:
            prefix = path.name.partition("_MMStack")[0] + "_MMStack"
            return {file.name for file in path.parent.iterdir() if file.name.startswith(prefix)}
        try:
            listed = ome.listed_files(ome.xml_of_set(tiff) or tiff.ome_metadata or "")
        except ValueError:
            return set()
    # The files may have been renamed since, or the first ones deleted.
    return set(listed) if path.name in listed and path.with_name(listed[0]).exists() else set()


def _flags(path: Path) -> dict[str, Any]:
    """Return what tifffile must be told, so as to list a file's series rightly and quickly."""
    with tifffile.TiffFile(path, **PAGES_ONLY) as tiff:
        if not tiff.pages:
            raise ValueError(TRUNCATED)
        first = tiff.pages.first
        check_frame_size(first.imagelength, first.imagewidth)
        if first.is_scanimage:
            return scanimage.flags(tiff)
        if xml := ome.xml_of_set(tiff) or ome.xml_after_renaming(tiff):
            return {"omexml": xml}
        if _has_a_series_a_page(tiff):
            return {"is_shaped": False}
        is_plain = not (first.is_shaped or first.is_imagej or first.is_lsm or first.is_ome)
        return (
            {"is_uniform": False} if is_plain and len(tiff.pages) < _PAGES_WORTH_COMPARING else {}
        )


def _has_a_series_a_page(tiff: tifffile.TiffFile) -> bool:
    """Say whether tifffile wrote the pages one by one. It takes minutes to read those as series."""
    first = tiff.pages.first
    if first.axes not in ("YX", "YXS") or first.description != json.dumps({"shape": first.shape}):
        return False
    return len(tiff.pages) > 1 and tiff.pages.get(1).aspage().description == first.description


def _open(path: Path, series: int | None, join: bool | None, flags: dict[str, Any]) -> Stored:
    with tifffile.TiffFile(path, **flags) as tiff:
        videos = micromanager.unindexed_videos(tiff) or find_videos(tiff, join)
        video = videos[pick_series(len(videos), series)]
        first = video.parts[0]
        is_one_run = first.kind in _ONE_RUN and first.dataoffset and len(videos) == 1
        if not is_one_run and not flags.get("is_scanimage"):  # a run's length is checked anyway
            check_whole(tiff)
        stored = replace(_pixels(path, video), series_names=[name_of(v.parts[0]) for v in videos])
        stored = with_tags(stored, tiff, video.key)
        if first.kind == "ome":
            stored = ome.with_image(stored, ome.image_of(tiff, first))
        if tiff.is_micromanager:
            stored = micromanager.with_header(stored, tiff, video, videos)
        if first.kind == "lsm":
            stored = with_lsm(stored, tiff.lsm_metadata or {}, video.position)
        if first.kind == "stk":
            stored = with_stk(stored, tiff.stk_metadata or {})
        if (tiff.is_ome or tiff.is_micromanager) and first.kind in ("generic", "uniform"):
            stored = stored.noting(
                "its header does not fit its pages: if they cycle, set planes or channels"
            )
        if video.key.is_scanimage:
            stored = scanimage.with_header(stored, tiff)
    stacks = [part for part in video.parts if part.kind == "shaped" and part.size > video.key.size]
    if len(stacks) > 1 and join is None:
        stored = stored.noting(
            f"joining {len(video.parts)} stacks that were written one after another. "
            "If they are separate recordings, set join to False (--no-join)"
        )
    return stored


def _pixels(path: Path, video: Video) -> Stored:
    shape, stated = video.layout()
    first, is_alone = video.parts[0], len(video.parts) == 1
    if is_alone and first.kind in (*_ONE_RUN, "shaped") and first.dataoffset is not None:
        reader = read_run(path, shape, video.key, first.dataoffset)
        return Stored(*at_position(reader, stated, video.position))
    if not is_alone:
        return Stored(*at_position(read_pages(path, shape, video.pages()), stated, video.position))
    grid, leading = video.grid()
    exists = np.array([page is not None and any(page.dataoffsets) for page in grid.flat])
    if first.kind in (*_ONE_RUN, "shaped", "lsm") and not exists.all():
        raise ValueError(TRUNCATED)  # these headers are written for the frames that there are
    kept, stopped = until_stopped(exists.reshape(grid.shape), leading)
    pages = list(grid[kept].flat)
    stated = stated.replace(POSITION, "")
    page_shape = shape[len(shape) - len(stated) + len(leading) :]
    stored = Stored(read_pages(path, grid[kept].shape + page_shape, pages), stated, **stopped)
    if first.is_multifile:
        with tifffile.TiffFile(pages[-1].parent.filehandle.path, **PAGES_ONLY) as last:
            check_whole(last)
        return replace(stored, unread=(*stored.unread, "its share of a set of several files"))
    return stored
