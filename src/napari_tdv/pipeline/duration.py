"""How long a job will take."""

import math
import time
from dataclasses import replace

import numpy as np

from napari_tdv.core.kernels.progress import no_tick
from napari_tdv.core.kernels.regions import volume
from napari_tdv.pipeline.blocks.workers import working_here
from napari_tdv.pipeline.running import Staged
from napari_tdv.pipeline.stage import Tile

_TIMED_BLOCK = (48, 48, 95)


@working_here()
def solving_seconds(work: Staged) -> float:
    """Return about how long the work on tiles takes, by timing its stages on a small one."""
    tiling, limits = work.tiling, work.layout.limits
    sizes = zip((work.chunk[axis] for axis in "tyx"), limits, strict=True)
    t, y, x = (slice((limit - size) // 2, (limit + size) // 2) for size, limit in sizes)
    tiles = tiling.tiles((t, y, x), limits, 1, volume((t, y, x)) / math.prod(limits))
    overlap = sum(volume(tiling.widen(tile, limits)) for tile in tiles) / volume((t, y, x))
    shape, seconds = tuple(map(min, limits, _TIMED_BLOCK)), 0.0
    for channels, chosen in (group for group in work.chosen if group[1].changes_anything):
        centre, noise = (0.0,) * len(chosen.centre), chosen.noise.less(chosen.centre)
        block = noise.simulate(
            np.zeros((len(centre), *shape), np.float32), np.random.default_rng(0)
        )
        tile = Tile(block, channels, replace(chosen, noise=noise, centre=centre), no_tick)
        replace(tile, block=block[:, :8, :16, :16].copy()).through(work.stages)  # loads the kernels
        started = time.perf_counter()
        tile.through(work.stages)
        seconds += time.perf_counter() - started
    voxels = overlap * math.prod(limits) * work.layout.size("z")
    return seconds / math.prod(shape) * voxels / tiling.threads
