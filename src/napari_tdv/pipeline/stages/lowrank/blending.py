"""Blending the low-rank model's reconstruction into the solver's result."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.kernels.halving import doubled
from napari_tdv.core.kernels.jit import kernel
from napari_tdv.core.kernels.missing import less
from napari_tdv.core.kernels.regions import Region, around, frame_groups, moved, shifted, within
from napari_tdv.core.kernels.simd import address
from napari_tdv.core.lowrank import events, outliers
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.pipeline.stage import Earlier, Tile

Reconstruct = Callable[[Region], np.ndarray]
"""Returns what was learnt of a (t, y, x) box of the video, less the channel's centre."""

_MOST_BLUR = 1.5
"""What is learnt does not depend on the strength. Above 1, it is blurred instead, by up to this."""


def blended(
    tile: Tile, wanted: Region, earlier: Earlier, model: Sequence[Reconstruct], share: float
) -> np.ndarray:
    """Return part of the solver's result, with a share of the model's mixed in.

    The solver's stays as it is where the tile holds something that the model does not.
    """
    block, parameters = tile.block, tile.parameters
    near = tile.near(wanted, halo(parameters))
    solved = (around(wanted[0], 1, block.shape[1]), *wanted[1:])
    masked = around(shifted(wanted[0], near[0]), outliers.REACH[0], near[0].stop - near[0].start)
    result, strength = earlier(tile, solved), parameters.strength
    when, *area = within(wanted, near)
    inner, place = shifted(wanted[0], solved[0]), moved(near, parameters.origin)
    for index, centre in enumerate(parameters.centre):
        noise, modelled = parameters.centred_noise(index), model[index](place)
        residual = outliers.residual_of(less(block[index][near], centre), modelled, noise)
        # The solver lacks about half as much of an event, which the model's share must make up.
        events.restore_events(residual, modelled, noise, place[0].start, (1 - share) / share / 2)
        doubt = outliers.outlier_mask(residual[masked], modelled[masked], noise)
        if strength > 1:
            scale = _MOST_BLUR * (1 - 1 / strength)
            modelled, residual = blur(modelled, scale, scale, out=residual), modelled
        gap = residual.ravel()[: result[index].size].reshape(result[index].shape)  # its room
        np.subtract(modelled[within(solved, near)], result[index], out=gap)
        for group in frame_groups(result[index, inner].shape):
            own = doubt[shifted(when, masked)][group]
            unsure = np.ascontiguousarray(doubled(own, (len(own), *modelled.shape[1:]))[:, *area])
            _mix(gap, inner.start + group.start, unsure, share, min(strength, 1.0))
            result[index, inner][group] += unsure
    return result[:, inner]


def halo(parameters: Parameters) -> tuple[int, int]:
    """Return the overlap that the stage needs, in frames and pixels."""
    frames, pixels = np.maximum(events.HALO, outliers.REACH) * parameters.overlap
    return math.ceil(frames), math.ceil(pixels)


@kernel
def _mix(gap: np.ndarray, first: int, doubt: np.ndarray, share: float, most: float) -> None:
    """Turn the `doubt` of some frames into the part of the gap to the model that is closed.

    That is a share, and all of a one-frame event. The solver flattens such events, so its part is
    the median of the gap over three frames.
    """
    last, rest, trusted = len(gap) - 1, np.float32(1 - share), np.float32(most)
    zero, one = np.float32(0), np.float32(1)
    for t in range(first, first + len(doubt)):
        before, after = address(gap, (max(t - 1, 0),)), address(gap, (min(t + 1, last),))
        now, out = address(gap, (t,)), address(doubt, (t - first,))
        for x in range(gap.shape[1] * gap.shape[2]):
            lasting = min(max(now[x], min(before[x], after[x])), max(before[x], after[x]))
            out[x] = trusted * min(max(one - out[x], zero), one) * (now[x] - rest * lasting)
