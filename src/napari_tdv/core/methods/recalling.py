"""The last stage of `fast` and `best` for a scene that stays in place: bringing in its memory."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from napari_tdv.core.kernels.blur import blur, blur_radius
from napari_tdv.core.kernels.grid import Size
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.regions import Region, around, moved, shifted, within
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.methods.block import centred, denoise_block
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.steady.surprise import REACH, surprise

Recall = Callable[[Region], np.ndarray]
"""Returns what was learnt of a (t, y, x) box of the video, less the channel's centre."""

_LASTING = 0.8
"""The solver flattens brief events, so its share is blurred by this many frames."""

_BLUR_AN_OCTAVE = 0.8
_MOST_BLUR = 1.5
"""What is learnt does not depend on the strength. Above 1, it is blurred by this much instead."""


def denoise_recalling(
    block: np.ndarray, parameters: Parameters, wanted: Region, recall: Sequence[Recall], tick: Tick
) -> np.ndarray:
    """Denoise part of a (c, t, y, x) block as `denoise_block` does, and mix in its memory.

    The solver's result stays as it is where the block holds something that the memory does not.
    """
    frames, pixels = reach(parameters)
    near = tuple(map(around, wanted, (frames, pixels, pixels), block.shape[1:]))
    solved = (around(wanted[0], blur_radius(_LASTING), block.shape[1]), *wanted[1:])
    inner, strength = shifted(wanted[0], solved[0]), parameters.strength
    result = denoise_block(block, parameters, tick, solved[0])[..., solved[1], solved[2]]
    for index, centre in enumerate(parameters.centre):
        recalled = recall[index](moved(near, parameters.origin))
        noisy = centred(block[index : index + 1, *near], (centre,))[0]
        noise = parameters.noise.channel(index).less(centre)
        trust = surprise(noisy, recalled, noise)[within(wanted, near)]
        np.subtract(1, trust, out=trust)
        if strength > 1:
            scale = min(_BLUR_AN_OCTAVE * math.log2(strength), _MOST_BLUR)
            recalled = blur(recalled, scale, scale, out=noisy)
        elif strength < 1:
            trust *= np.float32(strength)
        del noisy
        gap = aligned_empty(*result.shape[1:])
        np.subtract(recalled[within(solved, near)], result[index], out=gap)
        del recalled
        step = blur(gap, 0, _LASTING)[inner]
        step *= np.float32(parameters.steady - 1)
        step += gap[inner]
        step *= trust
        result[index, inner] += step
    return result[:, inner]


def reach(parameters: Parameters) -> tuple[int, int]:
    """Return the overlap that the stage needs, in frames and pixels."""
    if not parameters.steady:
        return 0, 0
    frames, pixels = (math.ceil(length * parameters.overlap) for length in REACH)
    return max(frames, blur_radius(_LASTING)), pixels


def footprint(parameters: Parameters, size: Size) -> int:
    """Return the bytes that the stage holds beside the method's, some of which it reuses."""
    return 4 * 3 * math.prod(size) * bool(parameters.steady)
