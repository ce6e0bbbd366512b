"""How work on a block reports its progress, and is cancelled."""

from collections.abc import Callable, Iterator, Sequence

Tick = Callable[[float], object]
"""Called with the fraction done. An exception from it abandons the work."""


def no_tick(fraction: float) -> None:
    """Report to nobody."""


def stages(tick: Tick, costs: Sequence[float]) -> Iterator[Tick]:
    """Return the tick of each stage of some work, given how long they take against each other."""

    def stage(index: int) -> Tick:
        return lambda part: tick((sum(costs[:index]) + part * costs[index]) / sum(costs))

    return map(stage, range(len(costs)))
