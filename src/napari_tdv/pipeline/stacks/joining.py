"""Denoising chunks of planes apart, and then letting the planes help each other."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from napari_tdv.core.kernels.progress import Tick, no_tick, stages
from napari_tdv.core.kernels.regions import Region, around, cut, moved, whole, within
from napari_tdv.core.methods import across
from napari_tdv.core.methods.block import centred
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.blockwise import Blockwise
from napari_tdv.pipeline.blocks.source import Progress, dtype_of
from napari_tdv.pipeline.blocks.workers import run_all
from napari_tdv.pipeline.findings.restored import write
from napari_tdv.pipeline.findings.survey import Evened
from napari_tdv.pipeline.findings.view import AXES, C, Source, T, Z
from napari_tdv.pipeline.planning.settings import Settings
from napari_tdv.pipeline.stacks.windows import sensors_of

_COST = 0.3
"""About how long the stage takes, relative to denoising the planes apart."""

_TILE_BYTES = 2**25
"""Tiles are small enough to keep every thread busy, and a few planes of one in cache."""

_CHUNKS_HELD = 2
_LEAST_LENGTHS = {"z": 2, "c": 1, "t": 8, "y": 16, "x": 16}


@dataclass(frozen=True)
class Channel:
    """A channel's typical value, the noise of its values less that, and its clues' weights."""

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

    @property
    def slowdown(self) -> float:
        """About how many times as long this takes as `apart`."""
        return (1 + _COST) * _redundancy(self.chunk, self._reach, self.layout)

    @property
    def _reach(self) -> dict[str, int]:
        return dict(zip(AXES, (across.PLANES * self.sensors, 0, *across.REACH), strict=True))

    def _fill(self, out: np.ndarray, piece: dict[str, slice], progress: Progress | None) -> None:
        source, layout = Source(self.video, self.layout), self.layout
        box = source.box(**piece)
        helped = any(c in self.channels for c in range(box[C].start, box[C].stop))
        wide = tuple(map(around, box, self._reach.values(), source.size)) if helped else box
        first, second = stages(progress or no_tick, [1, _COST])
        uncut = replace(self.apart, chunk=dict(zip(AXES, source.size, strict=True)))
        region = layout.region(**dict(zip(AXES, wide, strict=True)))
        apart = layout.as_zctyx(uncut.compute(region, first))
        noisy, (z, _, *inner) = source.read(wide), within(box, wide)
        tiles = cut(whole(out.shape[T:]), self._tile(apart.shape))
        tasks: list[Callable[[Tick], None]] = []
        for c, start, tile in itertools.product(
            range(out.shape[C]), range(z.start, min(z.start + self.sensors, z.stop)), tiles
        ):
            own = np.s_[start % self.sensors :: self.sensors, c]
            target = out[start - z.start :: self.sensors, c][:, *tile]
            wanted = moved(tile, [part.start for part in inner])
            channel, plane = self.channels.get(box[C].start + c), start // self.sensors
            tasks.append(
                functools.partial(_correct, channel, noisy[own], apart[own], plane, wanted, target)
            )
        run_all(tasks, second, self.tiling.threads)

    def _tile(self, shape: tuple[int, ...]) -> list[int]:
        """Return the (t, y, x) lengths of the tiles of a chunk."""
        planes = -(-shape[Z] // self.sensors)
        layout, reach = Layout(shape[T:], "tyx", False), self._reach
        room = min(
            self.tiling.solving_bytes / self.tiling.threads, _TILE_BYTES * max(planes / 8, 1)
        )

        def fits(tile: dict[str, int]) -> bool:
            t, y, x = (min(tile[a] + 2 * reach[a], layout.size(a)) for a in "tyx")
            return across.footprint(planes, (t, y, x)) <= room

        tile = _shrunk(dict(zip("tyx", shape[T:], strict=True)), "yxt", reach, layout, fits)
        return list(tile.values())


def joined(apart: Blockwise, evened: Evened, settings: Settings, frames: int | None) -> Blockwise:
    """Return the work with its planes helping each other, if the settings say that they do.

    `frames`, if given, is the length of a chunk.
    """
    channels = {
        c: Channel(
            centre,
            chosen.noise.channel(c - own.start).less(centre),
            across.at_strength(mix, chosen.strength),
        )
        for own, chosen in settings.groups
        for c, centre in enumerate(chosen.centre, own.start)
        if settings.mixes and (mix := settings.mixes[c]) and chosen.strength > 0
    }
    if not channels:
        return apart
    layout, tiling, sensors = apart.layout, apart.tiling, sensors_of(evened)
    floats = replace(apart, dtype=np.result_type(apart.dtype, evened.float_type))
    outer = (apart.video, layout, (), tiling, apart.chunk, apart.dtype)
    work = Joined(*outer, apart=floats, channels=channels, sensors=sensors)
    reach = work._reach
    read = reach | {a: reach[a] + more for a, more in zip("tyx", tiling.reach, strict=True)}
    written = apart.dtype.itemsize * (2 if evened.views else 1)
    sizes = ((read, dtype_of(apart.video).itemsize), (reach, floats.dtype.itemsize))

    def fits(chunk: dict[str, int]) -> bool:
        held = written * math.prod(chunk.values()) + sum(
            size * math.prod(min(chunk[a] + 2 * margin[a], layout.size(a)) for a in AXES)
            for margin, size in sizes
        )
        return _CHUNKS_HELD * held <= tiling.budget - tiling.solving_bytes

    largest = {axis: layout.size(axis) for axis in AXES} | {"t": apart.chunk["t"]}
    axes = "c" * (not layout.rgb) + "zyx" + "t" * (not frames)
    return replace(work, chunk=_shrunk(largest, axes, read, layout, fits))


def needed_for(region: Region, layout: Layout, settings: Settings) -> Region:
    """Return what must be denoised apart to give a region of the result."""
    if not any(settings.mixes):
        return region
    reach = dict(zip(AXES, (across.PLANES, 0, *across.REACH), strict=True))
    return tuple(map(around, region, map(reach.__getitem__, layout.axes), layout.shape))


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
    first: int,
    wanted: Region,
    out: np.ndarray,
    tick: Tick,
) -> None:
    """Write the `wanted` (t, y, x) part of some planes of a stack, from the `first` on."""
    planes = range(first, first + len(out))
    if channel is None:
        for z, target in zip(planes, out, strict=True):
            write(target, apart[z][wanted])
        return
    near = tuple(map(around, wanted, across.REACH, apart.shape[1:]))
    given, kept = (
        centred(stack[:, *near], (channel.centre,) * len(stack)) for stack in (noisy, apart)
    )
    steps, inner = (
        across.corrections(given, kept, channel.noise, channel.weights, planes),
        within(wanted, near),
    )
    for z, step, target in zip(planes, steps, out, strict=True):
        tick((z - first) / len(out))
        values = apart[z][wanted]
        if out.dtype.kind != "f" and noisy.dtype.kind == "f":  # integers cannot say "missing"
            values = np.where(np.isnan(values), kept[z][inner] + channel.centre, values)
        write(target, values + step[inner])
