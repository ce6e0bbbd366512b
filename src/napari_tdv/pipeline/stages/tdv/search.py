"""The line search over (σ, ρ, η) of the paper's section 4.1."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from napari_tdv.core.methods import fast
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.pipeline.risk import Estimate

Direction = dict[str, float]
"""The power of the step by which each parameter is multiplied."""

Bounds = dict[str, tuple[float, float]]

Gain = Callable[[Parameters, Parameters], Estimate]
"""By how much the second parameters are better than the first."""

STEP = 1.3

LONGEST_TIME_SCALE = 1.5
"""The most frames of σ. More can pay on a still background, but makes what moves flicker."""


def search_space(start: Parameters) -> tuple[list[Direction], Bounds]:
    """Return the directions that matter most to a method, and how far to go along them."""
    bounds = {"sigma": (0.3, 6.0), "rho": (0.3, 6.0), "eta": (start.eta / 4, start.eta * 4)}
    if start.method == "rof":
        return [{"eta": 1}], bounds
    if start.method == "paper":
        return [{"sigma": 1, "rho": 1}, {"eta": 1}], bounds
    return fast.DIRECTIONS, {**bounds, "time_ratio": (0.2, 3.6)}


def line_search(
    best: Parameters,
    gain: Gain,
    directions: Sequence[Direction],
    bounds: Bounds,
    step: float = STEP,
) -> Parameters:
    """Climb once along each direction in turn, forwards or else backwards, keeping σ ≤ ρ.

    On smooth video the score rises with the scale by fits, so a dip that is not certain is crossed.
    """

    def climb(top: Parameters, direction: Direction, factor: float) -> Parameters:
        widening = factor ** direction.get("rho", 0) > 1
        for ahead in along(top, direction, factor, bounds):
            if (found := gain(top, ahead)).mean > 0:
                top = ahead
            elif not widening or found.below():
                break
        return top

    for direction in directions:
        onward = climb(best, direction, step)
        best = onward if onward != best else climb(best, direction, 1 / step)
    return best


def key_of(point: Parameters) -> tuple[object, ...]:
    """Return what tells trials apart. A step there and back is the same trial."""
    numbers = (point.sigma, point.rho, point.eta, point.time_ratio)
    return *(f"{number:.6g}" for number in numbers), point.head_start


def along(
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
