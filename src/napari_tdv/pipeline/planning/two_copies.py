"""Scoring a denoiser without the truth, on two copies of a video whose noise is independent.

Noise like the video's own is added to make the first, and taken off to make the second. What is
made of the first is then as close to the truth as it is to the second, but for a constant.
"""

import math
from dataclasses import replace

import numpy as np

from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.model import NoiseModel

NUDGE = 0.5
"""The level of the added noise. Less is closer to the video, and gives a noisier score."""

LOUDER = math.hypot(1, NUDGE)
"""The first copy's noise, over the video's."""


def two_copies(values: np.ndarray, probe: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the copy to denoise and the one to score on, given noise like that of the values."""
    return values + np.float32(NUDGE) * probe, values - probe / np.float32(NUDGE)


def centred_noise(chosen: Parameters) -> list[NoiseModel]:
    """Return each channel's noise, for values that have had their centre taken off."""
    return [chosen.noise.channel(index).less(centre) for index, centre in enumerate(chosen.centre)]


def for_first_copy(chosen: Parameters) -> Parameters:
    """Return the parameters that denoise the first copy of centred values, at a strength of 1."""
    noise = NoiseModel.of_channels([model.times(LOUDER) for model in centred_noise(chosen)])
    centre = (0.0,) * len(chosen.centre)
    return replace(chosen, noise=noise, centre=centre, strength=1.0, eta=chosen.eta / LOUDER)
