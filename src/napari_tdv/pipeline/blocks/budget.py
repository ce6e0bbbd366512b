"""How much memory a job may use, and what Linux allows a container or a cluster's job."""

import math
from collections.abc import Iterator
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
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")
_CPU_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def default_budget(layout: Layout) -> int:
    """Return one share: what keeps a process under 1 GiB for small frames and 3 GiB for large.

    Under a hard limit it is at most half of that, since libraries and planning take the rest.
    """
    values = math.prod(layout.shape) // layout.size("t")
    halves = (limit // 2 for limit, _ in _process_limits())
    return min(max(2700 * values, 700 * MIB), 2400 * MIB, *halves)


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


def core_quota() -> float:
    """Return how many cores' worth of time this process is allowed, rounded up."""
    quotas = [math.inf]
    for folder in _control_groups("cpu"):
        for names in _CPU_FILES:
            with suppress(OSError, ValueError):  # there is none, or it says "max"
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return min(quotas)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and those above it, in either version."""
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else ():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for mount in {controllers, controllers and controller}:
                yield from (_GROUPS / mount / folder for folder in (own, *own.parents))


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
    for folder in _control_groups("memory"):
        for name in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # there is none, or it says "max"
                limits.append((int((folder / name).read_text()), used.rss))
    return [pair for pair in limits if pair[0] > 0]
