"""Writing TIFF: ImageJ's kind where it can hold the video, OME otherwise."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tifffile

from napari_tdv.io.common.chunks import Job, Write
from napari_tdv.io.common.lazy_array import reorder, transpose
from napari_tdv.io.common.raw import RawArray
from napari_tdv.io.common.units import SYMBOLS, Step

_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_PAGE_HEADER_BYTES = 256


@contextmanager
def tiff_writer(path: Path, job: Job) -> Iterator[Write]:
    """Make an uncompressed TIFF, and yield the function that writes its regions."""
    layout, dtype, order = job.layout, job.dtype, job.frame_axes
    shape = reorder(layout.shape, layout.axes, order)
    row_axis = order.index("y")
    size = math.prod(shape) * dtype.itemsize + math.prod(shape[:row_axis]) * _PAGE_HEADER_BYTES
    big = size > _CLASSIC_TIFF_BYTES
    fits_imagej = dtype.char in ("B" if layout.rgb else "BHhf") and not big
    ome = ".ome." in path.name.lower() or not fits_imagej
    if dtype.name in ("float16", "int64", "uint64"):
        raise ValueError(f"a calibrated TIFF cannot hold {dtype}: convert it, or save as Zarr")
    options = (_ome_options if ome else _imagej_options)(job.steps, json.dumps(job.record))
    # For ImageJ, tifffile takes an x of length 1 for the samples, unless they are named too.
    samples = () if layout.rgb or ome else (1,)
    options["metadata"]["axes"] = order.upper().replace("XC", "XS") + "S" * len(samples)
    offset, _ = tifffile.imwrite(  # type: ignore[misc]
        path,
        shape=shape + samples,
        dtype=dtype,
        photometric="rgb" if layout.rgb else "minisblack",
        bigtiff=big,
        returnoffset=True,
        **options,
    )
    body = RawArray(path, shape, dtype, offset, row_axis)
    yield lambda region, block: body.write(
        reorder(region, layout.axes, order), transpose(block, layout.axes, order)
    )


def _imagej_options(steps: dict[str, Step], record: str) -> dict[str, Any]:
    def symbol(step: Step, unknown: str) -> str:  # ImageJ's header is ASCII
        names = {"micrometer": "micron", "second": "sec", "inch": "inch", "angstrom": "angstrom"}
        return names.get(step.unit or "") or SYMBOLS.get(step.unit, unknown).replace("µ", "u")

    x, y = steps.get("x", Step()), steps.get("y", Step())
    metadata: dict[str, Any] = {"Info": record}
    if steps.keys() & set("zyx"):
        metadata["unit"] = symbol(x, "pixel")
    for axis in "yz":
        if axis in steps and steps[axis].unit != x.unit:
            metadata[f"{axis}unit"] = symbol(steps[axis], "pixel")
    if "z" in steps:
        metadata["spacing"] = steps["z"].size
    if "t" in steps:
        metadata |= {"finterval": steps["t"].size, "tunit": symbol(steps["t"], "frame")}
    return {"imagej": True, "resolution": (1 / x.size, 1 / y.size), "metadata": metadata}


def _ome_options(steps: dict[str, Step], record: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"Description": record}
    for axis, step in steps.items():
        if axis == "t" and step.unit is None:
            continue  # OME has no unit for "frames"
        name = "TimeIncrement" if axis == "t" else f"PhysicalSize{axis.upper()}"
        metadata |= {name: step.size, f"{name}Unit": SYMBOLS.get(step.unit, "pixel")}
    return {"ome": True, "metadata": metadata}
