"""The "Denoise video" widget, docked, and ways to wait on it."""

import pytest


@pytest.fixture
def widget(open_widget):
    return open_widget("Denoise video")


@pytest.fixture
def settle(widget, wait_until):
    """Wait until the widget has nothing left to do."""
    return lambda: wait_until(lambda: not widget.busy)


@pytest.fixture
def press(settle):
    """Click a button, and wait for all that follows."""

    def click(button):
        button.native.click()
        settle()

    return click
