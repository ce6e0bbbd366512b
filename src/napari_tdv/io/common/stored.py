"""A video as its file stores it: what each format's reader returns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_tdv.io.common.lazy_array import Reader
from napari_tdv.io.common.units import Step
from napari_tdv.io.common.views import Gathered, Picked

UNNAMED = "?"
POSITION = "p"
"""The letter of an axis along which lie separate videos: positions, wells, tiles or views."""


@dataclass(frozen=True, eq=False)
class Stored:
    """Pixels, and what a file's header says of them. See `Recording` for the fields it shares."""

    reader: Reader
    stated: str
    """One of t, z, c, y, x for each axis, or `UNNAMED`."""
    steps: dict[str, Step] = field(default_factory=dict)
    origin: dict[str, Step] = field(default_factory=dict)
    """Where the first pixel lies. With no unit, it is in the unit of that axis's step."""
    fps: float | None = None
    rgb: bool | None = None
    channel_names: Sequence[str | None] = ()
    channel_colours: Sequence[str | None] = ()
    luts: Sequence[np.ndarray] = ()
    display_mode: str | None = None
    record: dict[str, Any] = field(default_factory=dict)
    """What `save_video` noted in the file, if it wrote it."""
    notes: tuple[str, ...] = ()
    series_names: Sequence[str] = ("",)
    unread: tuple[str, ...] = ()
    unweave: "Callable[[Stored, int | None, int | None], Stored] | None" = None
    """Sorts the pages into planes and channels, once all the parts of a recording are joined."""
    acquisition: object = None
    """What differs between separate recordings and not between parts of one, if that is known."""

    def noting(self, note: str, unread: str | None = None) -> "Stored":
        """Return a copy with one more note, and with the name of what was left out, if any."""
        more = (unread,) if unread else ()
        return replace(self, notes=(*self.notes, note), unread=self.unread + more)


def pick_series(count: int, series: int | None) -> int:
    """Return the number of the video to read out of `count`."""
    if not 0 <= (series or 0) < count:
        only = f"0 to {count - 1}" if count > 1 else "0"
        raise ValueError(f"series is {series}, but the file has only series {only}")
    return series or 0


def count_positions(shape: Sequence[int], stated: str) -> int:
    """Return how many separate videos an array holds along its `POSITION` axes."""
    return math.prod(n for n, axis in zip(shape, stated, strict=True) if axis == POSITION)


def at_position(reader: Reader, stated: str, number: int) -> tuple[Reader, str]:
    """Return one of the videos along the `POSITION` axes, and its axes."""
    if POSITION not in stated:
        return reader, stated
    axes = [axis for axis, letter in enumerate(stated) if letter == POSITION]
    indices = np.unravel_index(number, [reader.shape[axis] for axis in axes])
    picked = Picked(reader, dict(zip(axes, map(int, indices), strict=True)))
    return picked, stated.replace(POSITION, "")


def unweave(stored: Stored, planes: int | None, channels: int | None, idle: int = 0) -> Stored:
    """Sort a flat stack that cycles through channels, then planes, then `idle` unwanted planes."""
    inner = dict(zip(stored.stated[1:], stored.reader.shape[1:], strict=True))
    counts = {}
    for axis, name, count in ("z", "planes", planes), ("c", "channels", channels):
        if count is not None and inner.get(axis, count) != count:
            raise ValueError(f"{name} is {count}, but the file says that it has {inner[axis]}")
        if axis not in inner and (count or 1) > 1:
            counts[axis] = count or 1
    if not counts and not idle:
        return stored
    if stored.reader.ndim < 3 or stored.stated[0] in "yx" or "t" in inner:
        raise ValueError(f"planes and channels need a flat stack, not the axes {stored.stated!r}")
    pages, used = stored.reader.shape[0], math.prod(counts.values())
    period = used + idle * counts.get("c", 1)
    whole = (pages + period - used) // period
    if not whole:
        raise ValueError(f"its {pages} pages are fewer than the {used} of one time point")
    numbers = np.add.outer(period * np.arange(whole), np.arange(used))
    steps = dict(stored.steps)
    if "t" in steps:
        steps["t"] = Step(steps["t"].size * period, steps["t"].unit)
    unwoven = replace(
        stored,
        reader=Gathered(stored.reader, numbers.reshape(whole, *counts.values())),
        stated="t" + "".join(counts) + stored.stated[1:],
        steps=steps,
        fps=stored.fps and stored.fps / period,
        rgb=False if "c" in counts else stored.rgb,
    )
    if (left := pages - whole * period) > 0:
        note = f"leaving out the last {left} of {pages} pages: a whole time point has {used}"
        return unwoven.noting(note, "an unfinished time point")
    return unwoven
