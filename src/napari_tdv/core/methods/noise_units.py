"""What `fast` and `best` do before and after their passes, which work in units of the noise."""

from collections.abc import Callable

import numpy as np

from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.regions import around, frame_groups, shifted
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.methods.restore import restore_mean, restore_signal
from napari_tdv.core.noise.colour import mix_channels, to_opponent
from napari_tdv.core.noise.model import Stabiliser

_MEAN_FRAMES = 2
"""`restore_mean` needs this many frames on each side of those that are wanted."""

Planes = Callable[[np.ndarray, Parameters, slice, Tick], list[np.ndarray]]
"""Denoises some frames of (c, t, y, x) planes of unit noise: grey, or brightness and colours."""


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
    noisy = given = block
    if counts:
        given = aligned_empty(*block[:, kept].shape)
        given[:] = block[:, kept]
    mix = to_opponent(noise.colour)
    for group in frame_groups(block.shape[1:]):
        for channel, stabiliser in zip(noisy, stabilisers, strict=True):
            stabiliser.forward(channel[group])
    if colour:
        mix_channels(mix, noisy)
    planes = denoiser(noisy, parameters, kept, tick)
    for before, after in zip(noisy, planes, strict=True):
        restore_signal(before, after, kept.start, noise.sharing, follows_edges=parameters.texture)
    result = planes[0][np.newaxis]
    if colour:
        result = block.reshape(-1)[: 3 * result.size].reshape(3, *planes[0].shape)
        mix_channels(np.linalg.inv(mix), np.stack(planes, out=result))
    del planes
    for before, after, stabiliser in zip(given, result, stabilisers, strict=True):
        for group in frame_groups(after.shape):
            stabiliser.backward(after[group])
        if stabiliser.gain:
            restore_mean(before, after, stabiliser.level / parameters.strength)
    return result[:, shifted(wanted, kept)]
