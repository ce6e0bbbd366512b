"""Working memory. A thread reuses what it has let go of, since fresh pages are slow to get."""

import ctypes
import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_CACHE_LINE = 64
_HUGE_PAGE = 2**21
_WORTH_KEEPING = 2**17
_HEADROOM = 1.2
"""So that a slightly larger block fits later. Pages that are never touched cost nothing."""

_MOST_WASTE = 3
"""What was kept serves a need that is up to this many times smaller."""

_this_thread = threading.local()


@contextmanager
def reusing_memory(kept: list[np.ndarray] | None = None) -> Iterator[None]:
    """Let `aligned_empty` reuse memory on this thread: until the block ends, or in `kept`."""
    outer = getattr(_this_thread, "free", None)
    _this_thread.free = [] if kept is None else kept
    try:
        yield
    finally:
        if kept is None:
            _this_thread.free.clear()
        _this_thread.free = outer


def aligned_empty(*shape: int) -> np.ndarray:
    """Return an uninitialised float32 array that starts on a cache line."""
    spare = _allocate(math.prod(shape) + _CACHE_LINE // 4)
    return np.ndarray(shape, np.float32, spare, _bytes_to(_CACHE_LINE, spare))


def _bytes_to(boundary: int, memory: np.ndarray) -> int:
    place = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # quicker than NumPy's ways
    return -place % boundary


def _fresh(size: int) -> np.ndarray:
    """Return new memory. A large piece is whole huge pages, each of which spares 512 faults."""
    if 4 * size < _HUGE_PAGE:
        return np.empty(size, np.float32)
    memory = np.empty(size + 2 * _HUGE_PAGE // 4, np.float32)
    return memory[_bytes_to(_HUGE_PAGE, memory) // 4 :][:size]


def _allocate(size: int) -> np.ndarray:
    free = getattr(_this_thread, "free", None)
    if free is None or size < _WORTH_KEEPING:
        return np.empty(size, np.float32)
    fits = [index for index, kept in enumerate(free) if size <= kept.size <= _MOST_WASTE * size]
    if fits:
        memory = free.pop(min(fits, key=lambda index: free[index].size))
    else:
        # What was kept for a slightly smaller need has been outgrown.
        free[:] = [kept for kept in free if not size / 2 < kept.size < size]
        memory = _fresh(int(size * _HEADROOM))
    lease = np.frombuffer(memory.data, np.float32)  # every view of it keeps it alive
    weakref.finalize(lease, free.append, memory)
    return lease
