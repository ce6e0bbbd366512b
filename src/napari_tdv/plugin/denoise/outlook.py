"""What a run of the chosen layers will do, found out in the background."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dask.utils import format_bytes
from psygnal import Signal
from qtpy.QtWidgets import QWidget

from napari_tdv.core.kernels.regions import Region, volume
from napari_tdv.plugin.denoise import run, wording
from napari_tdv.plugin.denoise.run import Request
from napari_tdv.plugin.layers.video import METADATA_KEY
from napari_tdv.plugin.qt.jobs import Job, Runner

if TYPE_CHECKING:
    from napari_tdv.pipeline.denoising import Plan


class Outlook:
    """Plans some requests and times them, and puts what it knows so far into words."""

    learnt = Signal()
    """The plans, the times or an error have come."""

    def __init__(self, owner: QWidget) -> None:
        self.runner = Runner(owner)
        self.clear()

    def clear(self) -> None:
        """Forget everything, and stop."""
        self.runner.cancel()
        self.requests: Sequence[Request] = ()
        self.plans: Sequence[Plan] = ()
        self._seconds: Sequence[float] = ()
        self._error = ""

    def study(self, requests: Sequence[Request]) -> None:
        """Start planning."""

        def measure(job: Job) -> list[float]:
            plans = [request.plan(1, job.progress) for request in requests]
            job.post(self._on_plans, plans)
            return [plan.estimate_seconds() for plan in plans]

        self.requests = requests
        self.runner.start(measure, self._on_seconds, self.explain)
        self.learnt.emit()

    def explain(self, error: Exception) -> None:
        """Say why there is no plan."""
        self._error = str(error)
        self.learnt.emit()

    def summary(self, regions: Sequence[Region]) -> str:
        """Return what the videos are, their noise and what was found, given any regions to run."""
        lines = []
        for index, request in enumerate(self.requests):
            footage = request.footage
            name = f"{footage.layers[0].name}: " * (len(self.requests) > 1)
            lines.append(name + wording.describe_video(footage))
            if METADATA_KEY in footage.layers[0].metadata:
                lines.append("This is a result: it has been denoised already.")
            if regions and (part := wording.describe_part(footage.layer_layout, regions[index])):
                lines.append(f"Run takes only {', '.join(part)}.")
            if self.plans:
                plan = self.plans[index]
                lines += [wording.describe_noise(footage, plan), *(f"• {n}" for n in plan.notes)]
        waiting = "Measuring the noise…" * bool(self.requests and not self.plans)
        return "\n".join(filter(None, [*lines, self._error or waiting]))

    def estimate(self, regions: Sequence[Region]) -> str:
        """Return the time and the size to expect for a region of each video, once known."""
        if not self._seconds:
            return ""
        seconds, size = 0.0, 0
        for request, plan, whole_time, part in zip(
            self.requests, self.plans, self._seconds, regions, strict=True
        ):
            region = request.footage.video_region(part)
            seconds += whole_time * volume(region) / math.prod(plan.layout.shape)
            size += run.result_bytes(plan, region)
        advice = "" if run.fits_in_memory(size) else ": too large for memory"
        amount = format_bytes(size).replace(" ", "\N{NO-BREAK SPACE}")
        return f"About {wording.duration(seconds)}, {amount}{advice}"

    def _on_plans(self, plans: list["Plan"]) -> None:
        self.plans = plans
        self.learnt.emit()

    def _on_seconds(self, seconds: list[float]) -> None:
        self._seconds = seconds
        self.learnt.emit()
