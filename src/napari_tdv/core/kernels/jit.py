"""How kernels are compiled: at first use, without the GIL, and with a word to the user."""

import ast
import functools
import gc
import hashlib
import logging
import pickle
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import caching, codegen, compiler, event, serialize

# Not "nnan" or "ninf": some kernels look for missing pixels. Not "reassoc": a result must not
# depend on where in a row a pixel lies.
# Kernels allocate nothing, so they need no runtime, whose atomic reference counts are slow.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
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
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the install folder nor the user's cache is writable
        compiled._cache = _DispensableCache(function)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Mark a piece of a kernel, to be inlined in its callers."""
    return numba.njit(forceinline=True, **_FOR_PIECES)(function)


def routine(function: Callable[..., Any]) -> Any:
    """Mark a long piece of a kernel, which need not be inlined."""
    return numba.njit(**_FOR_PIECES)(function)


class _Piece(codegen.JITCodeLibrary):
    """Code that is only ever linked into kernels, and is optimised and assembled just there."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # it has no address to set it at

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _PieceCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Piece(self.state.targetctx.codegen(), "piece")


_FOR_PIECES: dict[str, Any] = _OPTIONS | {
    "no_cpython_wrapper": True,
    "pipeline_class": _PieceCompiler,
}


class _Checksummed(caching.CompileResultCacheImpl):
    """Machine code behind zlib's checksum: damaged code would crash the process when run."""

    def reduce(self, compiled: Any) -> bytes:
        return zlib.compress(serialize.dumps(super().reduce(compiled)), 1)

    def rebuild(self, target_context: Any, payload: bytes) -> Any:
        return super().rebuild(target_context, pickle.loads(zlib.decompress(payload)))


class _DispensableCache(caching.FunctionCache):
    """numba's cache, except that damage or a full disk costs a compilation, and not the job."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(signature, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            self._forget()  # the index is written first, and may now name another variant's code
            _warn_once(
                f"Compiled kernels cannot be kept ({getattr(error, 'strerror', None) or error}), "
                "so each run compiles them: make room, or set NUMBA_CACHE_DIR to another folder."
            )

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


@functools.cache
def _warn_once(text: str) -> None:
    logging.getLogger("napari_tdv").warning(text)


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


class _Compilations(event.Listener):
    """Tells the user, once in a process, why a job is slow to start.

    It also pauses the garbage collector, which would take a tenth of the time.
    """

    def __init__(self) -> None:
        self._unsaid, self._paused = threading.Lock(), list[bool]()

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        ours = dispatcher.py_func.__module__.startswith("napari_tdv")
        self._paused.append(ours and gc.isenabled())  # numba's lock is held
        if ours:
            gc.disable()
        if ours and self._unsaid.acquire(blocking=False):
            is_kept = bool(dispatcher.stats.cache_path)
            outlook = (
                "Each is compiled when a job first needs it, and kept until the next update."
                if is_kept
                else "They cannot be kept: set NUMBA_CACHE_DIR to a folder that you may write to."
            )
            logging.getLogger("napari_tdv").warning(
                f"Compiling napari-tdv's kernels for this processor. {outlook}"
            )
            for call in set(at_first_compilation) if is_kept else ():
                call()

    def on_end(self, ended: event.Event) -> None:
        if self._paused and self._paused.pop():
            gc.enable()


at_first_compilation: list[Callable[[], object]] = []
"""What is called when a process first lacks a kernel, if kernels can be kept."""

event.register("numba:compile", _Compilations())
