"""Guessing the pixels that a block lacks."""

import numpy as np

from napari_tdv.core.kernels.blur import blur

_SCALE = 1.5


def fill_missing(block: np.ndarray, known: np.ndarray) -> None:
    """Give a (t, y, x) block's missing pixels the mean of their neighbours: they make no edge."""
    block[~known] = 0
    weight = blur(known.astype(np.float32), _SCALE, _SCALE / 3)
    weight += np.float32(1e-9)
    np.divide(blur(block, _SCALE, _SCALE / 3), weight, out=block, where=~known)
