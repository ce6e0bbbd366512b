"""How good a set of parameters is: against a clean video, or estimated without one."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from napari_tdv.core.kernels.blur import blur, gaussian_taps
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.methods.block import brightness, centred, denoise_block
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.model import NoiseModel, Stabiliser
from napari_tdv.pipeline.blocks.source import Poll
from napari_tdv.pipeline.blocks.workers import run_all

Score = Callable[[Parameters], float]

_CROP = (14, 28, 55)
_MARGINS = (2, 3, 3)
_SPARSE = 1.3
"""With less structure than this, relative to noise alone, errors are small and need more crops."""

_CANDIDATES = 60
_CROP_VOXELS = 175_000
NUDGE = 0.05
"""The probe's level, relative to the noise's."""


def true_psnr(noisy: Sequence[np.ndarray], clean: Sequence[np.ndarray], poll: Poll) -> Score:
    """Return the PSNR of (c, t, y, x) blocks against their clean copies."""

    def error(chosen: Parameters, block: np.ndarray, truth: np.ndarray, tick: Tick) -> float:
        gap = denoise_block(block, chosen, tick) - centred(truth, chosen.centre)
        known = np.isfinite(block) & np.isfinite(truth)
        return float(np.mean(gap**2 * known, dtype=np.float64))

    def score(chosen: Parameters) -> float:
        tasks = [functools.partial(error, chosen, *pair) for pair in zip(noisy, clean, strict=True)]
        mean = float(np.mean(run_all(tasks, lambda _: poll())))
        return 10 * math.log10(chosen.data_range**2 / max(mean, 1e-300))

    return score


def estimated_psnr(noisy: Sequence[np.ndarray], start: Parameters, poll: Poll) -> Score:
    """Return the PSNR by Stein's unbiased risk estimate, with one Monte-Carlo probe.

    The error is ‖u − f‖² − ‖n‖² + 2 ⟨n, u⟩, and the last term is found by nudging f with noise
    like its own (Ramani, Blu and Unser 2008). Colour is judged by its brightness.
    """
    level = start.noise_level
    unit = unit_noise(start)
    crops, weights = choose_crops([brightness(block, start) for block in noisy])
    random = np.random.default_rng(0)
    probes = [noise_like(crop.shape, unit, random) for crop in crops]

    emphases = [_relative_variance(crop, start) * _inner(crop.shape) for crop in crops]
    shift: list[float] = []

    def risk(chosen: Parameters, index: int, tick: Tick) -> tuple[float, float]:
        crop, probe, emphasis = crops[index], probes[index], emphases[index]
        result = denoise_block(crop[np.newaxis], chosen, tick)[0]
        passed = denoise_block((crop + NUDGE * probe)[np.newaxis], chosen, tick)[0]
        passed = (passed - result) / NUDGE
        error = (result - crop) ** 2 - unit.correlation**-2 + 2 * probe * passed
        return np.mean(emphasis * error, dtype=float), np.mean(emphasis * passed**2, dtype=float)

    def score(chosen: Parameters) -> float:
        paper = chosen.method in ("paper", "rof")
        in_noise_units = replace(
            chosen,
            method=chosen.method if paper else "fast",
            noise=unit,
            centre=(0.0,),
            strength=1.0,
            eta=chosen.eta if paper else chosen.eta * level,
            data_range=chosen.data_range / level,
        )
        tasks = [functools.partial(risk, in_noise_units, index) for index in range(len(crops))]
        error, passed = weights @ np.array(run_all(tasks, lambda _: poll()))
        # A noise level that is 1% off moves every estimate by more than the error itself. The
        # noise that passes is known well, and is about half of the error: anchor on that.
        if not shift:
            shift.append(max(2 * passed - error, 0))
        error += shift[0]
        least = shift[0] / 1000 + 1e-5
        error = (error + math.hypot(error, least)) / 2  # positive, and in the same order
        return 10 * math.log10(in_noise_units.data_range**2 / error)

    return score


def unit_noise(chosen: Parameters) -> NoiseModel:
    """Return the model of a plane in units of its noise."""
    noise, correlation = chosen.noise, float(np.mean(chosen.noise.correlation))
    return NoiseModel(1 / correlation, 0.0, None, 0.0, correlation, noise.colour, *noise.sharing)


def choose_crops(blocks: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Pick a few crops of (t, y, x) blocks in noise units, and the share that each stands for.

    Crops with structure are favoured and then weighted down, since that is where the error is:
    a few cells on an empty background must have their say.
    """
    size = np.minimum(blocks[0].shape, _CROP)
    size[0] = min(
        max(size[0], _CROP[0] * _CROP[1] * _CROP[2] // (size[1] * size[2])), len(blocks[0])
    )
    random = np.random.default_rng(0)
    crops = []
    for block in blocks:
        for _ in range(math.ceil(min(_CANDIDATES / len(blocks), block.size / size.prod()))):
            t, y, x = random.integers(np.subtract(block.shape, size) + 1)
            crops.append(np.array(block[t : t + size[0], y : y + size[1], x : x + size[2]]))
    crops = [crop for crop in crops if np.ptp(crop) > 0] or crops[:1]
    structure = np.array([_structure(crop) for crop in crops])
    order = np.argsort(structure, kind="stable")
    chance = structure[order] ** 0.75 + 1e-3
    count = _CROP_VOXELS // crops[0].size
    blank = _structure(random.standard_normal(crops[0].shape, np.float32))
    if structure.mean() < _SPARSE * blank:
        count *= 4

    if len(crops) <= count:
        return crops, np.full(len(crops), 1 / len(crops))
    marks = (np.arange(count) + 0.5) / count * chance.sum()
    picked, times = np.unique(np.searchsorted(np.cumsum(chance), marks), return_counts=True)
    weights = times / chance[picked]
    return [crops[index] for index in order[picked]], weights / weights.sum()


def _structure(crop: np.ndarray) -> float:
    """Return the RMS change of a crop's coarse shape, counting change in time the most."""
    smooth = blur(crop, 1.5, 0.7)[:, ::2, ::2]
    steps = (np.diff(smooth, axis=axis) for axis in range(3))
    return math.sqrt(
        sum(w * np.mean(d**2) for w, d in zip((8, 1, 1), steps, strict=True) if d.size)
    )


def _inner(shape: tuple[int, ...]) -> np.ndarray:
    """Return weights, of mean 1, that leave out a crop's borders: the video has none there."""
    weights = np.zeros(shape, np.float32)
    margins = (min(most, length // 5) for most, length in zip(_MARGINS, shape, strict=True))
    weights[tuple(slice(margin, -margin or None) for margin in margins)] = 1
    return weights / weights.mean()


def _relative_variance(crop: np.ndarray, start: Parameters) -> np.ndarray:
    """Return what turns a squared error in noise units into one relative to the typical noise."""
    if start.noise.channels > 1 or not start.noise.gain:
        return np.ones(1, np.float32)
    stabiliser = Stabiliser.of(start.noise)
    level = stabiliser.level + stabiliser.gain / 2 * np.maximum(blur(crop, 1.5, 1), 0)
    return (level / start.noise_level) ** 2


def noise_like(shape: tuple[int, ...], unit: NoiseModel, random: np.random.Generator) -> np.ndarray:
    """Return noise like a model's whose level at coarse scales is 1."""
    white = random.standard_normal(shape, np.float32)
    if not unit.sharing.white:
        return unit.sharing.imposed_on(white) * np.float32(unit.std)
    # A model may give its `correlation` alone: take it for a blur within the frame.
    scale = min(np.linspace(0, 3, 61), key=lambda s: abs(np.sum(gaussian_taps(s) ** 2) - unit.std))
    return blur(white, float(scale), 0)
