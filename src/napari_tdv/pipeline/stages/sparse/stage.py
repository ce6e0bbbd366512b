"""Faint spots that move, as a stage."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_tdv.core.kernels.grid import Size
from napari_tdv.core.kernels.missing import less
from napari_tdv.core.kernels.regions import Region, moved, within
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.sparse import ground
from napari_tdv.core.sparse.ground import Grounds
from napari_tdv.core.sparse.spots import RING_LENGTHS, SIZES, Spots
from napari_tdv.pipeline.blocks.source import Progress, share_of
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.stage import Earlier, Saved, Stage, Tile, per_channel
from napari_tdv.pipeline.stages.sparse.grounds import Channel, RestingPictures, cropped
from napari_tdv.pipeline.stages.sparse.searching import find_spots, own_grounds

_NO_SPOTS = Spots(0.0, 1, 0.0, (0.0,) * len(SIZES), (0.0,) * len(RING_LENGTHS))
_KEYS = {
    "widths": (),
    "signs": (),
    "densities": (),
    "sizes": SIZES.shape,
    "steps": RING_LENGTHS.shape,
}
"""What a recipe calls each field of `Spots`, and its shape."""


@dataclass(frozen=True, repr=False)
class Sparse(Stage):
    """Moving spots, which are found in what the earlier stages leave.

    Attributes
    ----------
    channels
        Those that hold spots.
    at_hand
        Once prepared, the (t, y, x) box and the grounds of each channel that has them.
    """

    channels: Mapping[int, Channel]
    pictures: RestingPictures
    at_hand: Mapping[int, tuple[Region, Grounds]] = field(default_factory=dict)
    name = "sparse"

    @classmethod
    def fit(cls, draft: Draft, saved: Saved) -> "Sparse | None":
        """Look for spots in a few windows."""
        groups = [group for group in draft.settings.groups if group[1].noise_level]
        if "densities" not in saved:
            found = {c: own for group in groups for c, own in find_spots(draft, *group).items()}
            saved = {"name": cls.name, **_as_json(found, draft.source.layout.size("c"))}
        channels = _from_json(saved, draft.source.layout.size("c"), groups)
        if not channels:
            return None
        draft.note("Faint spots that move were found, and are followed from frame to frame.")
        still = {c: channel for c, channel in channels.items() if channel.stretch}
        return cls(channels, RestingPictures(draft.source, still, draft.budget))

    def describe(self) -> str:
        """Give the spots' width, size and step."""
        kinds = "; ".join(
            f"{'bright' if spots.sign > 0 else 'dark'}, σ {spots.width:.1f} pixels, "
            f"{spots.size:.1f} standard errors a frame, steps of {spots.step:.1f} pixels"
            for _, _, spots, _ in self.channels.values()
        )
        return (
            f"The residual was searched for moving spots ({kinds}) by track-before-detect, and "
            "what was found was given back at its least-squares height."
        )

    def fitted(self) -> dict[str, Any]:
        """Return each channel's spots. A density of 0 stands for none."""
        return _as_json(self.channels, self.pictures.source.layout.size("c"))

    @property
    def held_bytes(self) -> int:  # type: ignore[override]
        """The room for the resting pictures."""
        return self.pictures.most_bytes

    def halo(
        self, channels: slice, chosen: Parameters, earlier: tuple[int, int]
    ) -> tuple[int, int]:
        """Return about the larger of its own and the others': it asks little of them out there."""
        frames, pixels = self._reach(channels, chosen)
        return max(frames + earlier[0] // 4, earlier[0]), max(pixels, earlier[1])

    def bytes(self, channels: slice, chosen: Parameters, size: Size) -> int:
        """Return its blocks, beyond those that the solver has let go of by then."""
        return 4 * math.prod(size) * (ground.BLOCKS - 3) * bool(self._spotted(channels))

    def is_ready(self, z: int, channels: slice, box: Region) -> bool:
        """Return whether the box's resting pictures have been fitted."""
        return all(self.pictures.knows(z, c, box) for c in self._still(channels))

    def prepared(self, z: int, channels: slice, box: Region, progress: Progress | None) -> Stage:
        """Fit the box's resting pictures."""
        own = self._still(channels)
        reports = (share_of(progress, index, len(own)) for index in range(len(own)))
        grounds = {c: (box, self.pictures.under(z, c, box, next(reports))) for c in own}
        return replace(self, at_hand=grounds)

    def apply(self, tile: Tile, wanted: Region, earlier: Earlier) -> np.ndarray:
        """Add the spots to the earlier stages' result."""
        near = tile.near(wanted, self._reach(tile.channels, tile.parameters))
        result, inner = earlier(tile, near), within(wanted, near)
        for c in self._spotted(tile.channels):
            own = result[c - tile.channels.start]
            change = self._with_spots(tile, c, near, own)[inner]
            change -= own[inner]
            change *= np.float32(min(tile.parameters.strength, 1))
            own[inner] += change
        return result[:, *inner]

    def _with_spots(self, tile: Tile, c: int, near: Region, earlier: np.ndarray) -> np.ndarray:
        chosen, index, channel = tile.parameters, c - tile.channels.start, self.channels[c]
        noise = chosen.centred_noise(index)
        noisy, result = less(tile.block[index][near], chosen.centre[index]), less(earlier, 0)
        if tile.block.dtype.kind == "f":  # a missing pixel's guess is no evidence
            np.copyto(noisy, result, where=~np.isfinite(noisy))
        noise = noise.times(max(chosen.strength, 1))
        if c in self.at_hand:
            box, grounds = self.at_hand[c]
            grounds = cropped(grounds, within(moved(near, chosen.origin), box))
        else:
            grounds = own_grounds(noisy, noise, channel)
        spots = ground.separate(noisy, result, noise, channel.spots, grounds)
        return np.add(result, spots, out=result)

    def _reach(self, channels: slice, chosen: Parameters) -> tuple[int, int]:
        halos = [(0, 0), *(ground.halo(self.channels[c].spots) for c in self._spotted(channels))]
        frames, pixels = np.ceil(np.max(halos, axis=0) * chosen.overlap).astype(int).tolist()
        return frames, pixels

    def _spotted(self, channels: slice) -> list[int]:
        return [c for c in range(channels.start, channels.stop) if c in self.channels]

    def _still(self, channels: slice) -> list[int]:
        return [c for c in self._spotted(channels) if self.channels[c].stretch]


def _as_json(channels: Mapping[int, Channel], count: int) -> dict[str, Any]:
    if not channels:
        return {"densities": [0.0] * count}
    spots = [channels[c].spots if c in channels else _NO_SPOTS for c in range(count)]
    rounded = np.vectorize(lambda value: float(f"{value:.3g}"))
    columns = (rounded(column).tolist() for column in zip(*spots, strict=True))
    stretches = [channels[c].stretch if c in channels else 0 for c in range(count)]
    return {**dict(zip(_KEYS, columns, strict=True)), "stretches": stretches}


def _from_json(
    saved: Saved, count: int, groups: list[tuple[slice, Parameters]]
) -> dict[int, Channel]:
    if not per_channel(saved, "densities", count).any():
        return {}
    shapes, saved = {**_KEYS, "stretches": ()}, dict.fromkeys([*_KEYS, "stretches"]) | dict(saved)
    columns = [per_channel(saved, key, count, shape).tolist() for key, shape in shapes.items()]
    channels = {}
    for own, chosen in groups:
        for c, centre in enumerate(chosen.centre, own.start):
            width, sign, density, sizes, steps, stretch = (column[c] for column in columns)
            if not density:
                continue
            spots = Spots(width, int(sign), density, tuple(sizes), tuple(steps))
            if not spots.is_possible or not (stretch == 0 or 8 <= stretch <= 1024):
                raise ValueError(f"recipe holds spots that cannot be, in channel {c} of sparse")
            channels[c] = Channel(centre, chosen.centred_noise(c - own.start), spots, int(stretch))
    return channels
