"""Uncompressed pixels at known places in a file: the body of most TIFFs, and of `.npy`.

Plain reads and writes, not a memory map: mapped pages count against a job's memory limit, and
a full disk kills the process that writes to them.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_tdv.core.kernels.regions import Region, shape_of
from napari_tdv.io.common.errors import TRUNCATED
from napari_tdv.io.common.lazy_array import Reader, plane_numbers


class RawArray(Reader):
    """A C-ordered array stored as planes, which start at axis `row_axis`.

    `offsets` is the place of each plane in the file, or of the first if the others follow it.
    """

    def __init__(
        self, path: Path, shape: tuple[int, ...], dtype: Any, offsets: Any, row_axis: int
    ) -> None:
        super().__init__(path, shape, dtype)
        self._stored_dtype = np.dtype(dtype)
        self._offsets, self._row_axis = np.asarray(offsets, np.int64), row_axis
        self._row_bytes = math.prod(shape[row_axis + 1 :]) * self.dtype.itemsize
        self._plane_bytes = shape[row_axis] * self._row_bytes
        planes_in_a_run = 1 if self._offsets.ndim else math.prod(shape[:row_axis])
        if int(self._offsets.max()) + planes_in_a_run * self._plane_bytes > path.stat().st_size:
            raise ValueError(TRUNCATED)

    def read(self, region: Region) -> np.ndarray:
        """Read a region."""
        block = np.empty(shape_of(region), self._stored_dtype)
        columns = self._columns(region)
        with self.path.open("rb") as file:
            for offset, part in self._runs(region, block):
                rows = part if columns is None else self._whole_rows(part)
                file.seek(offset)
                if file.readinto(rows.data) != rows.nbytes:
                    raise ValueError(TRUNCATED)
                if columns is not None:
                    part[:] = rows[columns]
        return block

    def write(self, region: Region, block: np.ndarray) -> None:
        """Write a region. Only one thread may write at a time."""
        columns = self._columns(region)
        with self.path.open("r+b") as file:
            for offset, rows in self._runs(region, np.ascontiguousarray(block, self._stored_dtype)):
                if columns is not None:
                    part, rows = rows, self._whole_rows(rows)
                    file.seek(offset)
                    file.readinto(rows.data)
                    rows[columns] = part
                file.seek(offset)
                file.write(rows.data)

    def _columns(self, region: Region) -> tuple[Any, ...] | None:
        """Return the index that cuts the region out of whole rows, or None if it has them whole."""
        columns = region[self._row_axis + 1 :]
        return None if shape_of(columns) == self.shape[self._row_axis + 1 :] else (..., *columns)

    def _whole_rows(self, part: np.ndarray) -> np.ndarray:
        return np.empty(part.shape[:2] + self.shape[self._row_axis + 1 :], self._stored_dtype)

    def _runs(self, region: Region, block: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Split a block into runs of planes that adjoin in the file, and say where each starts."""
        numbers = plane_numbers(self.shape[: self._row_axis], region)
        if self._offsets.ndim:
            starts = self._offsets[numbers]
        else:
            starts = self._offsets + numbers * self._plane_bytes
        starts += region[self._row_axis].start * self._row_bytes
        planes = block.reshape(len(numbers), *block.shape[self._row_axis :])
        whole = planes[0].nbytes == self._plane_bytes
        breaks = np.flatnonzero((np.diff(starts) != self._plane_bytes) | (not whole)) + 1
        return zip(starts[np.r_[0, breaks]].tolist(), np.split(planes, breaks), strict=True)
