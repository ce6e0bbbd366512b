"""How the scene moves around the windows of the trial, and what the user should know of that."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_tdv.core.kernels.regions import within
from napari_tdv.core.lowrank.reference import less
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
    warps: list[Warp] = field(default_factory=list)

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
        source, noise, tasks, read = self.draft.source, chosen.noise.less(chosen.centre), [], []
        for window in windows:
            own = (window.region[0], channels, *window.region[1:])
            wide = source.widened(own, 0, 2 * SPACING)
            values = source.read_in_slabs(wide, self.draft.poll)
            read.append(replace(window, read=values[within(own, wide)].copy))
            tasks += [
                functools.partial(
                    register_takes, less(plane, centre), within(wide, own)[Y:], noise.channel(c)
                )
                for c, (plane, centre) in enumerate(zip(values[0], chosen.centre, strict=True))
            ]
        found, count = run_all(tasks, lambda _: self.draft.poll()), len(chosen.centre)
        self.warps += [warp for takes in found for _, warp in takes if warp]
        return [(window, found[count * n : count * (n + 1)]) for n, window in enumerate(read)]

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
