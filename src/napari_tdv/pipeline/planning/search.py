"""The line search over (σ, ρ, η) of the paper's section 4.1."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from napari_tdv.core.methods.parameters import Parameters

Direction = dict[str, float]
"""The power of the step by which each parameter is multiplied."""

Bounds = dict[str, tuple[float, float]]

LONGEST_TIME_SCALE = 1.5
"""The most frames of σ. More can pay on a still background, but makes what moves flicker."""

_WORTHWHILE_DB = 0.004
_LEVEL_DB = 0.1
"""On smooth video the estimate rises with the scale by fits, so a dip of this much is crossed."""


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
        widening = not exhaustive and factor ** direction.get("rho", 0) > 1
        top = point
        for ahead in _line(point, direction, factor, bounds):
            if score(ahead) > score(top) + _WORTHWHILE_DB:
                top = ahead
            elif not (widening and score(ahead) > score(top) - _LEVEL_DB):
                break
        return top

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


def _line(
    point: Parameters, direction: Direction, factor: float, bounds: Bounds
) -> Iterator[Parameters]:
    """Yield the points in a direction, as far as they are allowed."""
    while True:
        moved = {name: getattr(point, name) * factor**power for name, power in direction.items()}
        if not all(bounds[name][0] <= value <= bounds[name][1] for name, value in moved.items()):
            return
        point = replace(point, **moved)  # type: ignore[arg-type]
        if "time_ratio" in bounds:
            longest = LONGEST_TIME_SCALE / point.sigma
            point = replace(point, time_ratio=min(point.time_ratio, longest))
        if point.sigma > point.rho:
            return
        yield point
