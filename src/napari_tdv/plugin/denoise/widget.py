"""The widget "Denoise video"."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dask.utils import format_bytes
from magicgui.widgets import CheckBox, ComboBox, Container, FloatSlider
from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import Qt, QTimer

from napari_tdv.io.recipe import plain_keywords
from napari_tdv.keywords import METHODS
from napari_tdv.plugin.denoise.advanced import Advanced
from napari_tdv.plugin.denoise.before_after import FlipButton, show_after
from napari_tdv.plugin.denoise.preview import Preview
from napari_tdv.plugin.denoise.repeat import Record, Repeating
from napari_tdv.plugin.denoise.run import Outcome, Request, fits_in_memory, result_bytes
from napari_tdv.plugin.layers.video import unwrapped
from napari_tdv.plugin.qt.base import button, column, row
from napari_tdv.plugin.qt.controls import layer_choice, plain_label, scroll_inside
from napari_tdv.plugin.qt.jobs import Job, JobBar, Runner, on_close

if TYPE_CHECKING:
    from napari_tdv.pipeline.denoising import Plan

_NO_LAYER = "Open a video first: drop a file on the window, or try File > Open Sample."
_TYPING_MILLISECONDS = 250
_STRONGEST = 3.0


class DenoiseWidget(Container):
    """Denoises a layer, with a live preview."""

    def __init__(self, napari_viewer: Viewer) -> None:
        self._viewer = viewer = unwrapped(napari_viewer)
        self.layer = layer_choice(viewer, label="Layer", tooltip="The noisy video.")
        self.method = ComboBox(
            choices=METHODS,
            label="Method",
            tooltip="fast suits most videos.\nbest is slower, and keeps more texture."
            "\npaper is the published model, and rof its baseline with no directions.",
        )
        self.strength = FloatSlider(
            value=1.0,
            max=_STRONGEST,
            step=0.05,
            label="Strength",
            tooltip="1 is the automatic choice. More is smoother, and 0 changes nothing.",
        )
        self.strength.native.setToolTip(self.strength.tooltip)  # for its number too
        self.live = CheckBox(
            text="Preview", tooltip="Show what Run will give, for the part of the frame in view."
        )
        self.flip_button = FlipButton(viewer)
        self.run_button = button("Run", "Denoise the whole video.", self.run)
        self.estimate = plain_label(tooltip="How long Run should take, and the result's size.")
        self.job_bar = JobBar()
        self.status = plain_label(tooltip="The state of the preview.")
        self.summary = plain_label(tooltip="The noise that was found, and the settings chosen.")
        self.advanced = Advanced()
        self.repeating = Repeating(viewer, self._describe, self.set_keywords)
        super().__init__(labels=False)
        self._lay_out()

        self.preview = Preview(viewer, self.native)
        self._planner = Runner(self.native)
        self._strength = 1.0
        self._requested: Request | None = None
        self._plan: Plan | None = None
        self._watched: Image | None = None
        self._result: tuple[Image | None, Image | None] = (None, None)
        self._typing = QTimer(self.native)
        self._typing.setSingleShot(True)
        self._typing.timeout.connect(self._start_planning)
        self._connect()
        self._on_layer()

    @property
    def busy(self) -> bool:
        """Whether anything is still being measured, previewed or denoised."""
        runners = (self._planner, self.job_bar.runner, self.repeating.runner, self.preview)
        return self._typing.isActive() or any(runner.busy for runner in runners)

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of `denoise` that the controls set."""
        main = {"method": self.method.value, "strength": self._strength}
        return main | self.advanced.keywords()

    def apply_settings(self, layer: Image, keywords: dict[str, Any]) -> None:
        """Choose a layer, and set the controls to these keywords of `denoise`."""
        self.layer.value = unwrapped(layer)
        self.set_keywords(keywords)

    def set_keywords(self, keywords: dict[str, Any]) -> None:
        """Set the controls to these keywords of `denoise`, and all others to their defaults."""
        keywords = plain_keywords(keywords)
        method, strength = keywords.pop("method", METHODS[0]), keywords.pop("strength", 1.0)
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if not isinstance(strength, int | float) or not 0 <= strength <= 1000:
            raise ValueError(f"strength must be a number from 0 to 1000, not {strength!r}")
        self.method.value = method
        self.strength.max = max(_STRONGEST, math.ceil(strength))
        self.strength.value = self._strength = strength  # the slider keeps only six decimals
        self.advanced.set_keywords(keywords)

    def run(self) -> None:
        """Start denoising the whole layer."""
        request, strength = self._request(), self._strength
        target, overwrite = self.advanced.path, self.advanced.overwrite.value
        self.job_bar.runner.start(
            lambda job: request.run(strength, target, overwrite, job.progress), self._add_result
        )

    def reset_choices(self, *_: Any) -> None:
        """Bring the list of layers up to date. napari calls this."""
        self.layer.reset_choices()

    def _lay_out(self) -> None:
        self._body = column(
            [
                column([self.layer, self.method, self.strength], labels=True),
                row([self.live, self.flip_button]),
                row([self.run_button, self.estimate]),
                *(self.job_bar, self.summary, self.advanced, self.repeating),
            ]
        )
        self._body.native.layout().addStretch()
        scroll_inside(self, self._body)
        self.native.layout().addWidget(self.status.native)
        for box in (self.layer, self.method):  # with the focus, they would swallow the flip key
            box.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)

    def _connect(self) -> None:
        self.layer.changed.connect(self._on_layer)
        self.method.changed.connect(self._replan)
        self.advanced.edited.connect(lambda: self._replan_after(_TYPING_MILLISECONDS))
        self.strength.changed.connect(self._on_strength)
        self.live.changed.connect(self._show_plan)
        self.job_bar.runner.busy_changed.connect(self._on_running)
        self.preview.status_changed.connect(self._on_preview)
        self.preview.dismissed.connect(self._stop_preview)
        on_close(self.native, self._on_close)

    def _request(self) -> Request:
        if self.layer.value is None:
            raise ValueError(_NO_LAYER)
        self._requested = self._requested or Request(self.layer.value, self.keywords())
        return self._requested

    def _on_layer(self) -> None:
        for name in ("data", "axis_labels"):
            if self._watched is not None:
                self._watched.events[name].disconnect(self._replan)
            if self.layer.value is not None:
                self.layer.value.events[name].connect(self._replan)
        self._watched = self.layer.value
        self._replan()

    def _replan(self) -> None:
        self._replan_after(0)

    def _replan_after(self, milliseconds: int) -> None:
        self._planner.cancel()
        self._requested = self._plan = None
        self.estimate.value = ""
        self._show_plan()
        self._typing.start(milliseconds)

    def _start_planning(self) -> None:
        try:
            request = self._request()
        except ValueError as error:
            self._explain(error)
            return

        def measure(job: Job) -> float:
            plan = request.plan(1, job.progress)
            job.post(self._on_plan, plan)
            return plan.estimate_seconds()

        self.summary.value = "Measuring the noise…"
        self._planner.start(measure, self._show_estimate, self._explain)

    def _explain(self, error: Exception) -> None:
        self.summary.value = str(error)

    def _on_plan(self, plan: "Plan") -> None:
        self._plan = plan
        self._show_plan()

    def _on_strength(self, strength: float) -> None:
        self._strength = round(strength, 2)  # as the slider's label shows it
        self._show_plan()

    def _show_plan(self) -> None:
        plan = self._plan and self._plan.with_strength(self._strength)
        if plan is not None:
            self.summary.value = plan.settings.summary()
        self.preview.follow(self.layer.value if self.live.value else None, plan)

    def _show_estimate(self, seconds: float) -> None:
        assert self._plan is not None
        advice = "" if fits_in_memory(self._plan) else ": too large for memory"
        size = format_bytes(result_bytes(self._plan)).replace(" ", "\N{NO-BREAK SPACE}")
        self.estimate.value = f"About {_duration(seconds)}, {size}{advice}"

    def _on_preview(self, status: str) -> None:
        self.status.value = status
        pairs = [(self.layer.value, self.preview.layer), self._result]
        shown = [pair for pair in pairs if all(layer in self._viewer.layers for layer in pair)]
        self.flip_button.compare(*shown[0]) if shown else self.flip_button.forget()

    def _stop_preview(self) -> None:
        self.live.value = False

    def _on_running(self, running: bool) -> None:
        self.run_button.enabled = not running

    def _add_result(self, outcome: Outcome) -> None:
        self._stop_preview()
        self.preview.close()
        result = self._viewer.add_layer(Layer.create(*outcome.layer()))
        show_after(outcome.source, result, True)
        self._result = outcome.source, result
        self._on_preview("")

    def _describe(self) -> Callable[[Job], Record]:
        request, strength, target = self._request(), self._strength, self.advanced.path
        return lambda job: request.record(strength, target, job.progress)

    def _on_close(self) -> None:
        self._typing.stop()
        self._stop_preview()
        self.preview.close()


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
