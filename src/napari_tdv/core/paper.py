"""The published model (algorithm 1), and its ROF 2D+t baseline."""

import math

import numpy as np

from .operators import ISOTROPIC, PLANES
from .parameters import Parameters, Tick
from .solver import ring_bytes, solve, step_schedule
from .tensor import Guide, tensor_source
from .weights import Field

NORM_SQUARED = {PLANES: 12.5, ISOTROPIC: 12.0}
"""Bounds on ‖K‖². The paper's 24 is safe but slow: away from the borders, it is 8."""

_ACCELERATION = 0.35


def rule_of_thumb(noise: float, data_range: float) -> tuple[float, float]:
    """Return the paper's σ = ρ and η for a noise level (eq. 15)."""
    eta = data_range / noise
    return 3.2 / math.sqrt(eta), eta


def denoise(
    block: np.ndarray, parameters: Parameters, tick: Tick, changes: np.ndarray | None = None
) -> np.ndarray:
    """Denoise a (1, t, y, x) block, which is overwritten. `changes` is as for `solve`."""
    noisy = np.multiply(block[0], np.float32(1 / parameters.data_range), out=block[0])
    field = Field(ISOTROPIC)
    if parameters.method == "paper":
        guide = Guide(noisy, parameters.sigma, parameters.sigma * parameters.time_ratio)
        field = Field(PLANES, tensor_source([guide], (parameters.rho, parameters.rho)))
    norm_squared = NORM_SQUARED[field.operator]
    eta = parameters.eta / parameters.strength
    steps = step_schedule(
        parameters.iterations, eta, norm_squared**-0.5, norm_squared, _ACCELERATION
    )
    result = solve(noisy, field, steps, changes=changes, tick=tick)
    result *= np.float32(parameters.data_range)
    return result[np.newaxis]


def reach(parameters: Parameters) -> tuple[int, int]:
    """Return the overlap, in frames and pixels, beyond which a border is not felt."""
    noise = max(parameters.noise_level, 1e-30) / parameters.data_range
    smoothing = min(parameters.strength / (parameters.eta * noise), 16)
    scale = max(parameters.sigma * max(parameters.time_ratio, 1), parameters.rho)
    stretch = math.sqrt(max(smoothing, 1))
    if parameters.method == "rof":
        return (math.ceil(8 + 11 * stretch),) * 2
    return math.ceil(11 * stretch + 5 * scale), math.ceil(
        5 * stretch + min(8.5 * scale, 7 + 4 * scale)
    )


def footprint(parameters: Parameters, frames: int) -> int:
    """Return the bytes held for each pixel of a block of so many frames."""
    operator = PLANES if parameters.method == "paper" else ISOTROPIC
    return 14 * frames + ring_bytes(operator, frames, parameters.iterations)
