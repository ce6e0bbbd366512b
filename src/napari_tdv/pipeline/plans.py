"""`Plan`: a video and its stages, from which any part of the result can be computed."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_tdv import __version__
from napari_tdv.core.kernels.regions import Region
from napari_tdv.pipeline import released
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.blockwise import Blockwise
from napari_tdv.pipeline.blocks.budget import default_budget
from napari_tdv.pipeline.blocks.source import Progress, Video, dtype_of, reader_of, reading_seconds
from napari_tdv.pipeline.blocks.tiling import Tiling
from napari_tdv.pipeline.blocks.view import Source
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.duration import solving_seconds
from napari_tdv.pipeline.planning.request import Request, check_number
from napari_tdv.pipeline.planning.settings import Settings
from napari_tdv.pipeline.running import Restored, Staged, halo_of, tile_bytes
from napari_tdv.pipeline.stage import Stage
from napari_tdv.pipeline.stages.across_z import likeness

_PREVIEW_OVERLAP = 0.45
_CITATION = (
    "TDV is from S. Parisotto and C.-B. Schönlieb, Total Directional Variation for Video "
    "Denoising (2019), arXiv:1812.05063."
)


def settings_of(draft: Draft) -> Settings:
    """Return the settings of a draft whose stages have all been fitted."""
    recipe = tuple({"name": stage.name, **stage.fitted()} for stage in draft.stages)
    settings = replace(draft.settings, notes=tuple(draft.notes), recipe=recipe)
    return released.with_findings(settings, draft.request)


@dataclass(frozen=True, eq=False)
class Plan:
    """A video, and how to denoise it. Any part of the result can be computed on its own.

    `plan` makes one.

    Attributes
    ----------
    video : array
        The video that was given.
    stages : tuple
        The stages that will run, in order. Each has a `name`, and a `describe()` that says what it
        does.
    settings
        With the `noise`, and a `summary()` of that and of the solver's parameters.
    shares : tuple of float
        How many times `memory` the job may use, and how many of those were free.
    """

    video: Video
    stages: tuple[Stage, ...]
    settings: Settings
    dtype: np.dtype
    chunk_frames: int | None
    memory: int
    cores: int
    shares: tuple[float, float]
    request: Request = field(repr=False)

    @property
    def layout(self) -> Layout:
        """The video's axes."""
        return self.settings.layout

    @property
    def notes(self) -> tuple[str, ...]:
        """Plain sentences on what was found, and what is done about it."""
        return self.settings.notes

    @functools.cached_property
    def planes_alike(self) -> bool:
        """Whether neighbouring z-planes are alike, so that `across_z` is likely to help."""
        given, stages = Source(self.video, self.layout), list(self.stages)
        draft = Draft(given, self.request, lambda: None, self.dtype, self.memory, stages)
        draft.settings = self.settings
        return likeness.planes_alike(draft)

    @property
    def chunks_at_once(self) -> int:
        """How many chunks of the result may be computed side by side."""
        return self._result.tiling.chunks_at_once

    def compute(self, region: Region | None = None, progress: Progress | None = None) -> np.ndarray:
        """Return the result, or a region of it given as a slice for each axis."""
        return self._result.compute(region, progress)

    def lazy(self, progress: Progress | None = None) -> Any:
        """Return the result as a dask array."""
        # Only a dask array says what it holds without being read.
        name = self.video.name if hasattr(self.video, "dask") else None
        return self._result.lazy(self, progress, name and (name, self.request, self.keywords()))

    def keywords(self) -> dict[str, Any]:
        """Return the keywords with which `denoise` repeats the result. They are valid JSON."""
        sizes = {"chunk_frames": self.chunk_frames} if self.chunk_frames else {}
        if self.memory != default_budget(self.layout):
            sizes["memory"] = self.memory
        return {**self.settings.keywords(), "dtype": self.dtype.name, **sizes}

    def describe(self) -> str:
        """Return a paragraph for a paper's methods: the version, the stages, and what to cite."""
        first = (
            f"The video was denoised with napari-tdv {__version__} "
            f"(method {self.settings.method}, strength {self.settings.strength:g})."
        )
        return " ".join([first, *(stage.describe() for stage in self.stages), _CITATION])

    def with_strength(self, strength: float) -> "Plan":
        """Return the plan that `plan` would make with another strength."""
        strength = check_number("strength", strength, zero=True)
        changed = self._changed(strength=strength)
        return replace(changed, settings=replace(changed.settings, strength=strength))

    def preview(self, region: Region, progress: Progress | None = None) -> np.ndarray:
        """Return a region sooner than `compute`, by solving less of what lies around it.

        It differs by under 0.05 of the noise level RMS. "best" forms other groups in a region
        than in the whole, so that it differs by up to 0.1, but is as clean.
        """
        return self._changed(overlap=_PREVIEW_OVERLAP).compute(region, progress)

    def must_learn(self, region: Region) -> bool:
        """Return whether a preview must first study a long stretch, which takes a while."""
        work = self._changed(overlap=_PREVIEW_OVERLAP)._staged
        piece = {axis: slice(0, work.layout.size(axis)) for axis in work.layout.axes}
        for axis, part, length in zip(self.layout.axes, region, self.layout.shape, strict=True):
            (start, stop, _), size = part.indices(length), work.layout.size(axis)
            more = sum(stage.planes for stage in self.stages) if axis == "z" else 0
            start, stop = max(start - more, 0), min(stop + more, length)
            piece[axis] = slice(start * size // length, math.ceil(stop * size / length))
        return not work.is_ready(piece)

    def without_learning(self) -> "Plan":
        """Return the plan less its stages that study long stretches, for a first look."""
        quick = tuple(stage for stage in self.stages if stage.view or not stage.held_bytes)
        return replace(self, stages=quick)

    def estimate_seconds(self) -> float:
        """Return about how long the whole video will take to read and solve, by timing a little."""
        slowdown = math.prod(stage.slowdown(self._work) for stage in self.stages)
        reading = reading_seconds(self.video, self.layout)
        return slowdown * solving_seconds(self._staged) + reading

    def _changed(self, **changes: Any) -> "Plan":
        groups = tuple((channels, replace(p, **changes)) for channels, p in self.settings.groups)
        return replace(self, settings=replace(self.settings, groups=groups))

    @functools.cached_property
    def _source(self) -> Source:
        return Source(self.video, self.layout).behind([s.view for s in self.stages if s.view])

    @functools.cached_property
    def _staged(self) -> Staged:
        """The work on tiles."""
        source, groups = self._source, self.settings.groups
        corrected = not all(view.is_rare for view in source.views)
        dtype = np.result_type(self.dtype, np.float32) if corrected else self.dtype
        solved = [group for group in groups if group[1].changes_anything]
        memory = self.memory - sum(stage.held_bytes for stage in self.stages)
        budget = memory if self.chunk_frames else min(memory, default_budget(self.layout))
        shares, free = (share * memory / budget for share in self.shares)
        # Views read a few frames at a time, and a movie would seek between two chunks' reads.
        in_turn = corrected and hasattr(reader_of(self.video), "seeks_slowly")
        needs = halo_of(self.stages, solved), functools.partial(tile_bytes, self.stages, solved)
        tiling = Tiling(*needs, budget, self.cores, shares, free, in_turn)
        given = dtype_of(source.video if corrected else self.video)
        value_bytes = (given.itemsize, dtype.itemsize * (1 + corrected))
        chunk = tiling.chunk_shape(source.layout, value_bytes, self.chunk_frames)
        work = (source.video, source.layout, (), tiling, chunk, dtype)
        return Staged(*work, stages=self.stages, chosen=groups)

    @functools.cached_property
    def _work(self) -> Blockwise:
        """The work on chunks."""
        work: Blockwise = self._staged
        for stage in self.stages:
            work = stage.around(work, self.settings, self.chunk_frames)
        return work

    @functools.cached_property
    def _result(self) -> Blockwise:
        """The work, with the views undone."""
        work, chunk = self._work, self._work.chunk
        if not self._source.views:
            return work
        for view in reversed(self._source.views):
            chunk = view.source_chunk(chunk)
        idle = [channels for channels, p in self.settings.groups if not p.changes_anything]
        outer = (self.video, self.layout, (), work.tiling, chunk, self.dtype)
        return Restored(*outer, inner=work, untouched=idle)
