"""What all tests share: a display, repeatable examples, and no use of the user's settings."""

import os
import shutil
import sys

import pytest
from hypothesis import settings

os.environ["NAPARI_CONFIG"] = ""  # the viewer fixture resets whichever settings it finds

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def has_display():
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def pytest_configure(config):
    """Start Xvfb where there is no display. Workers of pytest-xdist inherit it."""
    if not has_display() and shutil.which("Xvfb"):
        from pyvirtualdisplay import Display

        screen = Display(size=(1366, 768), color_depth=24, extra_args=["-noreset"])
        config.add_cleanup(screen.start().stop)


@pytest.fixture(scope="session")
def qapp_args():
    """Fail the tests that need a window, where Qt would abort the whole run."""
    if not has_display():
        pytest.fail("There is no display and no Xvfb: `python run.py test` installs it.")
    return ["napari-tdv-tests"]
