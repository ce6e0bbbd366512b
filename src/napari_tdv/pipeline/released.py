"""Settings as releases before 0.2 wrote them: flat keywords, and no recipe.

A call that gives `noise`, `sigma`, `rho` and `eta` all at once, and no recipe, is such a settings
file or copied script. It must repeat its result, so it gets the stages that it names and no others.
"""

from dataclasses import replace
from typing import Any

from napari_tdv.keywords import DEFECTS, FINDINGS
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.planning.request import Request
from napari_tdv.pipeline.planning.settings import Settings

_STILL_SCALES = (0.85, 1.1)
"""A head start was taken if σ was below the first in space, and above the second in time."""

_NOTE = (
    "noise, sigma, rho and eta are all given, as in settings from before version 0.2, so the "
    "automatic stages are off. Leave one of them out to have them."
)


def migrate(draft: Draft) -> None:
    """Give a draft the recipe that its request stands for, if that is old settings."""
    old = draft.request
    if not (old.refines and old.recipe is None and old.noise and old.sigma and old.rho and old.eta):
        return
    solver = {"name": "tdv", "head_starts": _head_starts(old, old.sigma)}
    switches = {"texture": bool(old.texture), "chroma": old.chroma or "full"}
    recipe: dict[str, dict[str, Any]] = {"tdv": solver}
    if old.steady and len(draft.given.layout.channel_groups(joint=True)) > 1:
        # They do not say which channels had the low-rank model, for which short clips needed
        # this share. Where it is in doubt, meet halfway.
        needed = 0.7 if draft.given.layout.size("t") < 100 else 0.4
        recipe["lowrank"] = {"name": "lowrank", "in_doubt": (needed, 0.5)}
    draft.request = replace(old, recipe=recipe, **switches)  # type: ignore[arg-type]
    draft.note(_NOTE)


def with_findings(settings: Settings, request: Request) -> Settings:
    """Fill in `findings` and `defects`, which programs may look for among the keywords."""
    found = [entry["name"] for entry in settings.recipe if entry["name"] in FINDINGS[1:]]
    if request.defects == "remove":
        found += [f"no-{name}" for name in DEFECTS if not request.looks_for(name)]
    return replace(settings, findings=tuple(found), defects=request.defects)


def _head_starts(old: Request, sigmas: tuple[float, ...]) -> list[bool]:
    assert old.noise is not None
    space, time = _STILL_SCALES
    ratios = old.time_ratio or (1.0,) * len(sigmas)
    return [
        bool(old.head_start)
        and sigma < space
        and sigma * ratio > time
        and old.noise.channel(index).gain <= old.noise.channel(index).std
        for index, (sigma, ratio) in enumerate(zip(sigmas, ratios, strict=True))
    ]
