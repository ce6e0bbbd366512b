"""One entry to every method, with what they share: centring, and missing pixels."""

from types import ModuleType

import numpy as np

from napari_tdv.core.kernels.missing import fill_missing
from napari_tdv.core.kernels.progress import Tick, no_tick
from napari_tdv.core.kernels.regions import around
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.methods import best, fast, paper
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.colour import OPPONENT
from napari_tdv.core.noise.model import Stabiliser

_MODULES = {"fast": fast, "best": best, "paper": paper, "rof": paper}


def module_of(method: str) -> ModuleType:
    """Return the module that has a method's `denoise`, `reach` and `footprint`."""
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
    exact = np.result_type(block.dtype, np.float32)
    for channel, source, middle in zip(out, block, centre, strict=True):
        np.subtract(source, middle, out=channel, dtype=exact, casting="same_kind")
        if block.dtype.kind == "f" and not (known := np.isfinite(channel)).all():
            fill_missing(channel, known)
    return out


def brightness(block: np.ndarray, parameters: Parameters) -> np.ndarray:
    """Return the grey or the brightness of a (c, t, y, x) block, in units of its noise."""
    planes = [
        Stabiliser.of(parameters.noise.channel(index), parameters.centre[index]).forward(channel)
        for index, channel in enumerate(centred(block, parameters.centre))
    ]
    if len(planes) == 1:
        return planes[0]
    return np.tensordot(OPPONENT[0] / parameters.noise.colour[0], planes, 1).astype(np.float32)
