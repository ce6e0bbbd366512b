"""`method="fast"`: a field from the full 3 × 3 tensor, measured against the noise.

The weight is W = (I + S/κ²)^(−1/2), up to a rotation. It is the identity where the tensor is
weaker than the noise could make it, and shuts off the directions in which it is stronger. A first
pass takes S from the noisy video; a short second pass polishes that result under its own tensor.

Inside, everything is in units of the noise.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_tdv.core.fields.tensor import Guide, tensor_source
from napari_tdv.core.kernels.blur import parabolic_taps
from napari_tdv.core.kernels.grid import PAIR, POOL, STILL, Size
from napari_tdv.core.kernels.halving import doubled, halved
from napari_tdv.core.kernels.progress import Tick, stages
from napari_tdv.core.kernels.regions import around, shifted
from napari_tdv.core.methods.noise_units import in_noise_units
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.solver.head_start import NO_HEAD_START, HeadStart
from napari_tdv.core.solver.operators import FULL
from napari_tdv.core.solver.primal_dual import held_bytes, solve, step_schedule
from napari_tdv.core.solver.weights import Field

USUAL_SIGMA = 0.9
RHO_RATIO = 1.6

_SHAPE = {"time_ratio": 2.4, "sigma": -0.8}
DIRECTIONS: list[dict[str, float]] = [_SHAPE, {"sigma": 1, "rho": 1}, {"eta": -1}, _SHAPE]
"""What is tuned for each video: the shape of the smoothing, its size and its amount; and then the
shape again, since the best one depends on the amount."""

POLISH_ITERATIONS = 6
_LEAST_POLISH = 4
_POLISH_A_SIGMA = 6.15
"""Video that was tuned to a small σ needs a polish that spreads less far."""

_CHROMA_ITERATIONS = 10
_COARSE_ITERATIONS = 6

_GUIDING_FRAMES = (4, 2)
"""The brightness guides the colours so far beyond the frames wanted, at full and half size."""

_POLISH_RHO = 2.4
_TIME_BIAS = 1.4
"""On flat ground, more takes more flicker, and leaves more grain that stands still."""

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
_SHORT_POLISH = _Pacing(0.0345, 1.0, 0.025, 0.02)
_COARSE = _Pacing(1.4, 18.0, 0.11, 0.0)
_CHROMA = _Pacing(1.0, 2.0, 0.09, 0.1)
_STILL_PASS = _Pacing(0.55, 12.6, 0.096, 0.15)
_STILL_POLISH = _Pacing(0.078, 7.4, 0.005, 0.02)

_HEAD_START_SCALE = 2.6
_HEAD_START_LIMIT = 1.2
"""More frames, or a higher limit, take more noise from what is still and more from what creeps."""

_STILL_ITERATIONS = 4
_STILL_POLISH_ITERATIONS = 3


class _Law(NamedTuple):
    """A constant that grows as a power of the scale, since a wider blur leaves less noise."""

    at_one: float
    power: float

    def at(self, scale: float) -> float:
        return self.at_one * scale**self.power


# A guide's gain is 1/κ. More keeps fainter edges, and more of the noise that looks like them.
_FIRST_GAIN = _Law(15, 0.66)
_POLISH_GAIN = _Law(28, 0.62)
_CHROMA_GAIN = 18
_LUMA_GAIN = 6
"""How far the brightness's edges hold back a colour difference."""

_COARSE_GAINS = (5.0, 2.2)
"""The last two, at half the resolution."""

# A pass's weight is 1/η. More takes more noise, and more contrast.
_USUAL_WEIGHT = _Law(2.6, 0.2)
_POLISH_WEIGHT = _Law(4, 0.57)
_CHROMA_WEIGHT = 1.6
"""These two are relative to the first pass's."""

_FIRST_ITERATIONS = _Law(6, 0.8)
"""More reach further on flat ground, and take longer."""

# Wider blurs, in pixels and frames, give steadier directions and rounder corners.
_CHROMA_SIGMA = (1.3, 1)
_CHROMA_RHO = (1.5, 0.5)
_COARSE_SIGMA = (0.63, 1.15)
_COARSE_RHO = (1.45, 0)
_RHO_IN_TIME = 0.55
"""The first pass's ρ in time, over that in space."""


def usual_eta(sigma: float) -> float:
    """Return the η that suits most video at this scale, for noise of level 1."""
    return 1 / _USUAL_WEIGHT.at(sigma)


def iterations_for(sigma: float) -> int:
    """Return how many iterations the first pass takes. Each spreads the smoothing by a voxel."""
    return round(_FIRST_ITERATIONS.at(max(sigma, 1)))


