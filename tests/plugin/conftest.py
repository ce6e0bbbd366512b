"""A real viewer, and ways to wait on its widgets."""

import gc
import threading
from importlib.metadata import version

import numpy as np
import pytest

PATIENCE = 180_000
"""Milliseconds. The first job of a fresh install compiles the kernels."""


@pytest.fixture
def viewer(make_napari_viewer):
    """A shown viewer. The jobs that it started have ended before the next test begins."""
    gc.collect()
    gc.freeze()  # napari collects at each change of its layers, and would go through all of numba
    shown = make_napari_viewer(show=True)
    yield shown
    if hasattr(shown.window, "_qt_window"):
        shown.window.remove_dock_widget("all")
    join_jobs()


@pytest.fixture
def open_widget(viewer):
    """Dock one of the plugin's widgets by its name in the menu, and return it."""
    return lambda name: viewer.window.add_plugin_dock_widget("napari-tdv", name)[1]


@pytest.fixture
def wait_until(qtbot):
    """Run the event loop until a condition holds."""
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)


@pytest.fixture
def jobs_ended(wait_until):
    """Run the event loop until no job's thread is left, cancelled ones included."""
    return lambda: wait_until(lambda: not job_threads())


@pytest.fixture
def notices():
    """The notifications that napari is asked to show, as they come."""
    from napari.utils.notifications import notification_manager

    received = []

    def receive(notification):
        received.append(notification)

    notification_manager.notification_ready.connect(receive)
    yield received
    notification_manager.notification_ready.disconnect(receive)


@pytest.fixture
def milli():
    """What a layer's scale becomes in units a thousand times smaller. 0.6 ignores units."""
    return 1 if version("napari").startswith("0.6.") else 1000


@pytest.fixture
def noisy():
    """Stripes that drift, under noise of 10."""
    t, y, x = np.ogrid[:12, :40, :48]
    clean = 500 + 60 * np.sin((x + 0.5 * y - t) / 4)
    return np.random.default_rng(0).normal(clean, 10).round().astype(np.uint16)


@pytest.fixture
def oblique():
    """Keywords that give a (t, y, x) layer every kind of transform."""
    return {
        "scale": (2, 0.5, 0.25),
        "translate": (4, -7, 3),
        "rotate": 20,
        "shear": (0, 0, 0.1),
        "affine": [[1, 0, 0, 2], [0, 1.5, 0, 1], [0, 0, 1, -2], [0, 0, 0, 1]],
        "units": ("s", "um", "um"),
        "axis_labels": ("t", "y", "x"),
    }


def job_threads():
    return [thread for thread in threading.enumerate() if thread.name == "napari-tdv job"]


def join_jobs():
    for thread in job_threads():
        thread.join(PATIENCE / 1000)
        assert not thread.is_alive(), "a job outlived its widget"
