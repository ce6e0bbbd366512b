"""Whether the low-rank model helps a video, its share of the result, and what the solver adds."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_tdv.core.kernels.halving import doubled
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.lowrank.cuts import takes
from napari_tdv.core.lowrank.outliers import outlier_mask, residual_of
from napari_tdv.core.lowrank.reference import reconstruct_block
from napari_tdv.core.lowrank.registration import Takes
from napari_tdv.core.methods import fast
from napari_tdv.core.methods.block import denoise_block
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.pipeline.blocks.workers import run_all
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.planning.request import Request
from napari_tdv.pipeline.risk import Estimate, Risk
from napari_tdv.pipeline.stages.lowrank.motion import Motion

_WINDOW, _WINDOWS = (1, 256, 36, 36), 6

_GLANCE = (1, 96, 36, 36)
"""Two such windows are enough to tell that ordinary video has no use for the model."""

_EVEN, _WORTHWHILE = 0.5, 0.7
"""At the first share the model and the solver are equally clean. The second is worth three times
the time of `fast`, on video that shows no sign of a detector and so is likely to be ordinary."""

_SPARED = 0.02
"""The share of the model's gain that is given up for a solver of half the time."""


class _Verdict(NamedTuple):
    helps: bool = False
    share: float = 0.0
    sketched_steps: int = 0


def weigh(draft: Draft, in_doubt: Sequence[float]) -> tuple[dict[str, Any], bool]:
    """Return the stage's entry in a recipe, and whether the scene moves.

    If the model is asked for and no channel gains, all get it. A share that is not certainly
    above the first of `in_doubt` is multiplied by the second.
    """
    motion, groups = Motion(draft), draft.settings.groups
    verdicts = [_verdict(draft, *group, motion, in_doubt) for group in groups]
    helps = any(verdict.helps for verdict in verdicts)
    motion.mention(helps or draft.source.layout.size("t") >= _WINDOW[1])
    forced = draft.request.steady and not helps
    each = [
        verdict if forced or verdict.helps else _Verdict()
        for (_, chosen), verdict in zip(groups, verdicts, strict=True)
        for _ in chosen.centre
    ]
    entry = {
        "shares": [one.share for one in each],
        "sketched_steps": [one.sketched_steps for one in each],
    }
    return entry, bool(motion.warps)


def may_sketch(request: Request) -> bool:
    """Return whether the keywords allow the one short pass, which is a head start of `fast`."""
    return request.method == "fast" and request.head_start is not False


def _verdict(
    draft: Draft, channels: slice, chosen: Parameters, motion: Motion, in_doubt: Sequence[float]
) -> _Verdict:
    if not chosen.noise_level:
        return _Verdict()
    windows = draft.windows(channels, chosen, _WINDOW, _WINDOWS)
    is_ordinary = chosen.noise.sharing.white and not np.any(chosen.noise.gain)
    needed = _WORTHWHILE if is_ordinary and chosen.method == "fast" else _EVEN
    # The first windows are where most happens: if the model fails anywhere, it is there.
    glance = draft.windows(channels, chosen, _GLANCE, _WINDOWS)[:2]
    for some in [glance] * (len(windows) > 2) + [windows]:
        read, found = zip(*motion.around(some, channels, chosen), strict=True)
        risk = Risk.of(read, chosen, draft.poll)
        copies = zip((pair.given[0] for pair in risk.pairs), found, strict=True)
        tasks = [functools.partial(_trial, risk.parameters, *copy) for copy in copies]
        tried = run_all(tasks, lambda _: draft.poll())
        solved = [one[0] for one in tried]
        estimate = risk.share(solved, _blended(solved, tried, 1))
        if estimate.below(needed - (_WORTHWHILE - _EVEN)):
            break
    # Around its outliers it gets no share at all.
    trusted = sum(
        window.share * trust.mean() for window, (*_, trust) in zip(read, tried, strict=True)
    )
    helps = not estimate.below(needed / max(trusted, 1e-3))
    is_doubted = helps and not estimate.above(in_doubt[0])
    in_full = _Verdict(helps, _share(estimate, in_doubt[1] if is_doubted else 1))
    if not (helps and may_sketch(draft.request)) or draft.request.max_iter or draft.request.tol:
        return in_full
    sketch = fast.sketched(risk.parameters)
    sketches = risk.run(lambda block, tick: denoise_block(block, sketch, tick))
    share = _share(risk.share(sketches, _blended(sketches, tried, 1)))
    in_short = _Verdict(True, share, chosen.iterations)
    best = _blended(solved, tried, in_full.share)
    gain = risk.gain(best, _blended(sketches, tried, in_short.share))
    return in_full if gain.below(-_SPARED * risk.gain(solved, best).mean) else in_short


def _share(estimate: Estimate, times: float = 1) -> float:
    return round(times * float(np.clip(estimate.mean, 0.1, 1)), 2)


def _blended(
    solved: Sequence[np.ndarray], tried: Sequence[np.ndarray], share: float
) -> list[np.ndarray]:
    pairs = zip(solved, tried, strict=True)
    return [own + share * trust * (modelled - own) for own, (_, modelled, trust) in pairs]


def _trial(chosen: Parameters, given: np.ndarray, known: Sequence[Takes], tick: Tick) -> np.ndarray:
    """Return a copy as the solver and as the model see it, and how far each voxel is no outlier."""
    solved, modelled, trust = tried = np.empty((3, *given.shape), np.float32)
    solved[:] = denoise_block(given, chosen, tick)
    for c, values in enumerate(given):
        noise = chosen.noise.channel(c)
        found: Takes = known[c] if known else [(part, None) for part in takes(values)]
        modelled[c] = reconstruct_block(values, noise, found)
        doubt = outlier_mask(residual_of(values.copy(), modelled[c], noise), modelled[c], noise)
        trust[c] = 1 - doubled(doubt, values.shape).clip(0, 1)
    return tried[:, np.newaxis]