def with_usual_iterations(parameters: Parameters) -> Parameters:
    """Return the parameters with the iterations that suit their scale."""
    usual = _STILL_ITERATIONS if parameters.head_start else iterations_for(parameters.sigma)
    return replace(parameters, iterations=usual)


def sketched(parameters: Parameters) -> Parameters:
    """Return the parameters of one short pass, for a result of which little will be kept."""
    return with_usual_iterations(replace(parameters, head_start=True, polished=False))


def denoise(block: np.ndarray, parameters: Parameters, wanted: slice, tick: Tick) -> np.ndarray:
    """Denoise some frames of a (c, t, y, x) block of grey or colour, which is overwritten."""
    return in_noise_units(_denoise_planes, block, parameters, wanted, tick)


def dual_changes(noisy: np.ndarray, parameters: Parameters, tick: Tick) -> np.ndarray:
    """Return how much each iteration changes the duals, on a (t, y, x) block in noise units."""
    changes = np.empty(parameters.iterations)
    first_pass(noisy, parameters, tick, changes=changes)
    return changes


def first_pass(
    noisy: np.ndarray,
    parameters: Parameters,
    tick: Tick,
    changes: np.ndarray | None = None,
    wanted: slice = slice(None),
) -> np.ndarray:
    """Return some frames of a noisy (t, y, x) block, solved under its own tensor."""
    near = around(wanted, parameters.iterations, len(noisy))
    inner = shifted(around(wanted, 0, len(noisy)), near)
    sigma, rho, weight = parameters.sigma, parameters.rho, _weight(parameters)
    guide = Guide(
        noisy, sigma, sigma * parameters.time_ratio, _FIRST_GAIN.at(mean_scale(parameters))
    )
    if parameters.head_start:
        field = _field([guide], (rho, 0), STILL, frames=near, pool=POOL)
        taps = parabolic_taps(_HEAD_START_SCALE)
        start = HeadStart.of(noisy, near.start, taps, _HEAD_START_LIMIT)
        pacing = _STILL_PASS
    else:
        field = _field([guide], (rho, _RHO_IN_TIME * rho), STILL, _TIME_BIAS, near)
        pacing, start = _FIRST_PASS, NO_HEAD_START
    steps = _steps(parameters.iterations, weight, pacing)
    return solve(
        noisy[near], field, steps, head_start=start, wanted=inner, changes=changes, tick=tick
    )[inner]


def polish(
    noisy: np.ndarray,
    first: np.ndarray,
    parameters: Parameters,
    tick: Tick,
    motion: np.ndarray = STILL,
    iterations: int = POLISH_ITERATIONS,
    pace: float = 1.0,
    wanted: slice = slice(None),
    pool: int = PAIR,
) -> np.ndarray:
    """Take a few short steps from a first result, under its tensor and in its place.

    Stopping early is the point: the steps take the noise that is left, and would go on to take
    contrast. `pace` scales their length. Only the `wanted` frames are finished.
    """
    scale = mean_scale(parameters)
    weight = _POLISH_WEIGHT.at(scale) * _weight(parameters)
    pacing, bias = _SHORT_POLISH if iterations < POLISH_ITERATIONS else _POLISH, _TIME_BIAS
    if parameters.head_start:
        pacing, bias = _STILL_POLISH, 1.0
    guide = Guide(first, 0, 0, _POLISH_GAIN.at(scale))
    field = _field([guide], (_POLISH_RHO, 0), motion, bias, pool=pool)
    steps = _steps(iterations, weight, pacing, pace / iterations)
    return solve(noisy, field, steps, start=first, wanted=wanted, tick=tick)


def chroma_pass(
    noisy: np.ndarray,
    luma: np.ndarray,
    parameters: Parameters,
    tick: Tick,
    motion: np.ndarray = STILL,
) -> np.ndarray:
    """Solve a colour difference, under its own tensor and that of the denoised brightness."""
    guides = [Guide(noisy, *_CHROMA_SIGMA, _CHROMA_GAIN), Guide(luma, 0, 0, _LUMA_GAIN)]
    weight = _CHROMA_WEIGHT * _weight(parameters)
    field = _field(guides, _CHROMA_RHO, motion)
    steps = _steps(_CHROMA_ITERATIONS, weight, _CHROMA)
    return solve(noisy, field, steps, tick=tick)


