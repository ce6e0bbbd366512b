"""Half the resolution within each frame, and back: what is smooth costs a quarter there.

A block that is cut from a video must start on an even row and column.
"""

import math

import numpy as np

from napari_tdv.core.kernels.grid import clamp
from napari_tdv.core.kernels.jit import kernel
from napari_tdv.core.kernels.simd import address
from napari_tdv.core.kernels.workspace import aligned_empty


def halved_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of a halved block."""
    return *shape[:-2], (shape[-2] + 1) // 2, (shape[-1] + 1) // 2


def halved_scale(scale: float) -> float:
    """Return the blur that, between `halved` and `doubled`, acts as one of this scale does."""
    return math.sqrt(scale**2 - 0.25) / 2


def halved(video: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return the means of a (t, y, x) block's squares of 2 × 2. An odd last line counts twice."""
    out = aligned_empty(*halved_shape(video.shape)) if out is None else out
    _halve(video, out)
    return out


def doubled(small: np.ndarray, shape: tuple[int, ...], smooth: bool = True) -> np.ndarray:
    """Return a block of this shape whose squares have these means.

    If `smooth`, each has the slope of its neighbours, which is exact for a parabola.
    """
    out = aligned_empty(*shape)
    _double(small, smooth / 8, out, aligned_empty(small.shape[2] + 2))
    return out


@kernel
def _halve(video: np.ndarray, out: np.ndarray) -> None:
    frames, height, width = video.shape
    quarter = np.float32(0.25)
    for t in range(frames):
        for y in range(out.shape[1]):
            upper = address(video, (t, 2 * y))
            lower, row = address(video, (t, clamp(2 * y + 1, height))), address(out, (t, y))
            for x in range(width // 2):
                left, right = upper[2 * x] + lower[2 * x], upper[2 * x + 1] + lower[2 * x + 1]
                row[x] = quarter * (left + right)
            if width % 2:
                row[width // 2] = (upper[width - 1] + lower[width - 1]) * np.float32(0.5)


@kernel
def _double(small: np.ndarray, tilt: float, out: np.ndarray, room: np.ndarray) -> None:
    (frames, height, width), (_, rows, columns) = out.shape, small.shape
    line, share = address(room, (1,)), np.float32(tilt)
    for t in range(frames):
        for y in range(height):
            towards, own = 2 * (y & 1) - 1, address(small, (t, y // 2))
            near = address(small, (t, clamp(y // 2 + towards, rows)))
            far, row = address(small, (t, clamp(y // 2 - towards, rows))), address(out, (t, y))
            for x in range(columns):
                line[x] = own[x] + share * (near[x] - far[x])
            line[-1], line[columns] = line[0], line[columns - 1]
            for x in range(width // 2):
                slope = share * (line[x + 1] - line[x - 1])
                row[2 * x], row[2 * x + 1] = line[x] - slope, line[x] + slope
            if width % 2:
                row[width - 1] = line[columns - 1] - share * (line[columns] - line[columns - 2])
