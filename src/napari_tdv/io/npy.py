"""NumPy's `.npy` files, which have no room for axes or calibration."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from numpy.lib import format as npy

from napari_tdv.io.common.chunks import Job, Write
from napari_tdv.io.common.raw import RawArray
from napari_tdv.io.common.stored import Stored
from napari_tdv.io.common.views import Rearranged
from napari_tdv.pipeline.blocks.axes import find_layout


def open_npy(path: Path, axes: str | None) -> Stored:
    """Open a `.npy` file. Its `axes`, if they are known, decide how it is read in pieces."""
    with path.open("rb") as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise ValueError("it holds Python objects, but a video needs integers or real numbers")
    axes = find_layout(shape, axes).axes
    if not fortran_order:
        return Stored(RawArray(path, shape, dtype, offset, _row_axis(axes)), axes)
    stored = RawArray(path, shape[::-1], dtype, offset, _row_axis(axes[::-1]))
    return Stored(Rearranged(stored, axes[::-1], axes), axes)


@contextmanager
def npy_writer(path: Path, job: Job) -> Iterator[Write]:
    """Make a `.npy` file, and yield the function that writes its regions."""
    shape, dtype = job.layout.shape, job.dtype
    with path.open("wb") as file:
        header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(file, header)
        offset = file.tell()
        file.truncate(offset + math.prod(shape) * dtype.itemsize)
    yield RawArray(path, shape, dtype, offset, _row_axis(job.layout.axes)).write


def _row_axis(axes: str) -> int:
    # A row is read whole, so it must not span time as well as space.
    first = min(axes.index("y"), axes.index("x"))
    return first + (axes.find("t") > first)
