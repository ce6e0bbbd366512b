"""`method="fast"`: a field from the full 3 × 3 tensor, measured against the noise.

The weight is W = (I + S/κ²)^(−1/2), up to a rotation. It is the identity where the tensor is
weaker than the noise could make it, and shuts off the directions in which it is stronger. A first
pass takes S from the noisy video; a short second pass polishes that result under its own tensor.

Inside, everything is in units of the noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .blur import parabolic_taps
from .colour import OPPONENT, mix_channels
from .grid import POOL, STILL, Size
from .noise_model import Stabiliser
from .operators import FULL
from .parameters import Parameters, Tick, stages
from .regions import around, shifted
from .solver import held_bytes, solve, step_schedule
from .tensor import Guide, tensor_source
from .truth import restore_mean, restore_signal
from .weights import Field

USUAL_SIGMA = 0.9
RHO_RATIO = 1.6

_SHAPE = {"time_ratio": 2.4, "sigma": -0.8}
DIRECTIONS: list[dict[str, float]] = [_SHAPE, {"sigma": 1, "rho": 1}, {"eta": -1}, _SHAPE]
"""What is tuned for each video: the shape of the smoothing, its size and its amount; and then the
shape again, since the best one depends on the amount."""

POLISH_ITERATIONS = 6
_CHROMA_ITERATIONS = 10
_MEAN_FRAMES = 2
"""`restore_mean` needs this many frames on each side of those that are wanted."""

_LATER_REACH = {1: 0.58, 3: 0.8}
"""The share of the overlap in time that the passes after the first need, for grey and colour."""

_POLISH_RHO = 2.4
_TIME_BIAS = 1.4
NORM_SQUARED = 20.0
"""‖K‖² is at most 24, and the solver is stable for steps up to 4/3 of those that gives."""


class _Pacing(NamedTuple):
    """How a pass steps: see `step_schedule`. The first step is τ₀ η."""

    first_step: float
    acceleration: float
    huber: float
    extrapolation: float


# These make the most of a few iterations, and are not the quickest way to the minimum.
_FIRST_PASS = _Pacing(0.42, 9.5, 0.08, 0.1)
_POLISH = _Pacing(0.034, 1.0, 0.027, 0.26)
_CHROMA = _Pacing(1.0, 2.0, 0.09, 0.1)

Planes = Callable[[np.ndarray, Parameters, slice, Tick], list[np.ndarray]]
"""Denoises some frames of (c, t, y, x) planes of unit noise: grey, or brightness and colours."""


def usual_eta(sigma: float) -> float:
    """Return the η that suits most video at this scale, for noise of level 1."""
    return 1 / (2.6 * sigma**0.2)


def iterations_for(sigma: float) -> int:
    """Return how many iterations the first pass takes. Each spreads the smoothing by a voxel."""
    return round(6 * max(sigma, 1) ** 0.8)


def denoise(block: np.ndarray, parameters: Parameters, wanted: slice, tick: Tick) -> np.ndarray:
    """Denoise some frames of a (c, t, y, x) block of grey or colour, which is overwritten."""
    return in_noise_units(_denoise_planes, block, parameters, wanted, tick)


def dual_changes(noisy: np.ndarray, parameters: Parameters, tick: Tick) -> np.ndarray:
    """Return how much each iteration changes the duals, on a (t, y, x) block in noise units."""
    changes = np.empty(parameters.iterations)
    first_pass(noisy, parameters, tick, changes=changes)
    return changes


def in_noise_units(
    denoiser: Planes, block: np.ndarray, parameters: Parameters, wanted: slice, tick: Tick
) -> np.ndarray:
    """Make the noise white and even, denoise, give back the signal, and return to the units."""
    noise, colour = parameters.noise, len(block) == 3
    stabilisers = [
        Stabiliser.of(noise.channel(index), centre, parameters.strength)
        for index, centre in enumerate(parameters.centre)
    ]
    counts = any(stabiliser.gain for stabiliser in stabilisers)
    kept = around(wanted, _MEAN_FRAMES if counts else 0, block.shape[1])
    noisy, given = block, block[:, kept].copy() if counts else block
    for channel, stabiliser in zip(noisy, stabilisers, strict=True):
        stabiliser.forward(channel)
    mix = OPPONENT / np.array(noise.colour)[:, np.newaxis]
    if colour:
        mix_channels(mix, noisy)
    planes = denoiser(noisy, parameters, kept, tick)
    for before, after in zip(noisy, planes, strict=True):
        restore_signal(before, after, kept.start)
    result = mix_channels(np.linalg.inv(mix), np.stack(planes)) if colour else planes[0][np.newaxis]
    for before, after, stabiliser in zip(given, result, stabilisers, strict=True):
        stabiliser.backward(after)
        if stabiliser.gain:
            restore_mean(before, after, stabiliser.level / parameters.strength)
    return result[:, shifted(wanted, kept)]


def first_pass(
    noisy: np.ndarray, parameters: Parameters, tick: Tick, changes: np.ndarray | None = None
) -> np.ndarray:
    """Solve under the tensor of the noisy (t, y, x) block itself."""
    sigma, rho, weight = parameters.sigma, parameters.rho, _weight(parameters)
    guide = Guide(noisy, sigma, sigma * parameters.time_ratio, 15 * mean_scale(parameters) ** 0.66)
    field = _field([guide], (rho, 0.55 * rho), STILL, _TIME_BIAS)
    steps = _steps(parameters.iterations, weight, _FIRST_PASS)
    return solve(noisy, field, steps, changes=changes, tick=tick)


def polish(
    noisy: np.ndarray,
    first: np.ndarray,
    parameters: Parameters,
    tick: Tick,
    motion: np.ndarray = STILL,
    iterations: int = POLISH_ITERATIONS,
    pace: float = 1.0,
) -> np.ndarray:
    """Take a few short steps from a first result, under its tensor and in its place.

    Stopping early is the point: the steps take the noise that is left, and would go on to take
    contrast. `pace` scales their length.
    """
    scale = mean_scale(parameters)
    weight = 4 * scale**0.57 * _weight(parameters)
    field = _field([Guide(first, 0, 0, 28 * scale**0.62)], (_POLISH_RHO, 0), motion, _TIME_BIAS)
    steps = _steps(iterations, weight, _POLISH, pace / iterations)
    return solve(noisy, field, steps, start=first, tick=tick)


def chroma_pass(
    noisy: np.ndarray,
    luma: np.ndarray,
    parameters: Parameters,
    tick: Tick,
    motion: np.ndarray = STILL,
) -> np.ndarray:
    """Solve a colour difference, under its own tensor and that of the denoised brightness."""
    guides = [Guide(noisy, 1.3, 1, 18), Guide(luma, 0, 0, 6)]
    weight = 1.6 * _weight(parameters)
    field = _field(guides, (1.5, 0.5), motion)
    steps = _steps(_CHROMA_ITERATIONS, weight, _CHROMA)
    return solve(noisy, field, steps, tick=tick)


def reach(parameters: Parameters) -> tuple[int, int]:
    """Return the overlap, in frames and pixels, beyond which a border is not felt."""
    sigma, rho = parameters.sigma, parameters.rho
    weight, strength = (min(max(x, 1), 4) for x in (_weight(parameters) / 4, parameters.strength))
    more = weight**0.5 * strength**0.3 * parameters.overlap
    frames = max(3.5 + 6 * sigma * parameters.time_ratio, 5 + rho) * more
    pixels = (8 + 0.9 * math.hypot(sigma, rho)) * more
    pixels += 2 if np.any(parameters.noise.gain) else 0  # for `restore_mean`
    return math.ceil(frames), math.ceil(pixels)


def footprint(parameters: Parameters, size: Size) -> int:
    """Return the bytes held to denoise a block."""
    blocks = 3 if parameters.noise.channels == 1 else 9
    blocks += parameters.noise.channels + 4 if np.any(parameters.noise.gain) else 0
    iterations = max(parameters.iterations, _CHROMA_ITERATIONS)
    return 4 * blocks * math.prod(size) + held_bytes(FULL, size, iterations, POOL)


def _denoise_planes(
    noisy: np.ndarray, parameters: Parameters, wanted: slice, tick: Tick
) -> list[np.ndarray]:
    ticks = stages(tick, [1] * (1 + len(noisy)))
    luma = first_pass(noisy[0], parameters, next(ticks))
    margin = math.ceil(reach(parameters)[0] * _LATER_REACH[len(noisy)])
    near = around(wanted, margin, len(luma))
    noisy, luma = noisy[:, near], luma[near]
    luma = polish(noisy[0], luma, parameters, next(ticks))
    planes = [luma] + [chroma_pass(chroma, luma, parameters, next(ticks)) for chroma in noisy[1:]]
    return [plane[shifted(wanted, near)] for plane in planes]


def mean_scale(parameters: Parameters) -> float:
    """Return the geometric mean of σ over the three axes."""
    return parameters.sigma * parameters.time_ratio ** (1 / 3)


def _field(
    guides: list[Guide], rho: tuple[float, float], motion: np.ndarray, time_bias: float = 1.0
) -> Field:
    return Field(FULL, tensor_source(guides, rho, motion, POOL, parabolic_taps), time_bias)


def _steps(iterations: int, weight: float, pacing: _Pacing, pace: float = 1.0) -> np.ndarray:
    first_step = pace * pacing.first_step * weight
    return step_schedule(iterations, 1 / weight, first_step, NORM_SQUARED, *pacing[1:])


def _weight(parameters: Parameters) -> float:
    """Return 1/η in units of the noise."""
    return 1 / (parameters.eta * parameters.noise_level)
