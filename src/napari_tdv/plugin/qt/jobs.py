"""Work off the GUI thread, with progress, Cancel, and errors as notifications."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from magicgui.widgets import Container, ProgressBar, PushButton
from psygnal import Signal
from qtpy.QtCore import QEvent, QEventLoop, QObject, QTimer
from qtpy.QtWidgets import QApplication, QDockWidget, QWidget

from napari_tdv.plugin.layers.notices import notify_error, notify_of_logged_warnings

Result = TypeVar("Result")

_POLL_MILLISECONDS = 10
_BAR_STEPS = 1000


class Cancelled(Exception):
    """Raised inside work that is no longer wanted."""


class Job:
    """What work on another thread is given, to report through. It never touches Qt."""

    def __init__(self) -> None:
        self.fraction = 0.0
        self.cancelled = threading.Event()
        self.calls: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self.awaited: Future[Any] | None = None

    def progress(self, fraction: float) -> None:
        """Record the fraction done, or raise Cancelled. Pass this as `progress=`."""
        self.check()
        self.fraction = fraction

    def post(self, function: Callable[..., object], *arguments: Any) -> None:
        """Have the GUI thread call `function(*arguments)`, or raise Cancelled."""
        self.check()
        self.calls.put(partial(function, *arguments))

    def check(self) -> None:
        """Raise Cancelled if the job was cancelled, or Python is exiting."""
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise Cancelled


class Runner:
    """Runs one job at a time on behalf of a widget. A new job cancels the one before.

    Closing the widget's dock or window cancels the job, and nothing of it is delivered after.
    """

    busy_changed = Signal(bool)
    progressed = Signal(float)

    def __init__(self, owner: QWidget) -> None:
        self._job: Job | None = None
        self._thread: threading.Thread | None = None
        self._timer = QTimer(owner)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._deliver)
        on_close(owner, self.cancel)
        notify_of_logged_warnings()

    @property
    def busy(self) -> bool:
        """Whether a job is under way whose result is still wanted."""
        return self._job is not None

    def start(
        self,
        work: Callable[[Job], Result],
        done: Callable[[Result], object],
        failed: Callable[[Exception], object] = notify_error,
    ) -> None:
        """Call `work(job)` on another thread, then `done(result)` or `failed(error)` on this."""
        self.cancel()
        job, earlier = Job(), self._thread

        def run() -> None:
            if earlier is not None:
                earlier.join()  # it may still be clearing away the file that this job will write
            try:
                job.check()
                job.calls.put(partial(self._finish, job, done, work(job)))
            except Exception as error:
                job.calls.put(partial(self._fail, job, failed, error))

        self._job = job
        self._thread = threading.Thread(target=run, name="napari-tdv job")
        self._thread.start()
        self._timer.start()
        self.busy_changed.emit(True)

    def wait(self) -> Any:
        """Keep the window alive until the job ends, and return what its `done` returns.

        An error is raised here, and not shown. So is Cancelled, if the job was stopped.
        """
        job = self._job
        assert job is not None
        job.awaited = Future()
        try:
            while job is self._job:
                QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
        except KeyboardInterrupt:
            self.cancel()
            raise
        if not job.awaited.done():
            raise Cancelled("The work was stopped before it was done.")
        return job.awaited.result()

    def cancel(self) -> None:
        """Stop the job at its next report, without waiting for it."""
        if self._job is not None:
            self._job.cancelled.set()
            self._stop()

    def _stop(self) -> None:
        self._job = None
        self._timer.stop()
        self.busy_changed.emit(False)

    def _finish(self, job: Job, done: Callable[[Any], object], result: Any) -> None:
        self._stop()
        try:
            returned = done(result)
        except Exception as error:
            (job.awaited.set_exception if job.awaited else notify_error)(error)
        else:
            if job.awaited:
                job.awaited.set_result(returned)

    def _fail(self, job: Job, failed: Callable[[Exception], object], error: Exception) -> None:
        self._stop()
        (job.awaited.set_exception if job.awaited else failed)(error)

    def _deliver(self) -> None:
        job = self._job
        if job is not None:
            self.progressed.emit(job.fraction)
            while job is self._job and not job.calls.empty():
                try:
                    job.calls.get()()
                except Exception as error:
                    notify_error(error)


class JobBar(Container):
    """A progress bar and a Cancel button, shown while its `runner` is busy."""

    def __init__(self) -> None:
        self.bar = ProgressBar(max=_BAR_STEPS, tooltip="How much of the work is done.")
        self.cancel_button = PushButton(text="Cancel", tooltip="Stop, and keep nothing.")
        super().__init__(
            widgets=[self.bar, self.cancel_button], layout="horizontal", labels=False, label=""
        )
        self.margins = (0, 0, 0, 0)
        self.runner = Runner(self.native)
        self.runner.busy_changed.connect(self._show_while)
        self.runner.progressed.connect(self._show_progress)
        self.cancel_button.clicked.connect(self.runner.cancel)
        self.hide()

    def _show_while(self, busy: bool) -> None:
        self.visible = busy

    def _show_progress(self, fraction: float) -> None:
        self.bar.value = round(_BAR_STEPS * min(max(fraction, 0), 1))


def on_close(widget: QWidget, callback: Callable[[], object]) -> None:
    """Call `callback` when the dock or the window that holds `widget` is closed."""
    _CloseWatcher(widget, callback)


class _CloseWatcher(QObject):
    """Watches a widget's ancestors, since Qt tells only the outermost that it is closing."""

    def __init__(self, widget: Any, callback: Callable[[], object]) -> None:
        super().__init__(widget)
        self._callback = callback
        self._watch(widget)

    def _watch(self, widget: QObject | None) -> None:
        while widget is not None:
            widget.installEventFilter(self)
            widget = widget.parent()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        moved = event.type() == QEvent.Type.ParentChange
        # Not Close, which the user may yet call off; nor a spontaneous Hide, which is minimising.
        hidden = event.type() == QEvent.Type.Hide and not event.spontaneous()
        # napari closes a dock by orphaning what it holds; the dock itself is born an orphan.
        if (moved or hidden) and watched.parent() is None and not isinstance(watched, QDockWidget):
            self._callback()
        if moved:
            self._watch(watched)
        return False
