"""Errors that name the file and the cause."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

TRUNCATED = "the file is truncated: it ends before its last frame does"
STILL = "it holds a single image. To denoise it as one, set axes"


class FileError(ValueError):
    """A file that cannot be read or written as a video. The message starts with its path."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into a `FileError`."""
    try:
        yield
    except (FileError, FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if type(error) not in (ValueError, TypeError):
            cause = f"the file is damaged or truncated ({cause})"
        raise FileError(f"{path}: {cause}") from error
