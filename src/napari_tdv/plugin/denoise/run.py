"""What Run does, off the GUI thread: denoise a layer into memory, or into a file. No Qt."""

import math
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil
from dask.utils import format_bytes
from napari.layers import Image

from napari_tdv.io.common.formats import MOVIE_SUFFIXES, suffix_of
from napari_tdv.io.common.staging import check_target
from napari_tdv.io.opening import open_video
from napari_tdv.io.saving import save_video
from napari_tdv.pipeline.blocks.source import Progress, Video
from napari_tdv.plugin.layers.files import calibration, file_of, recording_layer, refuse_own_file
from napari_tdv.plugin.layers.video import (
    METADATA_KEY,
    LayerData,
    LayerVideo,
    plan_layer,
    result_layer,
)

if TYPE_CHECKING:
    from napari_tdv.pipeline.denoising import Plan


class Request:
    """A layer and keywords of `denoise`, planned once for the preview, Run and the copy buttons."""

    def __init__(self, source: Image, keywords: dict[str, Any]) -> None:
        self.source, self._keywords = source, keywords
        self._plan: Plan | None = None
        self._planning = threading.Lock()

    def plan(self, strength: float, progress: Progress) -> "Plan":
        """Return the plan, making it unless another job has."""
        with self._planning:
            if self._plan is None:
                self._plan = plan_layer(self.source, **self._keywords, progress=progress)
        return self._plan.with_strength(strength)

    def record(self, strength: float, target: Path | None, progress: Progress) -> dict[str, Any]:
        """Return the record that the result would carry, without denoising."""
        plan = self.plan(strength, progress)
        source_file = file_of(self.source, LayerVideo(plan.video, plan.layout))
        return {"settings": plan.keywords(), **_origin(self.source, source_file, target)}

    def run(
        self, strength: float, target: Path | None, overwrite: bool, progress: Progress
    ) -> "Outcome":
        """Denoise all of the layer, so that nothing is left to compute when it is shown."""
        source = self.source
        if target is not None:
            refuse_own_file(source, target)
            check_target(target, overwrite)
        plan = self.plan(strength, progress)
        video = LayerVideo(plan.video, plan.layout)
        source_file = file_of(source, video)
        if target is None:
            if not fits_in_memory(plan):
                raise MemoryError(
                    f"The result needs {format_bytes(result_bytes(plan))}, too much to keep in "
                    'memory. Choose a file for it with "Save to", under Advanced.'
                )
            return Outcome(source, source_file, plan, plan.compute(progress=progress))
        like = calibration(source, video, source_file)
        target = save_video(target, plan.lazy(), like=like, overwrite=overwrite, progress=progress)
        saved = recording_layer(open_video(target))
        return Outcome(source, source_file, plan, saved[0], saved, target)


@dataclass(frozen=True)
class Outcome:
    """A finished run."""

    source: Image
    source_file: Path | None
    plan: "Plan"
    data: Video
    saved: LayerData | None = None
    """The layer that the reader makes of the file, if the result went to one."""
    target: Path | None = None

    def layer(self) -> LayerData:
        """Return the result's layer, named and placed as its source is by now."""
        data, keywords, kind = result_layer(self.source, self.plan, self.data)
        record = keywords["metadata"][METADATA_KEY]
        record |= _origin(self.source, self.source_file, self.target)
        if self.saved is not None and self.target is not None:
            opened, axes = self.saved[1], self.source.ndim
            if data.shape[: data.ndim - opened["rgb"]] != self.plan.layout.shape[:axes]:
                keywords = opened | {"name": keywords["name"]}  # the format has axes of its own
            elif suffix_of(self.target) in MOVIE_SUFFIXES:  # a movie has its own range and colour
                keywords |= {"rgb": opened["rgb"], "contrast_limits": None}
            keywords["metadata"] = opened["metadata"] | {METADATA_KEY: record}
        return data, keywords, kind


def _origin(source: Image, source_file: Path | None, target: Path | None) -> dict[str, Any]:
    """Return what a result's record says of where its video came from, and where it went."""
    return {
        "source_layer": source.name,
        "multiscale": source.multiscale,
        "source_file": source_file and str(source_file),
        "target_file": target and str(target.absolute()),
    }


def result_bytes(plan: "Plan") -> int:
    """Return the size of the whole result, uncompressed."""
    return math.prod(plan.layout.shape) * plan.dtype.itemsize


def fits_in_memory(plan: "Plan") -> bool:
    """Say whether the result leaves half of the free memory for the solver and the viewer."""
    return result_bytes(plan) < psutil.virtual_memory().available / 2
