"""The line search over (σ, ρ, η) of the paper's section 4.1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..core.parameters import Parameters

Direction = dict[str, float]
"""The power of the step by which each parameter is multiplied."""

Bounds = dict[str, tuple[float, float]]

LONGEST_TIME_SCALE = 1.5
"""The most frames of σ. More can pay on a still background, but makes what moves flicker."""

_WORTHWHILE_DB = 0.004


def line_search(
    start: Parameters,
    psnr: Callable[[Parameters], float],
    directions: Sequence[Direction],
    bounds: Bounds,
    steps: Sequence[float],
    exhaustive: bool,
) -> Parameters:
    """Climb along each direction in turn, with each of `steps` in turn, keeping σ ≤ ρ.

    If `exhaustive`, a step is used until no neighbour is better; otherwise each direction is
    climbed once with it.
    """
    seen: dict[tuple[float, ...], float] = {}

    def score(point: Parameters) -> float:
        key = tuple(round(math.log(getattr(point, name)), 6) for name in bounds)
        if key not in seen:
            seen[key] = psnr(point)
        return seen[key]

    def climb(point: Parameters, direction: Direction, factor: float) -> Parameters:
        while True:
            moved = {name: getattr(point, name) * factor**p for name, p in direction.items()}
            if not all(
                bounds[name][0] <= value <= bounds[name][1] for name, value in moved.items()
            ):
                return point
            ahead = replace(point, **moved)  # type: ignore[arg-type]
            if "time_ratio" in bounds:  # see LONGEST_TIME_SCALE
                longest = LONGEST_TIME_SCALE / ahead.sigma
                ahead = replace(ahead, time_ratio=min(ahead.time_ratio, longest))
            if ahead.sigma > ahead.rho or not score(ahead) > score(point) + _WORTHWHILE_DB:
                return point
            point = ahead

    best = start
    score(best)
    for step in steps:
        before = None
        while before is None or (exhaustive and best != before):
            before = best
            for direction in directions:
                onward = climb(best, direction, step)
                best = onward if onward != best else climb(best, direction, 1 / step)
    return best
