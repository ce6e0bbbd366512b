"""What the structure tensor says: directions in the three planes (eq. 5, 6), and velocity.

Only elementwise NumPy functions are used, so the tensor may be a NumPy or a lazy array.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_tdv.core.fields.tensor import TT, XT, XX, XY, YT, YY, Guide, cube_tensor, tensor_source
from napari_tdv.core.kernels.blur import gaussian_taps

_TINY = np.finfo(np.float32).tiny
_APERTURE = 1e-3
"""Along a direction with less than this share of the structure, velocity is taken as 0."""


@dataclass(frozen=True)
class Plane:
    """The eigen-decomposition of a 2 × 2 part of the tensor.

    Vectors lie on the last axis in array order: (y, x), (t, x) or (t, y). They have length 1,
    and either sign.
    """

    first: Any
    second: Any
    mixed: Any

    @property
    def gradient(self) -> Any:
        """The direction of most change: e₁, e₃ or e₅."""
        angle = self._angle()
        return np.stack([np.cos(angle), np.sin(angle)], axis=-1)

    @property
    def tangent(self) -> Any:
        """The direction of least change: e₂, e₄ or e₆."""
        angle = self._angle()
        return np.stack([-np.sin(angle), np.cos(angle)], axis=-1)

    @property
    def eigenvalues(self) -> Any:
        """The mean squared change along each of the two, the larger first."""
        return np.stack(self._eigenvalues(), axis=-1)

    @property
    def confidence(self) -> Any:
        """The smaller eigenvalue over the larger: near 0 where there is one clear direction."""
        larger, smaller = self._eigenvalues()
        return smaller / (larger + _TINY)

    @property
    def coherency(self) -> Any:
        """The eigenvalues' difference over their sum: near 1 where there is one clear direction."""
        larger, smaller = self._eigenvalues()
        return (larger - smaller) / (larger + smaller + _TINY)

    def _angle(self) -> Any:
        return np.arctan2(2 * self.mixed, self.first - self.second) / 2

    def _eigenvalues(self) -> tuple[Any, Any]:
        mean = (self.first + self.second) / 2
        radius = np.hypot((self.first - self.second) / 2, self.mixed)
        return mean + radius, np.maximum(mean - radius, 0)


def voxel_tensor(block: np.ndarray, sigma: float, rho: float) -> np.ndarray:
    """Return the mean tensor of a (c, t, y, x) block's channels, as (t, y, x, component)."""
    guides = [Guide(channel, sigma, sigma, len(block) ** -0.5) for channel in block]
    tensor = cube_tensor(tensor_source(guides, (rho, rho)))
    tensor = tensor[:, :-1] + tensor[:, 1:]  # a voxel is a corner of eight cubes
    tensor = tensor[:, :, :-1] + tensor[:, :, 1:]
    tensor = tensor[..., :-1] + tensor[..., 1:]
    tensor /= 8
    return np.moveaxis(tensor, 0, -1)


def noise_eigenvalue(noise: float, sigma: float) -> float:
    """Return each eigenvalue of the tensor of white noise of this level."""
    taps = gaussian_taps(sigma).astype(float)
    difference, mean = np.convolve(taps, [1, -1]), np.convolve(taps, [0.5, 0.5])
    return float(noise**2 * np.sum(difference**2) * np.sum(mean**2) ** 2)


def tensor_velocity(tensor: Any) -> Any:
    """Return the (vy, vx) that best keeps brightness constant (eq. 9), in pixels a frame.

    Along a straight edge only the motion across it can be seen, and that is returned.
    """
    trace = tensor[..., XX] + tensor[..., YY] + _APERTURE * tensor[..., TT] + _TINY
    xx, yy, xy, xt, yt = (tensor[..., part] / trace for part in (XX, YY, XY, XT, YT))
    xx, yy = xx + _APERTURE, yy + _APERTURE
    determinant = xx * yy - xy * xy
    return np.stack([(xy * xt - xx * yt) / determinant, (xy * yt - yy * xt) / determinant], axis=-1)
