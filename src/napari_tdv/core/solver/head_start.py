"""A mean in time before the first iteration, wherever the tensor says that nothing changes.

An iteration spreads the smoothing by one frame, so on a still background this spares several.
"""

from typing import NamedTuple

import numpy as np

from napari_tdv.core.kernels.blur import mirror, mix
from napari_tdv.core.kernels.grid import Box
from napari_tdv.core.kernels.jit import routine
from napari_tdv.core.kernels.simd import LANES, address, load, store
from napari_tdv.core.solver.operators import CHANGE, FULL, WEIGHTS, field
from napari_tdv.core.solver.state import ADJOINT, NOISY, State, row_of


class HeadStart(NamedTuple):
    """A voxel goes 1 / (1 + (S_tt / limit)²) of the way to its mean in time, under the `taps`.

    The mean is that of the `video`, whose frames from the `first` on are being solved.
    """

    video: np.ndarray
    first: int
    taps: np.ndarray
    limit: float
    offsets: np.ndarray
    """Room for a number a tap."""

    @classmethod
    def of(cls, video: np.ndarray, first: int, taps: np.ndarray, limit: float) -> "HeadStart":
        """Return a head start with its room."""
        return cls(video, first, taps, float(limit), np.empty(len(taps), np.int64))


NO_HEAD_START = HeadStart.of(np.empty((0, 0, 0), np.float32), 0, np.empty(0, np.float32), 1)


@routine
def take_head_start(state: State, box: Box, start: HeadStart) -> None:
    """Move a box of bands that has just been given its `FULL` weights."""
    (frames, height, width), (_, pool, _, stride) = start.video.shape, state.voxels.shape
    means, count = address(state.scratch, (0,)), len(start.taps)
    table, taps = address(start.offsets, (0,)), address(start.taps, (0,))
    shares, scale = address(state.scratch, (1,)), np.float32(1 / start.limit)
    means[0] = 0  # beside its voxels, a row stays zero
    for x in range(width + 1, stride - LANES):
        means[x] = 0
    for t in range(box[0], min(box[1], len(state.slots) - 1)):
        for j in range(count):
            table[j] = mirror(start.first + t + j - count // 2, frames) * height * width
        for band in range(box[2], box[3]):
            weights = address(state.weights, (state.slots[t, band],))
            for x in range(0, stride - LANES, LANES):
                change = scale * field(weights + WEIGHTS[FULL] * x, CHANGE)
                store(shares, x, 1 / (1 + change * change))
            for y in range(pool * band, min(pool * (band + 1), height)):
                mix(means + 1, address(start.video, (0, y)), table, taps, count, width)
                row = row_of(state.voxels, state.slots, t, y)
                for x in range(0, stride - LANES, LANES):
                    given = load(row + NOISY * stride, x)
                    moved = given + load(shares, x) * (load(means, x) - given)
                    for line in range(ADJOINT):
                        store(row + line * stride, x, moved)
                row[0], row[width + 1] = row[1], row[width]
