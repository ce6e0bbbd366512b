"""Reading TIFF: ImageJ, OME, BigTIFF, compressed, or written page by page."""

import json
import math
import struct
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_tdv.core.kernels.regions import Region, shape_of
from napari_tdv.io.common.errors import TRUNCATED
from napari_tdv.io.common.lazy_array import Reader, plane_numbers
from napari_tdv.io.common.raw import RawArray
from napari_tdv.io.common.recording import parse_record
from napari_tdv.io.common.stored import UNNAMED, Stored, pick_series
from napari_tdv.io.common.units import Step, unit_name
from napari_tdv.pipeline.blocks.axes import check_frame_size

_LETTERS = {"T": "t", "Z": "z", "C": "c", "S": "c", "Y": "y", "X": "x"}
_COLOUR = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
_FINEST_PRINT_DPI = 1200


class _Pages(Reader):
    """Pages that must be decoded, each known by its file and the place of its header."""

    def __init__(self, path: Path, shape: tuple[int, ...], pages: list[Any]) -> None:
        key = pages[0].keyframe
        super().__init__(path, shape, key.dtype)
        self._page_axis = _page_axis(shape, key.size)
        self._files = [page.parent.filehandle.path for page in pages]
        self._offsets = np.array([page.offset for page in pages])

    def read(self, region: Region) -> np.ndarray:
        split = self._page_axis
        numbers = plane_numbers(self.shape[:split], region)
        block = np.empty((len(numbers), *shape_of(region[split:])), self.dtype)
        with ExitStack() as stack:
            name = None
            for plane, number in zip(block, numbers, strict=True):
                if name != self._files[number]:
                    stack.close()
                    tiff = stack.enter_context(tifffile.TiffFile(name := self._files[number]))
                tiff.filehandle.seek(int(self._offsets[number]))
                pixels = tifffile.TiffPage(tiff, index=0).asarray(maxworkers=1)
                plane[:] = pixels.reshape(self.shape[split:])[region[split:]]
        return block.reshape(shape_of(region))


