"""Z-planes that help each other, as a stage. Their weights are fitted by the estimated error."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_tdv.core import across_z
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.pipeline.blocks.blockwise import Blockwise
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.planning.request import Request
from napari_tdv.pipeline.planning.settings import Settings
from napari_tdv.pipeline.risk import Risk
from napari_tdv.pipeline.stage import Saved, Stage, Tile, per_channel
from napari_tdv.pipeline.stages.across_z import joining
from napari_tdv.pipeline.stages.across_z.likeness import UNRELATED, likeness, stack_windows

_WINDOW = (12, 12, 28, 28)
_LONG_FRAMES = 128
"""A window's frames where an earlier stage learns from long stretches."""

_VOXELS = 2**21
_USUAL_WEIGHT = 0.15


@dataclass(frozen=True, repr=False)
class AcrossZ(Stage):
    """A correction of each plane by a weighted sum of regressors from the planes around it.

    `weights` are as (channel, blur, regressor), and all 0 for a channel whose planes stay apart.
    """

    weights: np.ndarray
    name = "across_z"

    @classmethod
    def asked(cls, request: Request) -> bool:
        """Return what `across_z` says."""
        return request.across_z

    @classmethod
    def fit(cls, draft: Draft, saved: Saved) -> "AcrossZ":
        """Fit each channel's weights, if its planes have anything to give each other."""
        source, shape = draft.source, (len(across_z.BLURS), across_z.REGRESSORS)
        weights = np.zeros((source.layout.size("c"), *shape))
        if source.layout.size("z") == source.sensors:
            return cls(weights)
        if "weights" in saved:
            weights[:] = per_channel(saved, "weights", len(weights), shape)
        else:
            for channels, chosen in draft.settings.groups:
                weights[channels] = _weights(draft, channels, chosen).reshape(shape).round(5)
        draft.note(
            "Neighbouring z-planes help each other, where they are alike."
            if weights.any()
            else "The z-planes have too little in common to help each other, and are kept apart."
        )
        return cls(weights)

    @property
    def planes(self) -> int:  # type: ignore[override]
        """How many planes on each side are drawn on."""
        return across_z.PLANES * bool(self.weights.any())

    def describe(self) -> str:
        """Say whether the planes were joined."""
        if not self.planes:
            return "Each z-plane was denoised on its own."
        return (
            f"Each z-plane was then corrected by linear regression on the {self.planes} planes "
            "on either side, where they were alike."
        )

    def fitted(self) -> dict[str, Any]:
        """Return the weights."""
        return {"across_z": True, "weights": self.weights.tolist()}

    def around(self, work: Blockwise, settings: Settings, frames: int | None) -> Blockwise:
        """Correct each chunk after its planes have been denoised apart."""
        return joining.joined(work, settings, self.weights, frames)

    def slowdown(self, work: Blockwise) -> float:
        """Return what the correction and its overlap add."""
        return joining.slowdown(work)


def _weights(draft: Draft, channels: slice, chosen: Parameters) -> np.ndarray:
    """Return the least-squares weights, or 0 unless they help where they were not fitted."""
    nothing = np.zeros(len(across_z.BLURS) * across_z.REGRESSORS)
    if not chosen.noise_level or likeness(draft, channels, chosen) < UNRELATED:
        return nothing
    size = np.minimum(_WINDOW, [draft.source.layout.size(axis) for axis in "ztyx"])
    if any(stage.held_bytes for stage in draft.stages):
        size[1] = min(_LONG_FRAMES, draft.source.layout.size("t"))
    size[2:] = max(_WINDOW[-1], math.isqrt(_VOXELS // 16 // size[:2].prod()))
    windows = stack_windows(draft, channels, chosen, size.tolist(), max(_VOXELS // size.prod(), 3))
    risk = Risk.of(windows, chosen, draft.poll)

    def trial(given: np.ndarray, tick: Tick) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        tiles = (Tile(plane, channels, risk.parameters, tick) for plane in given)
        apart = np.stack([tile.through(draft.stages) for tile in tiles], axis=1)
        regressors = [
            across_z.regressors(np.array(given[:, c]), own, risk.parameters.noise.channel(c))
            for c, own in enumerate(apart)
        ]
        for z, c in np.ndindex(given.shape[:2]):
            yield apart[c, z], next(regressors[c])

    weights, gain = risk.regress(trial, _USUAL_WEIGHT)
    return weights if gain.above() else nothing
