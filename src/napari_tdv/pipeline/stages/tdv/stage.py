"""The stage that every plan has: the solver, with its noise and its parameters."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from napari_tdv.core.kernels.grid import Size
from napari_tdv.core.kernels.regions import Region, moved, within
from napari_tdv.core.methods import fast, paper
from napari_tdv.core.methods.block import denoise_block, module_of
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.planning.request import Request
from napari_tdv.pipeline.planning.sample import measured_range, typical_value
from napari_tdv.pipeline.planning.settings import Settings
from napari_tdv.pipeline.stage import Earlier, Saved, Stage, Tile, per_channel
from napari_tdv.pipeline.stages.tdv.checking import checked
from napari_tdv.pipeline.stages.tdv.choosing import searched, with_chroma, with_iterations

_MODELS = {
    "fast": "total directional variation (TDV) under the video's structure tensor",
    "best": "total directional variation (TDV) along the motion, refined in groups of like patches",
    "paper": "total directional variation (TDV), as published",
    "rof": "total variation in space and time",
}

_GENTLER = (
    "Part of what was measured as noise recurs from frame to frame, and so belongs to the scene. "
    "The smoothing is gentler, as for {:.0%} of that noise."
)


@dataclass(frozen=True, repr=False)
class Solver(Stage):
    """Total directional variation, by one of the methods."""

    settings: Settings
    name = "tdv"

    @classmethod
    def asked(cls, request: Request) -> bool:
        """Return True: it always runs."""
        return True

    @classmethod
    def fit(cls, draft: Draft, saved: Saved) -> "Solver":
        """Decide whatever the user and the recipe leave open."""
        request, groups = draft.request, []
        noises = [draft.noise.channel(index) for index in range(draft.noise.channels)]
        head_start = request.method == "fast" and request.head_start is not False
        for channels, chosen in _starts(draft):
            if head_start and "head_starts" in saved:
                taken = per_channel(saved, "head_starts", draft.noise.channels)[channels.start]
                chosen = replace(chosen, head_start=bool(taken))
            is_tuned = request.refines and chosen.noise_level > 0
            if is_tuned:
                # Under a photon a pixel, single photons would pass for changes.
                is_sparse = np.greater(chosen.noise.gain, chosen.noise.std).any()
                is_open = head_start and "head_starts" not in saved and not is_sparse
                chosen = searched(draft, channels, chosen, is_open)
            chosen = with_iterations(draft, channels, chosen)
            if is_tuned and _has_chroma(chosen) and request.chroma is None:
                chosen = with_chroma(draft, channels, chosen)
            is_measured = is_tuned and request.noise is None and request.eta is None
            if is_measured and (gentler := checked(draft, channels, chosen)) is not chosen:
                draft.note(_GENTLER.format(gentler.noise_level / chosen.noise_level))
                noises[channels] = map(gentler.noise.channel, range(chosen.noise.channels))
                chosen = gentler
            groups.append((channels, chosen))
        method, layout = request.method, draft.given.layout
        noise = NoiseModel.of_channels(noises)
        draft.settings = Settings(method, request.strength, noise, layout, tuple(groups))
        return cls(draft.settings)

    def describe(self) -> str:
        """Name the model, its parameters and the noise."""
        figures = (
            f"σ = {p.sigma:.3g}, ρ = {p.rho:.3g}, η = {p.eta:.3g}, {p.iterations} iterations, for "
            f"noise of standard deviation {np.mean(p.noise.std):.3g}"
            + f" and gain {np.mean(p.noise.gain):.3g}"
            * bool(np.any(p.noise.gain))
            for _, p in self.settings.groups
            if p.noise_level
        )
        listed = "; ".join(figures) or "no noise was found"
        return f"Noise was reduced by {_MODELS[self.settings.method]} ({listed})."

    def fitted(self) -> dict[str, Any]:
        """Return the noise and the parameters, which are all keywords but `head_starts`."""
        settings, first = self.settings, self.settings.groups[0][1]
        noise = asdict(settings.noise)
        names = {name: name for name in ("sigma", "rho", "eta", "time_ratio")}
        names |= {"data_range": "data_range"} if first.method in ("paper", "rof") else {}
        lists = {k: settings.each(name) for k, name in (names | {"max_iter": "iterations"}).items()}
        return {
            "method": settings.method,
            "noise": {name: list(v) if isinstance(v, tuple) else v for name, v in noise.items()},
            **{name: row[0] if len(set(row)) == 1 else row for name, row in lists.items()},
            "tol": 0.0,
            **({"texture": first.texture} if first.method == "best" else {}),
            **({"chroma": first.chroma} if _has_chroma(first) else {}),
            **({"head_start": True} if any(settings.each("head_start")) else {}),
            "head_starts": settings.each("head_start"),
        }

    def halo(
        self, channels: slice, chosen: Parameters, earlier: tuple[int, int]
    ) -> tuple[int, int]:
        """Return the method's."""
        return module_of(chosen.method).halo(chosen)

    def bytes(self, channels: slice, chosen: Parameters, size: Size) -> int:
        """Return the method's."""
        return module_of(chosen.method).working_bytes(chosen, size)

    def apply(self, tile: Tile, wanted: Region, earlier: Earlier) -> np.ndarray:
        """Solve as much of the tile as is felt in the part that is wanted."""
        near = tile.near(wanted, self.halo(tile.channels, tile.parameters, (0, 0)))
        t, y, x = (part.start for part in moved(near, tile.parameters.origin))
        chosen, (frames, *area) = replace(tile.parameters, origin=(t, y, x)), within(wanted, near)
        return denoise_block(tile.block[:, *near], chosen, tile.tick, frames)[:, :, *area]


