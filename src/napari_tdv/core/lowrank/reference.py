"""A take as overlapping patches of its reference frame, in which the scene is held still."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_tdv.core.kernels.missing import less
from napari_tdv.core.kernels.regions import Region, overlap, shape_of, whole, within
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.lowrank.patch import Patch, learn_patch
from napari_tdv.core.lowrank.registration import Takes
from napari_tdv.core.lowrank.warp import TAPS, Warp
from napari_tdv.core.noise.model import NoiseModel


class Grid(NamedTuple):
    """Square patches: their side, the most pixels between them, and the most footprints of each."""

    size: int
    step: int
    rank: int


GRIDS = {"fast": (Grid(32, 24, 32),), "best": (Grid(32, 24, 32), Grid(16, 12, 16))}
"""Large patches gather a whole cell's light. Small ones suit crowds, and err differently."""


class Place(NamedTuple):
    """A patch, by its grid and its first row and column in the reference frame."""

    grid: Grid
    top: int
    left: int


@dataclass(frozen=True, eq=False)
class ReferenceFrame:
    """All of the scene that a take shows, held still.

    Attributes
    ----------
    frame
        The (y, x) size of a frame.
    warp
        Where the scene lies in each frame, or None if it is still.
    """

    frame: tuple[int, ...]
    warp: Warp | None
    grids: tuple[Grid, ...]

    def places(self, area: Region) -> list[Place]:
        """Return the patches that some (y, x) area of the frames shows, from the top down."""
        rows, columns = self._covered(area)
        places = [
            Place(grid, top, left)
            for grid in self.grids
            for top in self._windows[grid][0]
            if top < rows.stop and top + grid.size > rows.start
            for left in self._windows[grid][1]
            if left < columns.stop and left + grid.size > columns.start
        ]
        return sorted(places, key=lambda place: place.top)

    def source(self, place: Place) -> Region:
        """Return the (y, x) area of the frames that a patch is learnt from."""
        if self.warp is None:
            return self._area(place)
        return _swept(self._area(place), self.warp.bounds, whole(self.frame))

    def learn(self, place: Place, pixels: np.ndarray, centre: float, noise: NoiseModel) -> Patch:
        """Learn a patch from the pixels of its `source`, less `centre`."""
        values, kept = less(pixels, centre), 1.0
        if self.warp is not None:
            values = self.warp.register(values, self.source(place), self._area(place))
            kept = self.warp.variance_kept
        down, across = self._windows[place.grid]
        window = np.outer(down[place.top], across[place.left]) / np.float32(len(self.grids))
        return learn_patch(values, noise, place.grid.rank, kept).weighted(window)

    def reconstruct(
        self,
        patches: Mapping[Place, Patch],
        when: slice,
        area: Region,
        shares: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Add a share of each of some frames of a (y, x) area to `out`, where the frames had it."""
        covered, scene = self._covered(area), out
        if self.warp is not None:
            scene = aligned_empty(len(out), *shape_of(covered))
            scene.fill(0)
        for place in self.places(area):
            own = self._area(place)
            both = overlap(own, covered)
            scene[:, *within(both, covered)] += patches[place].frames(when, shares)[
                :, *within(both, own)
            ]
        if self.warp is not None:
            out += self.warp[when].restore(scene, covered, area)

    @cached_property
    def _extent(self) -> Region:
        """All that any frame shows."""
        lowest, highest = np.zeros((2, 2)) if self.warp is None else self.warp.bounds
        ends = zip(self.frame, lowest, highest, strict=True)
        return tuple(slice(-round(high), length - round(low)) for length, low, high in ends)

    @cached_property
    def _windows(self) -> dict[Grid, list[dict[int, np.ndarray]]]:
        return {grid: [_shares(part, grid) for part in self._extent] for grid in self.grids}

    def _area(self, place: Place) -> Region:
        return overlap(tuple(slice(at, at + place.grid.size) for at in place[1:]), self._extent)

    def _covered(self, area: Region) -> Region:
        """Return the part of the reference frame that an area of the frames ever shows."""
        return area if self.warp is None else _swept(area, -self.warp.bounds[::-1], self._extent)


def reconstruct_block(block: np.ndarray, noise: NoiseModel, takes: Takes) -> np.ndarray:
    """Learn each take of a small, finite (t, y, x) block as one patch, and reconstruct it."""
    out, area = np.zeros_like(block), whole(block.shape[1:])
    one_patch = (GRIDS["fast"][0]._replace(size=2 * max(block.shape[1:])),)
    for take, warp in takes:
        reference = ReferenceFrame(block.shape[1:], warp, one_patch)
        patches = {
            place: reference.learn(place, block[take, *reference.source(place)], 0, noise)
            for place in reference.places(area)
        }
        shares = np.ones(take.stop - take.start, np.float32)
        reference.reconstruct(patches, slice(0, len(shares)), area, shares, out[take])
    return out


def bytes_a_pixel(grids: Sequence[Grid], frames: int) -> float:
    """Return the most memory that a learnt stretch holds for each pixel of a frame."""
    return sum(
        (8 * size**2 + 2 * (min(rank, frames // 2) + 1) * (size**2 + frames)) / step**2
        for size, step, rank in grids
    )


def _swept(area: Region, bounds: np.ndarray, limits: Region) -> Region:
    """Return what resampling an area reads, between the lowest and highest shifts."""
    swept = tuple(
        slice(part.start + math.floor(low) - TAPS // 2, part.stop + math.ceil(high) + TAPS // 2)
        for part, low, high in zip(area, *bounds, strict=True)
    )
    return overlap(swept, limits)


def _shares(part: slice, grid: Grid) -> dict[int, np.ndarray]:
    """Return each patch's start along part of an axis, with its share of each of its pixels."""
    length = part.stop - part.start
    size = min(grid.size, length)
    starts = np.linspace(0, length - size, math.ceil((length - size) / grid.step) + 1).round()
    window, total = np.hanning(size + 2)[1:-1], np.zeros(length)
    for start in map(int, starts):
        total[start : start + size] += window
    return {
        part.start + s: (window / total[s : s + size]).astype(np.float32) for s in map(int, starts)
    }
