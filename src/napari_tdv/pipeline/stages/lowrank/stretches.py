"""A video as long stretches, each learnt when a part of it is first needed.

Stretches, takes and patches depend on the video alone. What is read at once, and what is kept,
depend on the budget, and change nothing but the time that it takes.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from napari_tdv.core.kernels.missing import less
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.regions import (
    Region,
    around,
    even_parts,
    meeting,
    overlap,
    shape_of,
    shifted,
    volume,
)
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.lowrank.patch import Patch
from napari_tdv.core.lowrank.piecewise import stitched, windows_of
from napari_tdv.core.lowrank.reference import Grid, Place, ReferenceFrame, bytes_a_pixel
from napari_tdv.core.lowrank.registration import register, register_takes
from napari_tdv.core.lowrank.warp import Warp
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.blocks.cache import Cache
from napari_tdv.pipeline.blocks.learning import Study
from napari_tdv.pipeline.blocks.source import Poll, Progress, share_of
from napari_tdv.pipeline.blocks.view import Source
from napari_tdv.pipeline.blocks.workers import run_all
from napari_tdv.pipeline.planning.detail import richest_area

STRETCH_FRAMES = (256, 1024)
_STRETCH_VALUES = 2**28
"""A stretch has as many frames as make this many values, between those limits."""

FADE_FRAMES = 12
"""Stretches overlap their neighbours by this much, and fade into them."""

_GUIDE = (144, 144)
"""Cuts are found in an area of this size. If the scene moves there, all the rest is registered."""

_HEADROOM = 1.1
_MOST_KEPT = 0.5
_MOST_READ = 0.25
"""The shares of the budget for what is learnt, and for what is read at once to learn from."""

_FOR_WARPS = 1 / 8
"""The share of what is kept that is set aside for warps, since every patch needs them."""


class Channel(NamedTuple):
    """A channel's typical value, and the noise of its values less that."""

    centre: float
    noise: NoiseModel


class _Take(NamedTuple):
    """Frames of one plane and channel that are learnt together, and their share of each frame."""

    z: int
    c: int
    frames: slice
    reference: ReferenceFrame
    shares: np.ndarray

    def key(self, place: Place) -> tuple[Any, ...]:
        return self.z, self.c, self.frames.start, self.frames.stop, place


@dataclass(frozen=True)
class Reconstruction:
    """All that is needed to reconstruct a box of one plane and channel."""

    takes: list[tuple[_Take, dict[Place, Patch]]]

    def __call__(self, box: Region) -> np.ndarray:
        """Return part of that (t, y, x) box, less the channel's centre."""
        out = aligned_empty(*(part.stop - part.start for part in box))
        out.fill(0)
        for take, patches in self.takes:
            (when,) = overlap((take.frames,), box[:1])
            if when.start < when.stop:
                own = shifted(when, take.frames)
                take.reference.reconstruct(
                    patches, own, box[1:], take.shares[own], out[shifted(when, box[0])]
                )
        return out


