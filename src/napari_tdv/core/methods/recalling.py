"""The last stage of `fast` and `best` for a scene that stays in place: bringing in its memory."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.grid import Size
from napari_tdv.core.kernels.regions import Region, around, moved, within
from napari_tdv.core.methods.block import centred
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.steady.surprise import REACH, surprise

Recall = Callable[[Region], np.ndarray]
"""Returns what was learnt of a (t, y, x) box of the video, less the channel's centre."""

_BLUR_AN_OCTAVE = 0.8
_MOST_BLUR = 1.5
"""What is learnt does not depend on the strength. Above 1, it is blurred by this much instead."""


def bring_in(
    result: np.ndarray,
    block: np.ndarray,
    wanted: Region,
    recall: Sequence[Recall],
    parameters: Parameters,
) -> None:
    """Move the solver's `result` for part of a (c, t, y, x) block towards the memory, in place.

    The solver's result stays where the block holds something that the memory does not.
    """
    frames, pixels = reach(parameters)
    near = tuple(map(around, wanted, (frames, pixels, pixels), block.shape[1:]))
    inner, strength = within(wanted, near), parameters.strength
    for index, centre in enumerate(parameters.centre):
        recalled = recall[index](moved(near, parameters.origin))
        noisy = centred(block[index : index + 1, *near], (centre,))[0]
        share = surprise(noisy, recalled, parameters.noise.channel(index).less(centre))[inner]
        if strength > 1:
            scale = min(_BLUR_AN_OCTAVE * math.log2(strength), _MOST_BLUR)
            recalled = blur(recalled, scale, scale, out=noisy)
        gap = recalled[inner]
        gap -= result[index]
        gap *= np.subtract(1, share, out=share)
        gap *= np.float32(parameters.steady * min(strength, 1))
        result[index] += gap


def reach(parameters: Parameters) -> tuple[int, int]:
    """Return the overlap that the stage needs, in frames and pixels."""
    frames, pixels = (math.ceil(n * parameters.overlap * bool(parameters.steady)) for n in REACH)
    return frames, pixels


def footprint(parameters: Parameters, size: Size) -> int:
    """Return the bytes that the stage holds beside the method's, some of which it reuses."""
    return 4 * 3 * math.prod(size) * bool(parameters.steady)
