"""Brightness and two colour differences, in which colour video is denoised."""

import numpy as np

from napari_tdv.core.kernels.jit import kernel

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
"""Orthonormal, so that independent noise stays independent and keeps its level."""


def to_opponent(levels: tuple[float, ...]) -> np.ndarray:
    """Return the matrix that also divides each of the three by its level of noise."""
    return OPPONENT / np.array(levels)[:, np.newaxis]


def mix_channels(matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Multiply each pixel of a (3, t, y, x) block by a 3 × 3 matrix, in place."""
    _mix_channels(matrix.astype(np.float32), block.reshape(3, -1))
    return block


@kernel
def _mix_channels(matrix: np.ndarray, pixels: np.ndarray) -> None:
    for index in range(pixels.shape[1]):
        a, b, c = pixels[0, index], pixels[1, index], pixels[2, index]
        for row in range(3):
            pixels[row, index] = matrix[row, 0] * a + matrix[row, 1] * b + matrix[row, 2] * c
