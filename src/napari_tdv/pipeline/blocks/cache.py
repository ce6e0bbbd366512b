"""What was measured or learnt lately, kept within a limit and shared by all threads."""

import functools
import threading
import uuid
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from napari_tdv.pipeline.blocks.source import POLL_SECONDS, Poll


class Cache:
    """Values by key, up to `limit` bytes. The least recently used go first, and the newest stays.

    It is pickled without its values, and its copies in one process are one cache, so that the
    tasks on a cluster's worker share it.
    """

    def __init__(self, limit: float, token: str | None = None) -> None:
        self._limit, self._token = limit, token or uuid.uuid4().hex
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes, self._turn = 0, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _copy, (self._limit, self._token)

    def peek(self, key: Hashable) -> Any:
        """Return a value, or None. It needs no turn, and does not count as a use."""
        return self._entries.get(key, (None, 0))[0]

    @contextmanager
    def turn(self, poll: Poll = lambda: None) -> Iterator[None]:
        """Wait to be the one thread that gets and puts, so that nothing is computed twice."""
        while not self._turn.acquire(timeout=POLL_SECONDS):
            poll()
        try:
            yield
        finally:
            self._turn.release()

    def get(self, key: Hashable) -> Any:
        """Return a value, or None."""
        if key in self._entries:
            self._entries.move_to_end(key)
        return self.peek(key)

    def put(self, key: Hashable, value: Any, size: int) -> None:
        """Keep a new value of this many bytes."""
        self._entries[key] = value, size
        self._bytes += size
        while self._bytes > self._limit and len(self._entries) > 1:
            self._bytes -= self._entries.popitem(last=False)[1][1]


@functools.lru_cache(8)
def _copy(limit: float, token: str) -> Cache:
    return Cache(limit, token)
