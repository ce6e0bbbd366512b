"""How much memory a job may use: by the size of its frames, the cores and what is free."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from napari_tdv.pipeline.blocks.axes import Layout

MIB = 2**20

_CORES_A_SHARE = 4
_OF_INSTALLED, _OF_FREE = 1 / 3, 2 / 3
"""The most that a job takes unasked, beyond its first share."""

_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def default_budget(layout: Layout) -> int:
    """Return one share: what keeps a process under 1 GiB for small frames and 3 GiB for large."""
    values = math.prod(layout.shape) // layout.size("t")
    return min(max(2700 * values, 700 * MIB), 2400 * MIB)


def default_shares(budget: int, cores: int) -> tuple[float, float]:
    """Return how many times a budget suits this machine, and how many of those are free now.

    The first decides how a video is cut, so it must be the same from run to run.
    """
    memory, limits = psutil.virtual_memory(), _process_limits()
    installed = min([memory.total, *(limit for limit, _ in limits)])
    allowed = min((limit - used for limit, used in limits), default=math.inf) / budget
    shares = max(min(cores / _CORES_A_SHARE, _OF_INSTALLED * installed / budget), 1.0)
    free = max(_OF_FREE * min(memory.available / budget, allowed), 1.0)
    return shares, max(min(shares, free, allowed), 0.0)


def _process_limits() -> list[tuple[int, int]]:
    """Return the limits that Linux sets this process, each with the bytes that count towards it.

    Containers and clusters' jobs have them.
    """
    if not _OWN_GROUPS.exists():
        return []
    import resource

    used = psutil.Process().memory_info()
    kinds = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: used.data}
    limits = [(resource.getrlimit(kind)[0], counted) for kind, counted in kinds.items()]
    for line in _OWN_GROUPS.read_text().splitlines():
        _, controller, group = line.split(":", 2)
        if controller in _LIMIT_FILES:
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                file = _GROUPS / controller / folder / _LIMIT_FILES[controller]
                with suppress(OSError, ValueError):  # there is none, or it says "max"
                    limits.append((int(file.read_text()), used.rss))
    return [pair for pair in limits if pair[0] > 0]
