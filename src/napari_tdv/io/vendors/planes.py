"""What the adapters share: a file that stays open between reads, and is opened anew when sent."""

import math
import threading
import weakref
from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from napari_tdv.core.kernels.regions import Region, shape_of
from napari_tdv.io.common.lazy_array import Reader


class Planes(Reader):
    """The planes of a file along one axis, which a library reads one at a time."""

    bytes_between_openings = math.inf
    """For a library that maps the file: what it has read counts as memory until it is closed."""

    _file: Any
    _bytes_read: int

    def __init__(self, path: Path, shape: Iterable[int], dtype: Any) -> None:
        super().__init__(path, shape, dtype)
        self.__setstate__({})

    @abstractmethod
    def open(self) -> Any:
        """Return the library's object for the file. It has a method `close`."""

    @abstractmethod
    def plane(self, file: Any, number: int, region: Region) -> np.ndarray:
        """Read a region of one plane."""

    def read(self, region: Region) -> np.ndarray:
        """Read a region."""
        block = np.empty(shape_of(region), self.dtype)
        with self._lock:
            for number, plane in enumerate(block, region[0].start):
                if self._file is None or self._bytes_read > self.bytes_between_openings:
                    self.close()
                    self._file, self._bytes_read = self.open(), 0
                    self._close = weakref.finalize(self, self._file.close)
                plane[:] = self.plane(self._file, number, region[1:])
                self._bytes_read += math.prod(self.shape[1:]) * self.dtype.itemsize
        return block

    def close(self) -> None:
        """Close the file until the next read."""
        with self._lock:
            if self._file is not None:
                self._close()
                self._file = None

    def __getstate__(self) -> dict[str, Any]:
        return {n: v for n, v in vars(self).items() if n not in ("_lock", "_file", "_close")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock, self._bytes_read = threading.RLock(), 0
        self._file = None