def _starts(draft: Draft) -> Iterator[tuple[slice, Parameters]]:
    """Yield each group of channels with the parameters given, or else its method's usual ones."""
    request, layout, sample = draft.request, draft.source.layout, draft.sample
    entries = [draft.noise.channel(index) for index in range(layout.size("c"))]
    if layout.rgb and len(entries) == 4:
        entries[3] = NoiseModel(0.0)  # alpha passes through
    joint = request.refines and all(entry.std > 0 for entry in entries[:3])
    for channels in layout.channel_groups(joint):
        blocks = [block[channels] for block in sample]
        own = NoiseModel.of_channels(entries[channels])
        names = ("sigma", "rho", "eta", "time_ratio", "data_range")
        given = (getattr(request, name) for name in names)
        sigma, rho, eta, time_ratio, data_range = (row and row[channels.start] for row in given)
        level = float(np.mean(own.std)) or 1.0
        if data_range is None:
            related = [block[:3] for block in sample] if layout.rgb else blocks
            data_range = measured_range([plane for block in related for plane in block], level)
        if request.refines:
            sigma = sigma or (rho / fast.RHO_RATIO if rho else fast.USUAL_SIGMA)
            rho = rho or sigma * fast.RHO_RATIO
            eta = eta or fast.usual_eta(sigma) / (level * float(np.mean(own.correlation)))
        else:
            scale, usual_eta = paper.rule_of_thumb(data_range / eta if eta else level, data_range)
            sigma = sigma or min(scale, rho or math.inf, 8.0)
            rho, eta = rho or sigma, eta or usual_eta
        centre = tuple(typical_value(channel) for channel in zip(*blocks, strict=True))
        iterations = request.max_iter[channels.start] if request.max_iter else 1
        shape = (sigma, rho, eta, time_ratio or 1.0, iterations)
        chosen = Parameters(request.method, own, *shape, data_range, request.strength, centre)
        chosen = replace(chosen, texture=request.method == "best" and request.texture is not False)
        yield channels, replace(chosen, chroma=(_has_chroma(chosen) and request.chroma) or "full")


def _has_chroma(chosen: Parameters) -> bool:
    return chosen.method == "fast" and chosen.noise.channels == 3
