"""How kernels are compiled: at first use, without the GIL, and with a word to the user."""

import ast
import functools
import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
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

_PACKAGE = Path(__file__).parents[2]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a serial function that Python calls, and cache it on disk.

    Threads run kernels side by side. numba's own `parallel=True` is avoided: it aborts when
    entered from two threads, or after a fork, depending on its threading layer.
    """
    # numba notices a change to the kernel's own file, but not to a function or constant that it
    # imports. It names the cache after the function, so the name carries the rest.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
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


def passage(function: Callable[..., Any]) -> Any:
    """Mark a long piece of one kernel. It is pasted there, so that it is optimised only once."""
    return numba.njit(inline="always", **_OPTIONS)(function)


@functools.cache
def _digest(source: Path) -> str:
    """Return a hash of a file and of every module of ours that it imports, however indirectly."""
    texts: dict[Path, bytes] = {}
    unread = [source]
    while unread:
        if (path := unread.pop()) not in texts and path.is_file():
            texts[path] = path.read_bytes()
            unread += _imported_files(texts[path])
    return hashlib.sha256(b"\0".join(texts.values())).hexdigest()[:12]


@functools.cache
def _imported_files(text: bytes) -> list[Path]:
    """Return the files of this package that a module's imports may refer to."""
    names: list[str] = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names += (f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names))
    ours = (name.split(".")[1:] for name in names if name.startswith("napari_tdv."))
    paths = [_PACKAGE.joinpath(*parts) for parts in ours]
    return [file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py")]


class _CompilationNotice(event.Listener):
    """Tells the user, once in a process, why a job is slow to start."""

    def __init__(self) -> None:
        self._unsaid = threading.Lock()

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        ours = dispatcher.py_func.__module__.startswith("napari_tdv")
        if ours and self._unsaid.acquire(blocking=False):
            outlook = (
                "Each is compiled when a job first needs it, and kept until the next update."
                if dispatcher.stats.cache_path
                else "They cannot be kept: set NUMBA_CACHE_DIR to a folder that you may write to."
            )
            logging.getLogger("napari_tdv").warning(
                f"Compiling napari-tdv's kernels for this processor. {outlook}"
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
