"""Brightness and two colour differences, in which colour video is denoised."""

import numpy as np

from napari_tdv.core.kernels.jit import kernel
from napari_tdv.core.kernels.simd import LANES, address, load, store

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
"""Orthonormal, so that independent noise stays independent and keeps its level."""


def to_opponent(levels: tuple[float, ...]) -> np.ndarray:
    """Return the matrix that also divides each of the three by its level of noise."""
    return OPPONENT / np.array(levels)[:, np.newaxis]


def mix_channels(matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Multiply each pixel of a (3, t, y, x) block by a 3 × 3 matrix, in place."""
    _mix_channels(np.ascontiguousarray(matrix, np.float32), block.reshape(3, -1))
    return block


@kernel
def _mix_channels(matrix: np.ndarray, pixels: np.ndarray) -> None:
    lines, whole = address(pixels, (0,)), pixels.shape[1] // LANES * LANES
    weights, count = address(matrix, (0,)), pixels.shape[1]
    for x in range(0, whole, LANES):
        a, b, c = load(lines, x), load(lines, count + x), load(lines, 2 * count + x)
        for row in range(3):
            own = weights + 3 * row
            store(lines, row * count + x, own[0] * a + own[1] * b + own[2] * c)
    for index in range(whole, count):
        p, q, r = pixels[0, index], pixels[1, index], pixels[2, index]
        for row in range(3):
            pixels[row, index] = matrix[row, 0] * p + matrix[row, 1] * q + matrix[row, 2] * r
