"""The local low-rank model as a stage: whether it helps a video, and its share of the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_tdv.core.kernels.grid import Size
from napari_tdv.core.kernels.regions import Region, whole
from napari_tdv.core.lowrank.cuts import takes
from napari_tdv.core.lowrank.reference import GRIDS, reconstruct_block
from napari_tdv.core.lowrank.registration import register_takes
from napari_tdv.core.methods import fast
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.pipeline.blocks.source import Progress, share_of
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.planning.request import Request
from napari_tdv.pipeline.stage import Earlier, Saved, Stage, Tile, per_channel
from napari_tdv.pipeline.stages.lowrank import blending
from napari_tdv.pipeline.stages.lowrank.stretches import Channel, LowRankModel
from napari_tdv.pipeline.stages.lowrank.weighing import may_sketch, weigh

LEAST_FRAMES = 4


@dataclass(frozen=True, repr=False)
class LowRank(Stage):
    """What stays in place, learnt patch by patch from long stretches and blended with the solver.

    Attributes
    ----------
    shares
        The model's share of each channel's result, where it explains the video. 0 leaves it out.
    sketched_steps
        For each channel, the solver's steps that one short pass replaces, since so little of it is
        kept, or 0. If the user sets other steps, those are taken.
    moves
        Whether the scene may move, so that a trial must register its window.
    at_hand
        Once prepared, a function for each of a tile's channels that reconstructs part of it.
    """

    shares: tuple[float, ...]
    sketched_steps: tuple[int, ...]
    model: LowRankModel
    moves: bool
    at_hand: Sequence[blending.Reconstruct] = ()
    name = "lowrank"

    @classmethod
    def asked(cls, request: Request) -> bool | None:
        """Return what `steady` says."""
        return request.steady if request.refines else False

    @classmethod
    def fit(cls, draft: Draft, saved: Saved) -> "LowRank | None":
        """Weigh the model against the solver. If it is asked for and none gains, all get it."""
        source, groups = draft.source, draft.settings.groups
        if source.layout.size("t") < LEAST_FRAMES:
            if draft.request.steady:
                draft.note(f"steady needs at least {LEAST_FRAMES} frames, so it is left out.", True)
            return None
        count, moves = source.layout.size("c"), True
        if "shares" not in saved:
            weighed, moves = weigh(draft, saved.get("in_doubt", (0, 1)))
            saved = {"name": cls.name, **weighed}
        shares = per_channel(saved, "shares", count).clip(0, 1).tolist()
        steps = per_channel({"sketched_steps": [0], **saved}, "sketched_steps", count)
        steps = steps * (steps == draft.settings.each("iterations")) * may_sketch(draft.request)
        channels = {
            c: Channel(centre, chosen.centred_noise(c - own.start))
            for own, chosen in groups
            for c, centre in enumerate(chosen.centre, own.start)
            if shares[own.start] and chosen.noise_level
        }
        if not channels:
            return None
        draft.note("What stays in place is learnt from long stretches of the recording.")
        model = LowRankModel(source, channels, GRIDS[draft.request.method], draft.budget)
        return cls(tuple(shares), tuple(map(int, steps)), model, moves)

    def describe(self) -> str:
        """Give the patches, the stretches and the shares."""
        sizes = " and ".join(str(grid.size) for grid in self.model.grids)
        frames = max(part.stop - part.start for part in self.model.stretches)
        shares = ", ".join(f"{share:.2f}" for share in self.shares)
        return (
            f"A local low-rank model was fitted to registered patches of {sizes} pixels a side "
            f"over up to {frames} frames, and blended with that result (weight {shares})"
            f"{'; TDV was therefore cut to one short pass' * any(self.sketched_steps)}. "
            "Transients in its residual were found by matching pursuit, and given back."
        )

    def fitted(self) -> dict[str, Any]:
        """Return the shares, and where the solver only sketches."""
        return {
            "steady": True,
            "shares": list(self.shares),
            "sketched_steps": list(self.sketched_steps),
        }

    @property
    def held_bytes(self) -> int:  # type: ignore[override]
        """The room for what is learnt."""
        return self.model.most_bytes

    def halo(
        self, channels: slice, chosen: Parameters, earlier: tuple[int, int]
    ) -> tuple[int, int]:
        """Return the larger of its own and the solver's, which do not add up."""
        frames, pixels = blending.halo(chosen) if self.shares[channels.start] else earlier
        return max(frames, earlier[0]), max(pixels, earlier[1])

    def bytes(self, channels: slice, chosen: Parameters, size: Size) -> int:
        """Return a block. For the rest it reuses the solver's."""
        return 4 * math.prod(size) * bool(self.shares[channels.start])

    def is_ready(self, z: int, channels: slice, box: Region) -> bool:
        """Return whether the box's patches have been learnt."""
        return all(self.model.knows(z, c, box) for c in self._modelled(channels))

    def prepared(self, z: int, channels: slice, box: Region, progress: Progress | None) -> Stage:
        """Learn the box's patches."""
        own = self._modelled(channels)
        reports = (share_of(progress, index, len(own)) for index in range(len(own)))
        return replace(self, at_hand=[self.model.study(z, c, box, next(reports)) for c in own])

    def apply(self, tile: Tile, wanted: Region, earlier: Earlier) -> np.ndarray:
        """Blend the model into the solver's result."""
        if not (share := self.shares[tile.channels.start]):
            return earlier(tile, wanted)
        if self.sketched_steps[tile.channels.start]:
            tile = replace(tile, parameters=fast.sketched(tile.parameters))
        at_hand = self.at_hand or [self._alone(tile, index) for index in range(len(tile.block))]
        return blending.blended(tile, wanted, earlier, at_hand, share)

    def _modelled(self, channels: slice) -> list[int]:
        return [c for c in range(channels.start, channels.stop) if c in self.model.channels]

    def _alone(self, tile: Tile, index: int) -> blending.Reconstruct:
        """Learn a channel of a small, centred tile from itself."""
        values, noise = tile.block[index], tile.parameters.noise.channel(index)
        if self.moves:
            found = register_takes(values, whole(values.shape[1:]), noise, tile.tick)
        else:
            found = [(part, None) for part in takes(values)]
        modelled = reconstruct_block(values, noise, found)
        return lambda box: modelled[box].copy()