def open_tiff(path: Path, series: int | None) -> Stored:
    """Open a TIFF file."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise ValueError(TRUNCATED)
        check_frame_size(tiff.pages.first.imagelength, tiff.pages.first.imagewidth)
        flags: dict[str, Any] = {"is_shaped": False} if _has_a_series_a_page(tiff) else {}
    with tifffile.TiffFile(path, **flags) as tiff:
        videos = _videos(tiff)
        _check_whole(tiff)
        number = pick_series(len(videos), series)
        notes: tuple[str, ...] = ()
        parts = videos[number]
        key = parts[0].keyframe
        shape, stated = _shape_and_axes(parts)
        reader = _reader(path, shape, parts)
        steps, record = read_steps(tiff, key, number), _record(tiff, key)
        if key.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            notes += ("the pixels are indices into a palette: taking them as brightness",)
    rgb = None if key.photometric in _COLOUR else False
    names = [""] * len(videos)
    return Stored(reader, stated, steps, rgb=rgb, record=record, notes=notes, series_names=names)


def _has_a_series_a_page(tiff: tifffile.TiffFile) -> bool:
    """Say whether tifffile wrote the pages one by one. It takes minutes to read those as series."""
    first = tiff.pages.first
    if first.axes not in ("YX", "YXS") or first.description != json.dumps({"shape": first.shape}):
        return False
    return len(tiff.pages) > 1 and tiff.pages.get(1).aspage().description == first.description


def _videos(tiff: tifffile.TiffFile) -> list[list[Any]]:
    """Group the series into videos: one that was written in pieces has a series for each."""
    videos: dict[object, list[Any]] = {}
    for number, part in enumerate(tiff.series):
        if number and part.keyframe.is_reduced:
            continue
        is_piece = part.kind != "ome" or part.size == part.keyframe.size
        frame = (_frame_shape(part), part.dtype)
        videos.setdefault(frame if is_piece else number, []).append(part)
    return sorted(videos.values(), key=_is_still)


def _is_still(parts: list[Any]) -> bool:
    return len(parts) == 1 and parts[0].size == parts[0].keyframe.size


def _frame_shape(part: Any) -> tuple[int, ...]:
    return part.shape[1:] if _is_run_of_frames(part) else part.shape


def _is_run_of_frames(part: Any) -> bool:
    # tifffile stores three or four grey frames as the planes of one colour image.
    return part.axes[0] in "TQI" or (part.kind == "shaped" and part.axes == "SYX")


def _shape_and_axes(parts: list[Any]) -> tuple[tuple[int, ...], str]:
    first = parts[0]
    stated = "".join(_LETTERS.get(axis, UNNAMED) for axis in first.axes)
    if _is_run_of_frames(first) and stated[0] != "t":
        stated = UNNAMED + stated[1:]
    if first.kind == "shaped" and first.axes.startswith("QQ") and first.shape[-1] <= 4:
        stated = UNNAMED * len(stated)  # a few channels last, which tifffile took for x
    if len(parts) == 1:
        return first.shape, stated
    frame = _frame_shape(first)
    count = sum(part.size for part in parts) // math.prod(frame)
    return (count, *frame), stated if _is_run_of_frames(first) else UNNAMED + stated


def _check_whole(tiff: tifffile.TiffFile) -> None:
    """Raise if pages are missing: tifffile would carry on with those that are there."""
    if tiff.series[0].kind in ("imagej", "stk", "scanimage") and tiff.series[0].dataoffset:
        return  # one run of pixels, whose length is checked when it is opened
    if (tiff.imagej_metadata or {}).get("images", 1) > 1 == len(tiff.pages):
        raise ValueError(TRUNCATED)
    file, form = tiff.filehandle, tiff.tiff
    file.seek(tiff.pages.next_page_offset or 0)
    link = file.read(form.offsetsize)
    # Some cameras link their last page to the end of the file, where the next would have gone.
    if len(link) < form.offsetsize or struct.unpack(form.offsetformat, link)[0] not in (
        0,
        file.size,
    ):
        raise ValueError(TRUNCATED)


def _reader(path: Path, shape: tuple[int, ...], parts: list[Any]) -> Reader:
    key = parts[0].keyframe
    dtype = key.dtype.newbyteorder(key.parent.byteorder)
    check_frame_size(key.imagelength, key.imagewidth)
    plane_size = key.size // (key.shaped[0] * key.shaped[1])  # one colour plane, one depth
    row_axis = min(_page_axis(shape, plane_size), len(shape) - 1)
    if len(parts) == 1 and not parts[0].is_multifile and parts[0].dataoffset is not None:
        return RawArray(path, shape, dtype, parts[0].dataoffset, row_axis)
    pages = [page for part in parts for page in part]
    if any(page is None for page in pages):
        raise ValueError("frames that the file lists are missing, or are in a file that is missing")
    for page in pages:
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > page.parent.filehandle.size:
            raise ValueError(TRUNCATED)
    if sum(page.keyframe.size for page in pages) != math.prod(shape):
        raise ValueError(TRUNCATED)
    if all(_is_raw(page, key) for page in pages):
        step = plane_size * dtype.itemsize
        starts = [
            page.dataoffsets[0] + step * plane
            for page in pages
            for plane in range(page.keyframe.size // plane_size)
        ]
        return RawArray(path, shape, dtype, starts, row_axis)
    if any(page.keyframe.size != key.size for page in pages):
        raise ValueError("its compressed pages hold different numbers of frames")
    return _Pages(path, shape, pages)


def _is_raw(page: Any, first: Any) -> bool:
    offsets, counts = page.dataoffsets, page.databytecounts
    adjoin = all(a + count == b for a, count, b in zip(offsets, counts, offsets[1:], strict=False))
    return page.parent is first.parent and page.keyframe.is_final and adjoin


def _page_axis(shape: tuple[int, ...], size: int) -> int:
    """Return the first of the trailing axes that together hold `size` pixels."""
    return next(axis for axis in range(len(shape) + 1) if math.prod(shape[axis:]) == size)


def read_steps(tiff: tifffile.TiffFile, page: Any, series: int) -> dict[str, Step]:
    """Return the calibration of a page of a series, by axis letter."""
    if tiff.is_ome and (steps := _ome_steps(tiff.ome_metadata or "", series)):
        return steps
    imagej = tiff.imagej_metadata or {}
    unit = imagej.get("unit") or {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit)
    x_density, y_density = page.resolution
    steps = {}
    # Without a unit of ImageJ's, a low density is a default for printing, not a measurement.
    dpi = x_density * {"inch": 1, "cm": 2.54}.get(str(unit), math.inf)
    if x_density and y_density and (imagej.get("unit") or dpi > _FINEST_PRINT_DPI):
        steps["x"] = Step(1 / x_density, unit)
        steps["y"] = Step(1 / y_density, imagej.get("yunit", unit))
    if "spacing" in imagej:
        steps["z"] = Step(imagej["spacing"], imagej.get("zunit", imagej.get("unit")))
    if imagej.get("finterval"):
        steps["t"] = Step(imagej["finterval"], unit_name(imagej.get("tunit", "second")))
    elif imagej.get("fps"):
        steps["t"] = Step(1 / imagej["fps"], "second")
    return steps


def _ome_steps(xml: str, series: int) -> dict[str, Step]:
    try:
        pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[series]
    except (ElementTree.ParseError, IndexError):
        return {}
    names = {axis: f"PhysicalSize{axis.upper()}" for axis in "zyx"} | {"t": "TimeIncrement"}
    steps = {
        axis: Step(float(size), pixels.get(f"{name}Unit", "s" if axis == "t" else "µm"))
        for axis, name in names.items()
        if (size := pixels.get(name))
    }
    # Many microscopes give each plane's time in place of an interval.
    planes = [
        plane
        for plane in pixels.findall("{*}Plane[@DeltaT]")
        if plane.get("TheZ") == plane.get("TheC") == "0"
    ]
    if not steps.get("t", Step(0)).size and len(planes) > 1:
        times = [float(plane.attrib["DeltaT"]) for plane in planes]
        interval = (max(times) - min(times)) / (len(times) - 1)
        steps["t"] = Step(interval, planes[0].get("DeltaTUnit", "s"))
    return steps


def _record(tiff: tifffile.TiffFile, page: Any) -> dict[str, Any]:
    if tiff.is_ome:
        with suppress(ElementTree.ParseError):
            root = ElementTree.fromstring(page.description)
            return parse_record(root.findtext("{*}Image/{*}Description"))
    return parse_record((tiff.imagej_metadata or {}).get("Info"))
