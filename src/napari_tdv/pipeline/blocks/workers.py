"""The threads that run kernels: one pool a process, so that callers never oversubscribe it."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.workspace import reusing_memory
from napari_tdv.pipeline.blocks.source import Progress

Result = TypeVar("Result")

_POLL_SECONDS = 0.05
_CHUNKS_IN_FLIGHT = 2
_this_thread = threading.local()
_blas = SimpleNamespace(lock=threading.Lock(), users=0, limit=None)


def core_count() -> int:
    """Return how many cores to use: `NAPARI_TDV_THREADS`, or all that this process may."""
    asked = os.environ.get("NAPARI_TDV_THREADS", "")
    if asked:
        if not asked.isdecimal() or int(asked) < 1:
            raise ValueError(f"NAPARI_TDV_THREADS must be a whole number above 0, not {asked!r}")
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_all(
    tasks: Sequence[Callable[[Tick], Result]],
    progress: Progress | None = None,
    threads: int | None = None,
) -> list[Result]:
    """Run tasks side by side, at most `threads` at once, and return their results in order.

    Each task is given a function to call with its fraction done. `progress` is called with the
    mean of those, on the calling thread. Any exception stops all tasks before it is raised.
    """
    report = progress or (lambda _: None)
    done = [0.0] * len(tasks)
    results: list[Any] = [None] * len(tasks)
    waiting, stop, inline = iter(enumerate(tasks)), threading.Event(), _on_cluster_worker()

    def tick(index: int, fraction: float) -> None:
        if stop.is_set():
            raise CancelledError
        done[index] = fraction
        if inline:
            report(sum(done) / len(done))

    @reusing_memory()
    @_serial_blas()
    def work() -> None:
        for index, task in waiting:
            tick(index, 0.0)
            results[index] = task(functools.partial(tick, index))
            done[index] = 1.0

    if inline:  # the worker's own threads are the parallelism
        work()
        return results
    cores = core_count()
    running = {_pool(cores).submit(work) for _ in range(min(threads or cores, len(tasks)))}
    try:
        while running:
            finished, running = wait(running, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            report(sum(done) / len(done))
    finally:
        stop.set()
        wait([future for future in running if not future.cancel()])
    return results


@contextmanager
def chunk_slot() -> Iterator[None]:
    """Hold one of the few places for a chunk in memory, however many threads dask has."""
    if _on_cluster_worker() or getattr(_this_thread, "has_slot", False):
        yield  # a chunk whose input is itself a lazy result must not wait for itself
        return
    with _slots():
        _this_thread.has_slot = True
        try:
            yield
        finally:
            _this_thread.has_slot = False


@contextmanager
def _serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while any of ours works. Its limit is one for the whole process."""
    with _blas.lock:
        _blas.users += 1
        if _blas.users == 1:
            _blas.limit = _blas_libraries().limit(limits=1)
    try:
        yield
    finally:
        with _blas.lock:
            _blas.users -= 1
            if _blas.users == 0:
                _blas.limit.restore_original_limits()


@functools.cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _on_cluster_worker() -> bool:
    worker = sys.modules.get("distributed.worker")
    return worker is not None and hasattr(worker.thread_state, "execution_state")


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="napari-tdv")


@functools.cache
def _slots() -> threading.Semaphore:
    return threading.Semaphore(_CHUNKS_IN_FLIGHT)


if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=_slots.cache_clear)
    os.register_at_fork(after_in_child=lambda: vars(_blas).update(lock=threading.Lock(), users=0))
