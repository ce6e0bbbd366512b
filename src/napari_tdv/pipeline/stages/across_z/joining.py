"""Denoising chunks of planes apart, and then letting the planes help each other."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from napari_tdv.core import across_z
from napari_tdv.core.kernels.progress import Tick, no_tick, stages
from napari_tdv.core.kernels.regions import Region, around, cut, moved, whole, within
from napari_tdv.core.methods.block import centred
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.blockwise import Blockwise, write
from napari_tdv.pipeline.blocks.source import Progress, dtype_of
from napari_tdv.pipeline.blocks.tiling import CHUNKS_A_SHARE
from napari_tdv.pipeline.blocks.view import AXES, C, Source, T, Z
from napari_tdv.pipeline.blocks.workers import run_all
from napari_tdv.pipeline.planning.settings import Settings

_COST = 0.3
"""About how long the stage takes, relative to denoising the planes apart."""

_TILE_PLANES = 8
_TILE_VOXELS = 2**19
"""A tile has at most so many planes of so many voxels, which keeps every thread busy."""

_LEAST_LENGTHS = {"z": 2, "c": 1, "t": 8, "y": 16, "x": 16}


@dataclass(frozen=True)
class Channel:
    """A channel's typical value, the noise of its values less that, and its regressors' weights."""

    centre: float
    noise: NoiseModel
    weights: np.ndarray


@dataclass(frozen=True)
class Joined(Blockwise):
    """Each chunk is denoised by `apart`, in floats and with some overlap, and then corrected.

    Attributes
    ----------
    channels
        Those whose planes help each other.
    sensors
        How many planes apart the real neighbours are.
    """

    apart: Blockwise = field(kw_only=True)
    channels: dict[int, Channel] = field(kw_only=True)
    sensors: int = field(kw_only=True)

    def _fill(self, out: np.ndarray, piece: dict[str, slice], progress: Progress | None) -> None:
        source, layout = Source(self.video, self.layout), self.layout
        box = source.box(**piece)
        helped = any(c in self.channels for c in range(box[C].start, box[C].stop))
        reach = _halo(self.sensors).values()
        wide = tuple(map(around, box, reach, source.size)) if helped else box
        solving, correcting = stages(progress or no_tick, [1, _COST])
        uncut = replace(self.apart, chunk=dict(zip(AXES, source.size, strict=True)))
        region = layout.region(**dict(zip(AXES, wide, strict=True)))
        apart = layout.as_zctyx(uncut.compute(region, solving))
        noisy, wanted, step = source.read(wide), within(box, wide), self.sensors
        tasks, lengths = [], self._tile(apart.shape[T:])
        for c, first in itertools.product(range(out.shape[C]), range(min(step, len(out)))):
            channel, target = self.channels.get(box[C].start + c), out[first::step, c]
            plane, sensor = divmod(wanted[Z].start + first, step)
            stacks = (noisy[sensor::step, c], apart[sensor::step, c])
            corner = [plane, *(part.start for part in wanted[T:])]
            tasks += [
                functools.partial(_correct, channel, *stacks, moved(tile, corner), target[tile])
                for tile in cut(whole(target.shape), lengths)
            ]
        run_all(tasks, correcting, self.tiling.threads)

    def _tile(self, size: tuple[int, ...]) -> list[int]:
        """Return the (z, t, y, x) lengths of the tiles of planes of this (t, y, x) size."""
        layout, reach = Layout(size, "tyx", False), _halo(1)
        room = self.tiling.solving_bytes / self.tiling.threads
        most = min(room / across_z.bytes_a_voxel(_TILE_PLANES), _TILE_VOXELS)
        lengths = dict(zip("tyx", size, strict=True))
        tile = _shrunk(lengths, "yxt", reach, layout, lambda t: _voxels(t, reach, layout) <= most)
        return [_TILE_PLANES, *tile.values()]


def joined(
    apart: Blockwise, settings: Settings, weights: np.ndarray, frames: int | None
) -> Blockwise:
    """Return the work with its planes helping each other, where their `weights` are not 0.

    `frames`, if given, is the length of a chunk.
    """
    channels = {
        c: Channel(
            centre,
            chosen.centred_noise(c - own.start),
            across_z.at_strength(weights[c], chosen.strength),
        )
        for own, chosen in settings.groups
        for c, centre in enumerate(chosen.centre, own.start)
        if weights[c].any() and chosen.changes_anything
    }
    if not channels:
        return apart
    source = Source(apart.video, apart.layout)
    layout, tiling, sensors = apart.layout, apart.tiling, source.sensors
    floats = replace(apart, dtype=np.result_type(apart.dtype, source.float_type))
    reach = _halo(sensors)
    read = reach | {a: reach[a] + more for a, more in zip("tyx", tiling.reach, strict=True)}

    def fits(chunk: dict[str, int]) -> bool:
        held = dtype_of(apart.video).itemsize * _voxels(chunk, read, layout)
        held += floats.dtype.itemsize * _voxels(chunk, reach, layout)
        held += apart.dtype.itemsize * (2 if source.views else 1) * math.prod(chunk.values())
        return CHUNKS_A_SHARE * held <= tiling.budget - tiling.solving_bytes

    largest = {axis: layout.size(axis) for axis in AXES} | {"t": apart.chunk["t"]}
    axes = "c" * (not layout.rgb) + "zyx" + "t" * (not frames)
    outer = (apart.video, layout, (), tiling, _shrunk(largest, axes, read, layout, fits))
    return Joined(*outer, apart.dtype, apart=floats, channels=channels, sensors=sensors)


def slowdown(work: Blockwise) -> float:
    """Return about how many times as long some work takes as with its planes apart."""
    if not isinstance(work, Joined):
        return 1.0
    return (1 + _COST) * _redundancy(work.chunk, _halo(work.sensors), work.layout)


def _halo(sensors: int) -> dict[str, int]:
    planes, *others = across_z.HALO
    return dict(zip(AXES, (planes * sensors, 0, *others), strict=True))


def _voxels(lengths: dict[str, int], reach: dict[str, int], layout: Layout) -> int:
    """Return the size of a piece with its overlap."""
    return math.prod(min(n + 2 * reach[axis], layout.size(axis)) for axis, n in lengths.items())


def _shrunk(
    lengths: dict[str, int],
    axes: str,
    reach: dict[str, int],
    layout: Layout,
    fits: Callable[[dict[str, int]], bool],
) -> dict[str, int]:
    """Cut some axes into more and more pieces, always where that adds the least overlap."""

    def shorter(axis: str) -> dict[str, int]:
        pieces = math.ceil(layout.size(axis) / (0.8 * lengths[axis]))
        return lengths | {axis: min(math.ceil(layout.size(axis) / pieces), lengths[axis] - 1)}

    def cost(choice: dict[str, int]) -> float:
        added = _redundancy(choice, reach, layout) / _redundancy(lengths, reach, layout)
        return math.log(added) / math.log(math.prod(lengths.values()) / math.prod(choice.values()))

    while not fits(lengths):
        choices = [shorter(axis) for axis in axes if lengths[axis] > _LEAST_LENGTHS[axis]]
        if not choices:
            break
        lengths = min(choices, key=cost)
    return lengths


def _redundancy(lengths: dict[str, int], reach: dict[str, int], layout: Layout) -> float:
    """Return about how many voxels are worked on for each that is kept."""
    return math.prod(
        1 + 2 * reach[axis] * (math.ceil(layout.size(axis) / length) - 1) / layout.size(axis)
        for axis, length in lengths.items()
    )


def _correct(
    channel: Channel | None,
    noisy: np.ndarray,
    apart: np.ndarray,
    wanted: Region,
    out: np.ndarray,
    tick: Tick,
) -> None:
    """Write part of the result of a (z, t, y, x) stack."""
    if channel is None:
        write(out, apart[wanted])
        return
    near = tuple(map(around, wanted, across_z.HALO, apart.shape))
    centres = (channel.centre,) * len(apart[near])
    given, kept = centred(noisy[near], centres), centred(apart[near], centres)
    z, *inner = within(wanted, near)
    steps = across_z.corrections(
        given, kept, channel.noise, channel.weights, range(z.start, z.stop)
    )
    for index, (values, step) in enumerate(zip(apart[wanted], steps, strict=True)):
        tick(index / len(out))
        result = values + step[*inner]
        if out.dtype.kind != "f" and (missing := np.isnan(result)).any():  # integers need a guess
            result[missing] = kept[z.start + index, *inner][missing] + channel.centre
        write(out[index], result)