def coarse_chroma_pass(
    noisy: np.ndarray, coarse_luma: np.ndarray, parameters: Parameters, tick: Tick
) -> np.ndarray:
    """Return a colour difference solved at half the resolution, given the halved brightness."""
    coarse = halved(noisy)
    coarse *= 2  # a mean of four has half the noise
    own, luma = _COARSE_GAINS
    guides = [Guide(coarse, *_COARSE_SIGMA, own), Guide(coarse_luma, 0, 0, luma)]
    steps = _steps(_COARSE_ITERATIONS, _weight(parameters), _COARSE)
    solved = solve(coarse, _field(guides, _COARSE_RHO, STILL), steps, tick=tick)
    return np.divide(solved, 2, out=solved)


def halo(parameters: Parameters) -> tuple[int, int]:
    """Return the overlap, in frames and pixels, beyond which a border is not felt.

    The numbers are an envelope of measured reaches: less shows seams, and more costs time.
    """
    sigma, rho = parameters.sigma, parameters.rho
    weight, strength = (min(max(x, 1), 4) for x in (_weight(parameters) / 4, parameters.strength))
    more = weight**0.5 * strength**0.3 * parameters.overlap
    in_time = sigma * parameters.time_ratio
    frames = max(min(3.5 + 6 * in_time, 6.5 + 3 * in_time), 5 + rho) * more
    pixels = (8 + 0.9 * math.hypot(sigma, rho)) * more
    pixels += 2 if np.any(parameters.noise.gain) else 0  # for `restore_mean`
    pixels += 2 if parameters.head_start else 0  # its longer steps are felt further
    return math.ceil(frames), math.ceil(pixels)


def working_bytes(parameters: Parameters, size: Size) -> int:
    """Return the bytes held to denoise a block."""
    blocks = 3 if parameters.noise.channels == 1 else 8 if _is_coarse(parameters) else 9
    blocks += parameters.noise.channels + 1 if np.any(parameters.noise.gain) else 0
    iterations = max(parameters.iterations, _CHROMA_ITERATIONS)
    return 4 * blocks * math.prod(size) + held_bytes(FULL, size, iterations, PAIR)


def _denoise_planes(
    noisy: np.ndarray, parameters: Parameters, wanted: slice, tick: Tick
) -> list[np.ndarray]:
    iterations = _polish_iterations(parameters)
    ticks = stages(tick, [1] * (bool(iterations) + len(noisy)))
    margin = _GUIDING_FRAMES[_is_coarse(parameters)] if len(noisy) > 1 else 0
    guiding = around(wanted, margin, noisy.shape[1])
    near = around(guiding, iterations, noisy.shape[1])
    luma = first_pass(noisy[0], parameters, next(ticks), wanted=near)
    finished = shifted(guiding, near)
    if iterations:
        polish(noisy[0, near], luma, parameters, next(ticks), STILL, iterations, 1, finished, POOL)
    planes = [luma[shifted(wanted, near)]]
    inner, smooth = shifted(wanted, near), parameters.chroma == "smooth"
    guide = halved(luma) if _is_coarse(parameters) else None
    for chroma, part in zip(noisy[1:, near], ticks, strict=True):
        if guide is None:
            planes.append(chroma_pass(chroma, luma, parameters, part)[inner])
        else:
            coarse = coarse_chroma_pass(chroma, guide, parameters, part)
            planes.append(doubled(coarse[inner], planes[0].shape, smooth))
    return planes


def _polish_iterations(parameters: Parameters) -> int:
    if not parameters.polished:
        return 0
    if parameters.head_start:
        return _STILL_POLISH_ITERATIONS
    return min(max(round(_POLISH_A_SIGMA * parameters.sigma), _LEAST_POLISH), POLISH_ITERATIONS)


def _is_coarse(parameters: Parameters) -> bool:
    """Below strength 1, some of the finest noise is to stay."""
    return parameters.chroma != "full" and parameters.strength >= 1


def mean_scale(parameters: Parameters) -> float:
    """Return the geometric mean of σ over the three axes."""
    return parameters.sigma * parameters.time_ratio ** (1 / 3)


def _field(
    guides: list[Guide],
    rho: tuple[float, float],
    motion: np.ndarray,
    time_bias: float = 1.0,
    frames: slice = slice(None),
    pool: int = PAIR,
) -> Field:
    source = tensor_source(guides, rho, motion, pool, parabolic_taps)
    return Field(FULL, source._replace(smoothed=source.smoothed[:, frames]), time_bias)


def _steps(iterations: int, weight: float, pacing: _Pacing, pace: float = 1.0) -> np.ndarray:
    first_step = pace * pacing.first_step * weight
    return step_schedule(iterations, 1 / weight, first_step, NORM_SQUARED, *pacing[1:])


def _weight(parameters: Parameters) -> float:
    """Return 1/η in units of the noise."""
    return 1 / (parameters.eta * parameters.noise_level)
