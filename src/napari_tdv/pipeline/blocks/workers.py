"""The threads that run kernels: callers share a pool, so that they do not oversubscribe it."""

import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.regions import Region, volume
from napari_tdv.core.kernels.workspace import reusing_memory
from napari_tdv.pipeline.blocks.budget import core_quota
from napari_tdv.pipeline.blocks.source import POLL_SECONDS, Poll, Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_PATIENCE_SECONDS = 2
"""How long a job that is stopped waits for a chunk that is being read."""

_POOL_NAME = "napari-tdv-worker"

_this_thread = threading.local()
_shared = SimpleNamespace(lock=threading.Lock(), jobs=0, blas=None, workspaces=[])


def core_count() -> int:
    """Return how many cores to use: `NAPARI_TDV_THREADS`, or all that this process may."""
    asked = os.environ.get("NAPARI_TDV_THREADS", "")
    if asked:
        if not asked.isdecimal() or int(asked) < 1:
            raise ValueError(f"NAPARI_TDV_THREADS must be a whole number above 0, not {asked!r}")
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return int(min(len(os.sched_getaffinity(0)), core_quota()))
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
    inline |= threading.current_thread().name.startswith(_POOL_NAME)  # or it would wait for itself

    def tick(index: int, fraction: float) -> None:
        if stop.is_set():
            raise CancelledError
        done[index] = fraction
        if inline:
            report(sum(done) / len(done))

    @_workspace()
    def work() -> None:
        for index, task in waiting:
            tick(index, 0.0)
            results[index] = task(functools.partial(tick, index))
            done[index] = 1.0

    with _job():
        if inline:  # the worker's own threads are the parallelism
            work()
            return results
        threads = min(threads or sys.maxsize, core_count())
        running = {_pool(threads).submit(work) for _ in range(min(threads, len(tasks)))}
        try:
            while running:
                finished, running = wait(running, POLL_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                report(sum(done) / len(done))
        finally:
            stop.set()
            wait([future for future in running if not future.cancel()])
    return results


def side_by_side(
    function: Callable[[Item], Result], items: Iterable[Item], poll: Poll = lambda: None
) -> list[Result]:
    """Return what a function makes of each item, as `run_all` would for tasks that need no tick."""
    return run_all([lambda _, item=item: function(item) for item in items], lambda _: poll())  # type: ignore[misc]


def run_chunks(
    regions: Sequence[Region],
    compute: Callable[[Region, Progress], Result],
    at_once: int,
    progress: Progress | None = None,
    deliver: Callable[[Region, Result], object] = lambda *_: None,
) -> None:
    """Compute regions side by side, and deliver their results one at a time and in order.

    At most `at_once` are held, each by a thread that reads it, waits for `run_all` and delivers
    it. `progress` and exceptions are as for `run_all`.
    """
    report, total = progress or (lambda _: None), sum(map(volume, regions))
    done, stop, delivering = [0.0] * len(regions), threading.Event(), threading.Lock()
    inline = len(regions) < 2 or _on_cluster_worker() or _holds_a_chunk()

    def tick(index: int, fraction: float) -> None:
        if stop.is_set():
            raise CancelledError
        done[index] = fraction * volume(regions[index])
        if inline:
            report(sum(done) / total)

    def work(index: int, before: Future[None] | None) -> None:
        result = compute(regions[index], functools.partial(tick, index))
        if before:
            before.result()
        with delivering:
            tick(index, 1.0)
            deliver(regions[index], result)

    def finish(oldest: Future[None]) -> None:
        while wait([oldest], POLL_SECONDS).not_done:
            report(sum(done) / total)
        oldest.result()
        report(sum(done) / total)

    running = deque[Future[None]]()
    with _job():
        try:
            for index in range(len(regions)):
                if inline:
                    work(index, None)
                    continue
                running.append(_chunk_thread(work, index, running[-1] if running else None))
                while len(running) > (at_once - 1 if index + 1 < len(regions) else 0):
                    finish(running[0])
                    running.popleft()
        finally:
            stop.set()
            with delivering:
                pass  # nothing is delivered from here on
            wait(running, _PATIENCE_SECONDS)


def _chunk_thread(function: Callable[..., None], *arguments: Any) -> Future[None]:
    """Start a thread that, unlike a pool's, lets the process end while it waits for a disk."""
    future = Future[None]()

    def run() -> None:
        _this_thread.has_chunk = True
        try:
            function(*arguments)
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="napari-tdv-chunk", daemon=True).start()
    return future


@contextmanager
def chunk_slot(count: int = 2) -> Iterator[None]:
    """Hold one of `count` places for a chunk in memory, however many threads dask has."""
    if _on_cluster_worker() or _holds_a_chunk():
        yield  # a chunk whose input is itself a lazy result must not wait for itself
        return
    with _slots(count), _job():
        _this_thread.has_chunk = True
        try:
            yield
        finally:
            _this_thread.has_chunk = False


def _holds_a_chunk() -> bool:
    return getattr(_this_thread, "has_chunk", False)


@contextmanager
def _job() -> Iterator[None]:
    """While any job runs, keep the threads' working memory, and BLAS to one thread."""
    with _shared.lock:
        _shared.jobs += 1
        if _shared.jobs == 1:
            _shared.blas = _on_a_passing_thread(lambda: _blas_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _shared.lock:
            _shared.jobs -= 1
            if _shared.jobs == 0:
                _on_a_passing_thread(_shared.blas.restore_original_limits)
                while _shared.workspaces:
                    _shared.workspaces.pop().clear()


@contextmanager
def working_here() -> Iterator[None]:
    """Work on this thread as the pool's do: with memory that is reused, and BLAS on one thread."""
    with _job(), reusing_memory():
        yield


def _on_a_passing_thread(call: Callable[[], Result]) -> Result:
    """While a thread that has set OpenBLAS's limit lives, threadpoolctl ignores all others."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call).result()


@contextmanager
def _workspace() -> Iterator[None]:
    """Take over the working memory of a thread that has finished, and pass it on."""
    with _shared.lock:
        kept = _shared.workspaces.pop() if _shared.workspaces else []
    try:
        with reusing_memory(kept), _blas_libraries().limit(limits=1):  # some limit a thread
            yield
    finally:
        _shared.workspaces.append(kept)


@functools.cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _on_cluster_worker() -> bool:
    worker = sys.modules.get("distributed.worker")
    return worker is not None and hasattr(worker.thread_state, "execution_state")


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix=_POOL_NAME)


@functools.cache
def _slots(count: int) -> threading.Semaphore:
    return threading.Semaphore(count)


if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=_slots.cache_clear)
    os.register_at_fork(after_in_child=lambda: vars(_shared).update(lock=threading.Lock(), jobs=0))
