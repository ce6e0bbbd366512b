"""How kernels are compiled: once an install, without the GIL, and with a word to the user."""

import logging
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Not "nnan" or "ninf": some kernels look for missing pixels. Not "reassoc": a result must not
# depend on where in a row a pixel lies.
# Kernels allocate nothing, so they need no runtime, whose atomic reference counts are slow.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "_nrt": False,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a serial function that Python calls, and cache it on disk.

    Threads run kernels side by side. numba's own `parallel=True` is avoided: it aborts when
    entered from two threads, or after a fork, depending on its threading layer.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a piece of a kernel, to be inlined in its callers."""
    options: dict[str, Any] = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "forceinline": True,
    }
    return numba.njit(**options, **_OPTIONS)(function)


class _CompilationNotice(event.Listener):
    """Tells the user, once, why the first run is slow."""

    def __init__(self) -> None:
        self._unsaid = threading.Lock()

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("napari_tdv")
        if ours and self._unsaid.acquire(blocking=False):
            logging.getLogger("napari_tdv").warning(
                "Compiling napari-tdv's kernels for this processor. This happens once an install."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