@dataclass(frozen=True, eq=False)
class LowRankModel:
    """What stays in place in some channels of a video."""

    source: Source
    channels: dict[int, Channel]
    grids: tuple[Grid, ...]
    budget: int
    _cache: Cache = field(init=False)
    _registered: Cache = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_cache", Cache((1 - _FOR_WARPS) * self.most_bytes))
        object.__setattr__(self, "_registered", Cache(_FOR_WARPS * self.most_bytes))

    @functools.cached_property
    def stretches(self) -> list[slice]:
        """The frames that are learnt together, with their overlap."""
        frames = self.source.layout.size("t")
        values = math.prod(self.source.layout.shape) // frames
        parts = even_parts(frames, np.clip(_STRETCH_VALUES // values, *STRETCH_FRAMES))
        return [around(part, FADE_FRAMES, frames) for part in parts]

    @property
    def most_bytes(self) -> int:
        """The memory for what is learnt: a little over two stretches, which a fade needs."""
        frames = max(stretch.stop - stretch.start for stretch in self.stretches)
        pixels = math.prod(map(self.source.layout.size, "zyx")) * len(self.channels)
        held = min(len(self.stretches), 2)
        needed = _HEADROOM * held * pixels * bytes_a_pixel(self.grids, frames) + 2**22
        return int(min(needed / (1 - _FOR_WARPS), _MOST_KEPT * self.budget))

    def knows(self, z: int, c: int, box: Region) -> bool:
        """Return whether a (t, y, x) box can be reconstructed with nothing more to learn."""
        found = [self._registered.peek((z, c, s.start)) for s in meeting(self.stretches, box[0])]
        return None not in found and all(
            self._cache.peek(take.key(place)) is not None
            for take in itertools.chain(*found)
            if meeting([take.frames], box[0])
            for place in take.reference.places(box[1:])
        )

    def study(self, z: int, c: int, box: Region, progress: Progress | None) -> Reconstruction:
        """Learn what is not yet known of a (t, y, x) box."""
        report = progress or (lambda _: None)
        poll = functools.partial(report, 0.0)
        with self._cache.turn(poll):
            stretches = meeting(self.stretches, box[0])
            takes = itertools.chain(*(self._takes(z, c, stretch, poll) for stretch in stretches))
            needed = [take for take in takes if meeting([take.frames], box[0])]
            reports = (share_of(report, index, len(needed)) for index in itertools.count())
            return Reconstruction([(t, self._patches(t, box[1:], next(reports))) for t in needed])

    def _takes(self, z: int, c: int, stretch: slice, poll: Poll) -> list[_Take]:
        if (known := self._registered.get((z, c, stretch.start))) is not None:
            return list(known)
        box, frame = (slice(z, z + 1), slice(c, c + 1), stretch), self.source.size[-2:]
        guide = richest_area(self.source, box, _GUIDE, poll)
        (centre, noise), takes, shares, size = self.channels[c], [], self._fade(stretch), 0
        values = less(self.source.read_in_slabs((*box, *guide), poll)[0, 0], centre)
        find = functools.partial(register_takes, values, guide, noise)
        for own, warp in run_all([find], lambda _: poll())[0]:
            when = slice(stretch.start + own.start, stretch.start + own.stop)
            if warp and warp.shifts.any() and shape_of(guide) != frame:
                warp = stitched(frame, self._pieces(z, c, when, warp.overall(), poll))
            takes.append(_Take(z, c, when, ReferenceFrame(frame, warp, self.grids), shares[own]))
            size += shares[own].nbytes + (warp.shifts.nbytes if warp else 0)
        self._registered.put((z, c, stretch.start), takes, size)
        return takes

    def _pieces(
        self, z: int, c: int, when: slice, start: Warp, poll: Poll
    ) -> Iterator[tuple[Region, Warp]]:
        """Register each window of the frames, starting from their overall motion."""
        windows, (centre, noise) = windows_of(self.source.size[-2:]), self.channels[c]

        def piece(index: int, pixels: np.ndarray, tick: Tick) -> Warp:
            return register(less(pixels, centre), windows[index], noise, start, tick) or start

        room = _MOST_READ * self.budget
        each = 3 * 4 * volume((when, *windows[0]))  # as read, as registered, and binned
        study = Study(self.source, z, c, room, lambda _: poll(), max(int(room / each), 1))
        boxes = {index: (when, *area) for index, area in enumerate(windows)}
        return ((windows[index], warp) for index, warp in study.each(boxes, piece))

    def _fade(self, stretch: slice) -> np.ndarray:
        shares = np.ones(stretch.stop - stretch.start, np.float32)
        rising = np.sin(np.pi / 2 * (np.arange(2 * FADE_FRAMES) + 0.5) / (2 * FADE_FRAMES)) ** 2
        if stretch.start > 0:
            shares[: len(rising)] = rising
        if stretch.stop < self.source.layout.size("t"):
            shares[-len(rising) :] = rising[::-1]
        return shares

    def _patches(self, take: _Take, area: Region, progress: Progress | None) -> dict[Place, Patch]:
        def learn(key: tuple[Any, ...], pixels: np.ndarray, _: Tick) -> Patch:
            return take.reference.learn(key[-1], pixels, *self.channels[take.c])

        places = take.reference.places(area)
        boxes = {take.key(place): (take.frames, *take.reference.source(place)) for place in places}
        study = Study(self.source, take.z, take.c, _MOST_READ * self.budget, progress)
        return dict(zip(places, study.kept(self._cache, boxes, learn).values(), strict=True))
