"""Taking a block of any type to float32, and guessing the pixels that it lacks."""

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.workspace import aligned_empty

_SCALE = 1.5


def less(pixels: np.ndarray, centre: float, out: np.ndarray | None = None) -> np.ndarray:
    """Return pixels less their centre, as float32. Missing ones stay missing."""
    out = aligned_empty(*pixels.shape) if out is None else out
    exact = np.result_type(pixels.dtype, np.float32)
    return np.subtract(pixels, centre, out=out, dtype=exact, casting="same_kind")


def fill_missing(block: np.ndarray, known: np.ndarray) -> None:
    """Give a (t, y, x) block's missing pixels the mean of their neighbours: they make no edge."""
    block[~known] = 0
    weight = blur(known.astype(np.float32), _SCALE, _SCALE / 3)
    weight += np.float32(1e-9)
    np.divide(blur(block, _SCALE, _SCALE / 3), weight, out=block, where=~known)
