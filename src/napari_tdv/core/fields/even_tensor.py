"""A structure tensor for measuring angles, which favours no direction.

The solver's differences between a cube's corners turn fine fibres up to 1° towards the pixel
grid's axes, and its mirrored borders add edges that are square to the frame.
"""

import math

import numpy as np
from scipy.ndimage import correlate1d

from napari_tdv.core.kernels.blur import blur, blur_radius, gaussian_taps

_DERIVATIVE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_T, _Y, _X = range(3)
_COMPONENTS = (_X, _X), (_Y, _Y), (_T, _T), (_X, _Y), (_X, _T), (_Y, _T)


def even_tensor(video: np.ndarray, sigma: float, rho: float, time: float) -> np.ndarray:
    """Return the tensor of a float32 (t, y, x) block, with its components on a last axis.

    `time` is both σ and ρ along time.
    """
    smooth = blur(video, sigma, time)
    gradient = [correlate1d(smooth, _DERIVATIVE, axis) for axis in range(3)]
    inside = np.outer(*(_inside(length, sigma) for length in video.shape[1:]))
    share = blur(inside[np.newaxis], rho, 0)
    tensor = np.empty((6, *video.shape), np.float32)
    for out, (a, b) in zip(tensor, _COMPONENTS, strict=True):
        blur(gradient[a] * gradient[b] * inside, rho, time, out)
    tensor /= share
    return np.moveaxis(tensor, 0, -1)


def even_reach(sigma: float, rho: float, time: float) -> tuple[int, int]:
    """Return how many frames and pixels away the video is felt."""
    reach = len(_DERIVATIVE) // 2
    return reach + 2 * blur_radius(time), reach + blur_radius(sigma) + blur_radius(rho)


def even_floor(sigma: float, time: float) -> float:
    """Return each eigenvalue, in the xy plane, of the tensor of white noise of level 1."""
    taps, time_taps = (gaussian_taps(scale).astype(float) for scale in (sigma, time))
    filters = np.convolve(taps, _DERIVATIVE), taps, time_taps
    return math.prod(float(np.sum(weights**2)) for weights in filters)


def _inside(length: int, sigma: float) -> np.ndarray:
    """Return weights along an axis, which are almost 0 where the mirror shows."""
    index = np.arange(length)
    return np.where(np.minimum(index, index[::-1]) < math.ceil(2 * sigma), 1e-3, 1).astype("f4")
