"""One entry to every method, with what they share: centring, and missing pixels."""

from types import ModuleType

import numpy as np

from napari_tdv.core.kernels.missing import fill_missing, less
from napari_tdv.core.kernels.progress import Tick, no_tick
from napari_tdv.core.kernels.regions import around, frame_groups
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.methods import best, fast, paper
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.colour import mix_channels, to_opponent
from napari_tdv.core.noise.model import Stabiliser

_MODULES = {"fast": fast, "best": best, "paper": paper, "rof": paper}


def module_of(method: str) -> ModuleType:
    """Return the module that has a method's `denoise`, `halo` and `working_bytes`."""
    return _MODULES[method]


def denoise_block(
    block: np.ndarray, parameters: Parameters, tick: Tick = no_tick, frames: slice | None = None
) -> np.ndarray:
    """Denoise these frames of a (c, t, y, x) block of any real type. The others are overlap.

    Returns
    -------
    ndarray
        float32, less `parameters.centre`. Missing pixels hold a guess.
    """
    values = centred(block, parameters.centre)
    wanted = around(frames or slice(None), 0, block.shape[1])
    return module_of(parameters.method).denoise(values, parameters, wanted, tick)


def centred(block: np.ndarray, centre: tuple[float, ...]) -> np.ndarray:
    """Return a (c, t, y, x) block less its centre, as float32, with missing pixels filled in."""
    out = aligned_empty(*block.shape)
    for channel, source, middle in zip(out, block, centre, strict=True):
        complete = True
        for group in frame_groups(channel.shape):
            less(source[group], middle, channel[group])
            complete &= block.dtype.kind != "f" or bool(np.isfinite(channel[group]).all())
        if not complete:
            fill_missing(channel, np.isfinite(channel))
    return out


def brightness(block: np.ndarray, parameters: Parameters) -> np.ndarray:
    """Return the grey or the brightness of a (c, t, y, x) block, in units of its noise."""
    return in_noise_planes(block, parameters)[0].copy()


def in_noise_planes(block: np.ndarray, parameters: Parameters) -> np.ndarray:
    """Return a (c, t, y, x) block's grey, or brightness and colours, in units of their noise."""
    planes, noise = centred(block, parameters.centre), parameters.noise
    for index, centre in enumerate(parameters.centre):
        Stabiliser.of(noise.channel(index), centre).forward(planes[index])
    return planes if len(planes) == 1 else mix_channels(to_opponent(noise.colour), planes)
