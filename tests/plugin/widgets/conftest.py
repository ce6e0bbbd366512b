"""Ways to press the buttons of the widgets."""

import csv

import pytest
from matplotlib.image import imread
from qtpy.QtWidgets import (
    QFileDialog,
)


@pytest.fixture
def press(wait_until):
    """Press a widget's button, and wait for its job."""

    def press(widget, button):
        button.native.click()
        wait_until(lambda: not widget.runner.busy)

    return press


@pytest.fixture
def save(monkeypatch, tmp_path):
    """Press a Save button, answer its dialog, and return what the file holds."""

    def save(button, name):
        monkeypatch.setattr(QFileDialog, "exec", lambda _: 1)
        monkeypatch.setattr(QFileDialog, "selectedFiles", lambda _: [str(tmp_path / name)])
        button.native.click()
        if name.endswith(".png"):
            return imread(tmp_path / name)
        return list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))

    return save
