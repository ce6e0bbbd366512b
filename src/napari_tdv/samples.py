"""Generated clips, for trying the package, testing it and measuring it."""

import math

import numpy as np
from scipy import ndimage, signal

CELLS_SCALE = (2.0, 0.5, 0.5)
"""The frame interval and pixel size of `cells`, in `CELLS_UNITS`."""
CELLS_UNITS = ("s", "um", "um")
NEURONS_SCALE = (0.05, 1.0, 1.0)
"""The frame interval and pixel size of `neurons`, in `CELLS_UNITS`."""

_PIXELS_A_NEURON = 400
_NEURON_REACH = 24
"""How far a neuron's dendrites go from its centre, in pixels."""
_GAIN, _BLACK_LEVEL, _READ_NOISE = 4.0, 100.0, 3.0
_PARULA = (
    (53, 42, 135),
    (3, 99, 225),
    (20, 133, 212),
    (7, 167, 198),
    (57, 185, 157),
    (145, 191, 116),
    (216, 186, 86),
    (252, 206, 46),
    (249, 251, 14),
)
"""Evenly spaced colours of MATLAB's parula map."""


def franke(colour: bool = False, *, noise: float = 0.0) -> np.ndarray:
    """Return the paper's synthetic clip: Franke's function moving along an ellipse.

    Parameters
    ----------
    colour : bool
        Whether to colour it. The paper does not define its coloured clip. This one, the
        parula colour of each value dimmed by that value, comes close to its figures.
    noise : float
        The standard deviation of Gaussian noise to add, unclipped. It is the same each time.

    Returns
    -------
    numpy.ndarray
        Float32 values, in 0…255 when clean, of shape (120, 120, 120) or (120, 120, 120, 3).
    """
    size = 120
    grid = np.arange(size) / size
    phase = (2 * np.pi * np.arange(1, size + 1) / size)[:, None, None]
    x = 9 * (grid + 0.1 * np.cos(phase))
    y = 9 * (grid[::-1, None] + 0.3 * np.sin(phase))
    height = (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )
    grey = 255 * (height - height.min()) / np.ptp(height)
    clip = _parula(grey) * grey[..., None] / 255 if colour else grey
    if noise:
        clip = clip + np.random.default_rng(0).normal(0, noise, clip.shape)
    return clip.astype(np.float32)


def cells(*, noisy: bool = False) -> np.ndarray:
    """Return a fluorescence time-lapse of cells that crawl, turn, flash and slowly bleach.

    Parameters
    ----------
    noisy : bool
        Whether to record it as a camera would, with shot noise and read noise: a gain of 4,
        a black level of 100 and a read noise of 3. The noise is the same each time.

    Returns
    -------
    numpy.ndarray
        Shape (48, 192, 256): float32 when clean, uint16 when noisy, in the same units.
    """
    rng = np.random.default_rng(1)
    t, y, x = (axis.astype(np.float32) for axis in np.ogrid[:48, :192, :256])
    photons = np.full((t.size, y.size, x.size), 1.5, np.float32)
    for row in range(3):
        for column in range(4):
            photons += _cell(rng, t, y - 36 - 60 * row, x - 35 - 62 * column)
    photons *= np.exp(-t / 400)
    if not noisy:
        return _BLACK_LEVEL + _GAIN * photons
    counts = _GAIN * rng.poisson(photons) + rng.normal(_BLACK_LEVEL, _READ_NOISE, photons.shape)
    return counts.round().astype(np.uint16)


def _cell(rng: np.random.Generator, t: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the photons from one cell that passes the origin half-way through the clip."""
    heading, angle, flash = rng.uniform(0, [2 * np.pi, np.pi, 96]).tolist()
    speed, turn, length, brightness = rng.uniform([0.2, -0.02, 20, 5], [0.6, 0.02, 27, 9]).tolist()
    y = y - speed * math.sin(heading) * (t - 24)
    x = x - speed * math.cos(heading) * (t - 24)
    cos, sin = np.cos(angle + turn * t), np.sin(angle + turn * t)
    along, across = x * cos + y * sin, y * cos - x * sin

    def ellipse(centre: float, long: float, short: float) -> np.ndarray:
        radius = np.hypot((along - centre) / long, across / short)
        return 0.5 + 0.5 * np.tanh((1 - radius) * short / 1.2)

    fibres = 1 + 0.35 * np.cos(across + 0.004 * along**2)
    body = ellipse(0, length, 14) * fibres * (1 + np.exp(-(((t - flash) / 3) ** 2)))
    nucleus = ellipse(4, 8, 6) - 0.6 * ellipse(6, 2, 2)
    return brightness * (body + 1.8 * nucleus)


def neurons(frames: int = 400, size: int = 96, *, seed: int = 0, decay: float = 12.0) -> np.ndarray:
    """Return calcium imaging without noise: cells and dendrites that fire, on a mottled ground.

    To record it at two photons a pixel, take ``rng.poisson(2 * neurons())``.

    Parameters
    ----------
    frames, size : int
        The clip's length, and its height and width.
    seed : int
        Chooses the cells, and when they fire.
    decay : float
        The frames in which a cell's light falls to 1/e after it has fired.

    Returns
    -------
    numpy.ndarray
        The expected photons, with a mean of 1: float32, of shape (frames, size, size).
    """
    rng = np.random.default_rng(seed)
    mottle = ndimage.gaussian_filter(rng.normal(size=(size, size)), 3)
    ground = np.exp(0.25 * mottle / (mottle.std() or 1))
    swell = 1 + 0.05 * np.sin(np.arange(frames) / 37 + rng.uniform(0, 2 * np.pi))
    clip = np.multiply.outer(swell.astype(np.float32), ground.astype(np.float32))
    for _ in range(math.ceil(size**2 / _PIXELS_A_NEURON)):
        centre = rng.integers(size, size=2)
        near = [slice(max(at - _NEURON_REACH, 0), min(at + _NEURON_REACH, size)) for at in centre]
        y, x = (places - at for places, at in zip(np.ogrid[*near], centre, strict=True))
        shape = _neuron(rng, y, x).astype(np.float32)
        firing = rng.poisson(rng.uniform(0.005, 0.03), frames) * rng.uniform(1.5, 5, frames)
        light = rng.uniform(0.5, 1.5) + signal.lfilter([1], [1, -math.exp(-1 / decay)], firing)
        clip[:, *near] += np.multiply.outer(light.astype(np.float32), shape)
    clip /= clip.mean(dtype=np.float64)
    return clip


def _neuron(rng: np.random.Generator, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the shape of one neuron at the origin: a body with a dark nucleus, and dendrites."""
    distance, radius = np.hypot(y, x * rng.uniform(0.8, 1.25)), rng.uniform(3, 5)
    body = 0.5 + 0.5 * np.tanh((radius - distance) / 0.8)
    shape = body * (1 - 0.5 * np.exp(-((2 * distance / radius) ** 2)))
    for heading, bend in rng.uniform([0, -0.02], [2 * np.pi, 0.02], (2, 2)):
        cos, sin = math.cos(heading), math.sin(heading)
        along, across = x * cos + y * sin, y * cos - x * sin
        taper = (along > 0) * np.clip(1 - (np.hypot(y, x) / _NEURON_REACH) ** 2, 0, 1)
        shape += 0.45 * (1 - body) * taper * np.exp(-((across - bend * along**2) ** 2))
    return shape


def _parula(grey: np.ndarray) -> np.ndarray:
    levels = np.linspace(0, 255, len(_PARULA))
    return np.stack([np.interp(grey, levels, table) for table in np.transpose(_PARULA)], axis=-1)
