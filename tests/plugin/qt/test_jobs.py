import logging
import threading

import pytest
from magicgui.widgets import Container
from qtpy.QtCore import Qt

from napari_tdv.plugin.layers.notices import notify
from napari_tdv.plugin.qt.jobs import Cancelled, JobBar


@pytest.fixture
def docked(viewer):
    bar = JobBar()
    dock = viewer.window.add_dock_widget(Container(widgets=[bar]), name="jobs")
    return bar, dock


def until_cancelled(job):
    job.progress(0.25)
    assert job.cancelled.wait(60)
    return "too late"


def test_work_runs_off_the_gui_thread_and_reports_on_it(docked, wait_until):
    bar, _ = docked
    seen = []

    def note(value):
        seen.append((value, threading.current_thread() is threading.main_thread()))

    def work(job):
        job.post(note, "posted")
        return threading.current_thread() is threading.main_thread()

    bar.runner.start(work, note)
    assert bar.visible
    wait_until(lambda: not bar.runner.busy)
    assert seen == [("posted", True), (False, True)]
    assert not bar.visible


def test_waiting_returns_the_outcome_or_raises(docked, notices):
    runner = docked[0].runner
    runner.start(lambda job: 2, lambda two: two + 1)
    assert runner.wait() == 3
    for work, done in [(lambda job: 1 / 0, print), (lambda job: 0, lambda zero: 1 / zero)]:
        runner.start(work, done)
        with pytest.raises(ZeroDivisionError):
            runner.wait()
    runner.start(lambda job: job.post(runner.cancel), print)
    with pytest.raises(Cancelled):
        runner.wait()
    assert not notices


@pytest.mark.parametrize("how", ["button", "newer job", "dock closed", "window closed"])
def test_a_cancelled_job_stops_and_delivers_nothing(
    viewer, docked, wait_until, jobs_ended, notices, qtbot, how
):
    bar, dock = docked
    results = []
    bar.runner.start(until_cancelled, results.append)
    wait_until(lambda: bar.bar.value == 250)
    {
        "button": bar.cancel_button.native.click,
        "newer job": lambda: bar.runner.start(lambda job: "newer", results.append),
        "dock closed": dock.destroyOnClose,
        "window closed": viewer.close,
    }[how]()
    assert bar.runner.busy == (how == "newer job")
    jobs_ended()
    qtbot.wait(30)
    assert results == (["newer"] if how == "newer job" else [])
    assert not notices


def test_hiding_or_floating_the_dock_does_not_cancel(docked):
    bar, dock = docked
    bar.runner.start(until_cancelled, print)
    dock.hide()
    dock.show()
    dock.setFloating(True)
    dock.setFloating(False)
    assert bar.runner.busy


def test_errors_and_logged_warnings_become_notifications(docked, wait_until, notices):
    def work(job):
        logging.getLogger("napari_tdv.core").warning("Compiling")
        raise ValueError("rho is too small")

    docked[0].runner.start(work, print)
    wait_until(lambda: len(notices) == 2)
    assert {(str(notice.severity), notice.message) for notice in notices} == {
        ("info", "Compiling"),
        ("error", "rho is too small"),
    }


@pytest.mark.parametrize(
    "text", ["<b>cells</b>", "a <img src='x.png'>", "&lt;i>", "< b >", "a < b"]
)
def test_notifications_are_plain_text(text):
    shown = []
    notify(text, shown.append)
    assert not Qt.mightBeRichText(shown[0])
    assert shown[0].replace("\N{WORD JOINER}", "") == text
