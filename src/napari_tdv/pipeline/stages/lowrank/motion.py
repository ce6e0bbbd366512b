"""How the scene moves around the windows of the trial, and what the user should know of that."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_tdv.core.kernels.missing import less
from napari_tdv.core.kernels.regions import within
from napari_tdv.core.lowrank.registration import LEAST_SHIFT, SPACING, Takes, register_takes
from napari_tdv.core.lowrank.warp import Warp
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.pipeline.blocks.view import Y
from napari_tdv.pipeline.blocks.workers import run_all
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.planning.windows import Window


@dataclass
class Motion:
    """Registers each window with its surroundings, as the run will: alone, it shows too little.

    The windows come with the most change first, so if two are still, no more are read.
    """

    draft: Draft
    _found: dict[str, list[Takes]] = field(default_factory=dict)

    @property
    def warps(self) -> list[Warp]:
        """All that have been found."""
        return [w for found in self._found.values() for takes in found for _, w in takes if w]

    def around(
        self, windows: Sequence[Window], channels: slice, chosen: Parameters
    ) -> list[tuple[Window, list[Takes]]]:
        """Return each window, with each channel's takes in its coordinates if they were sought."""
        first = self._registered(windows[:2], channels, chosen)
        if not self.warps:
            return first + [(window, []) for window in windows[2:]]
        return first + self._registered(windows[2:], channels, chosen)

    def _registered(
        self, windows: Sequence[Window], channels: slice, chosen: Parameters
    ) -> list[tuple[Window, list[Takes]]]:
        source, boxes, read, tasks = self.draft.source, [], [], {}
        for window in windows:
            own = (window.region[0], channels, *window.region[1:])
            wide = (*own[:Y], *map(_surroundings, own[Y:], source.size[Y:]))
            boxes.append((key := repr(wide), [part.start for part in own[Y:]]))
            if key in self._found or (key, 0) in tasks:  # those of a small frame are all the same
                read.append(window)
                continue
            values = source.read_in_slabs(wide, self.draft.poll)
            read.append(replace(window, read=values[within(own, wide)].copy))
            for c, centre in enumerate(chosen.centre):
                given = less(values[0, c], centre), wide[Y:], chosen.centred_noise(c)
                tasks[key, c] = functools.partial(register_takes, *given)
        found = run_all(list(tasks.values()), lambda _: self.draft.poll())
        for (key, _), takes in zip(tasks, found, strict=True):
            self._found.setdefault(key, []).append(takes)
        return [
            (window, [[(t, w and w.seen_from(origin)) for t, w in c] for c in self._found[key]])
            for window, (key, origin) in zip(read, boxes, strict=True)
        ]

    def mention(self, matters: bool) -> None:
        """Note an offset between lines and, if it `matters`, motion that is too rough to follow."""
        if not self.warps:
            return
        if offset := np.median([warp.line_offset for warp in self.warps]):
            self.draft.note(
                f"Every other line is offset by {abs(offset):.1f} pixels, as in a bidirectional "
                "scan. The result keeps that offset."
            )
        if matters and np.median([warp.roughness for warp in self.warps]) > LEAST_SHIFT:
            pixels = np.median([warp.shifts.std() for warp in self.warps])
            self.draft.note(
                f"The scene moves by about {pixels:.1f} pixels, too unevenly to be followed in "
                "full, so the result is noisier than a steady scene's would be."
            )


def _surroundings(part: slice, length: int) -> slice:
    """Return a part of an axis with two knots more on each side, moved to lie within the axis."""
    size = min(part.stop - part.start + 4 * SPACING, length)
    start = min(max(part.start - 2 * SPACING, 0), length - size)
    return slice(start, start + size)
