"""Running the finders, one after another, each on what the last has evened out."""

import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_tdv.core.kernels.regions import Region
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.source import Video
from napari_tdv.pipeline.findings import mosaic
from napari_tdv.pipeline.findings.evidence import Evidence, Finding
from napari_tdv.pipeline.findings.view import Solve, Source, View
from napari_tdv.pipeline.planning.request import Request
from napari_tdv.pipeline.planning.settings import Settings

FINDERS: dict[str, Callable[[Evidence], Finding | None]] = {
    "mosaic": mosaic.find,
}
"""In the order in which they look."""


@dataclass(frozen=True, eq=False)
class Evened(Source):
    """The video that is denoised: the user's, behind a view for each finding that needs one."""

    views: tuple[View, ...] = ()
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def restore(self, box: Region, solve: Solve) -> np.ndarray:
        """Return a box of the user's result, given a function for a box of this video's."""
        for view in reversed(self.views):
            solve = functools.partial(view.restore, solve=solve)
        return solve(box)

    def described(self, settings: Settings, request: Request) -> Settings:
        """Return this video's settings as those of the user's, with what was found."""
        return replace(
            settings,
            layout=self.views[0].source.layout if self.views else self.layout,
            notes=self.notes + settings.notes,
            findings=self.names,
            defects=request.defects,
        )

    def arrange(self, other: Video) -> Video:
        """Return a copy of the user's video with its frames and pixels in this one's order."""
        for view in self.views:
            if view.rearranges:
                other = replace(view, source=Source(other, view.source.layout))
        return other


def survey(
    video: Video, layout: Layout, request: Request, poll: Callable[[], object]
) -> tuple[Evened, Evidence]:
    """Look for all that the request allows. Return the evened video, and what is known of it."""
    evened = Evened(video, layout)
    evidence = Evidence(evened, request.defects == "remove", poll)
    for name, find in FINDERS.items():
        poll()
        if not request.looks_for(name) or (found := find(evidence)) is None:
            continue
        evened = replace(evened, notes=evened.notes + said(found.note, found.urgent))
        if view := found.view:
            views, names = (*evened.views, view), (*evened.names, name)
            evened = Evened(view, view.layout, views, names, evened.notes)
            evidence = replace(evidence, source=evened)
    return evened, evidence


def said(note: str, urgent: bool) -> tuple[str, ...]:
    """Return a note, if there is one, and warn of it if the user has to act."""
    if note and urgent:
        logging.getLogger("napari_tdv").warning("%s", note)
    return (note,) if note else ()
