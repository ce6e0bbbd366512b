import os
import subprocess
import sysconfig
import threading

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractButton,
    QApplication,
    QComboBox,
    QFileDialog,
    QLabel,
    QLineEdit,
    QSlider,
)

import napari_tdv as tdv
from napari_tdv.io.recipe import load_settings
from napari_tdv.plugin import demo
from napari_tdv.plugin.denoise import run as running

AWKWARD = """<b>it's "é" $HOME; %d \\n""" if os.name == "posix" else "it's é & %d"


class Gated:
    """A lazy video whose reads, off the GUI thread, wait until they are let through."""

    def __init__(self, video):
        self.video, self.shape, self.dtype, self.ndim = video, video.shape, video.dtype, video.ndim
        self.size, self.open = video.size, threading.Event()

    def __getitem__(self, index):
        if threading.current_thread() is not threading.main_thread():
            assert self.open.wait(120)
        return self.video[index]


def tooltip(control):
    return control is not None and (control.toolTip() or tooltip(control.parentWidget()))


def errors(notices):
    return [notice.message for notice in notices if notice.severity == "error"]


def test_the_demo_opens_the_widget_from_the_menus_and_runs(viewer, wait_until):
    layers_menu = viewer.window.layers_menu
    filters = next(a.menu() for a in layers_menu.actions() if a.text() == "Filter")
    filters.aboutToShow.emit()
    next(a for a in filters.actions() if "Denoise video" in a.text()).trigger()
    (widget,) = viewer.window.dock_widgets.values()
    viewer.window.remove_dock_widget("all")
    assert type(widget).__name__ == "DenoiseWidget"

    demo.start(viewer)
    wait_until(lambda: "Cells denoised" in viewer.layers)
    clean, noisy, result = (layer.data.astype(float) for layer in viewer.layers)
    assert np.std(result - clean) < 0.5 * np.std(noisy - clean)


def test_run_gives_what_a_script_does_and_reports_its_choices(viewer, widget, press, noisy, qtbot):
    source = viewer.add_image(noisy, scale=(2, 0.5, 0.5), blending="additive")
    widget.method.value, widget.strength.value = "paper", 1.25
    widget.advanced.fields["noise"].value = "1234.5"
    press(widget.run_button)
    keywords = {"method": "paper", "strength": 1.25, "noise": 1234.5}
    result = viewer.layers[-1]
    np.testing.assert_array_equal(result.data, tdv.denoise(noisy, **keywords))
    assert list(result.scale) == [2, 0.5, 0.5]
    assert widget.advanced.chosen.value == tdv.plan(noisy, **keywords).settings.summary()
    assert widget.estimate.value.endswith(" s, 90.00\N{NO-BREAK SPACE}kiB")

    assert (source.visible, result.visible) == (False, True)
    qtbot.keyClick(widget.run_button.native, Qt.Key.Key_N)
    assert (source.visible, result.visible) == (True, False)


def test_no_layer_unsuitable_layers_and_bad_settings_are_explained(
    viewer, widget, press, noisy, notices
):
    viewer.add_labels(noisy)
    press(widget.run_button)
    assert "Open a video" in widget.summary.value
    viewer.add_image(noisy > 0, name=AWKWARD)
    press(widget.run_button)
    assert "needs integers" in widget.summary.value
    widget.layer.value = viewer.add_image(noisy)
    for text in ("1,5", "-3"):
        widget.advanced.fields["rho"].value = text
        press(widget.run_button)
    expected = ["Open a video", "needs integers", "rho must be a number", "rho"]
    assert all(words in error for words, error in zip(expected, errors(notices), strict=True))
    assert len(viewer.layers) == 3

    for label in widget.native.findChildren(QLabel):
        assert "<b>" not in label.text() or label.textFormat() == Qt.TextFormat.PlainText
    for control in widget.native.findChildren((QAbstractButton, QComboBox, QLineEdit, QSlider)):
        assert tooltip(control), control


@pytest.mark.parametrize("event", ["renamed", "removed"])
def test_a_run_outlives_changes_to_its_source(viewer, widget, wait_until, noisy, notices, event):
    video = Gated(noisy)
    source = viewer.add_image(video, name="old")
    widget.run_button.native.click()
    assert not widget.run_button.enabled
    if event == "renamed":
        source.name = "new"
    else:
        viewer.layers.remove(source)
    video.open.set()
    wait_until(lambda: not widget.busy)
    assert viewer.layers[-1].name == f"{source.name} denoised"
    np.testing.assert_array_equal(viewer.layers[-1].data, tdv.denoise(noisy))
    assert not errors(notices)


@pytest.mark.parametrize("event", ["cancel", "window closed"])
def test_a_stopped_run_leaves_nothing(
    viewer, widget, wait_until, jobs_ended, noisy, notices, tmp_path, monkeypatch, event
):
    video = Gated(noisy)
    video.open.set()
    viewer.add_image(video)
    wait_until(lambda: not widget.busy)

    def save_slowly(*arguments, **keywords):
        video.open.clear()
        return tdv.save_video(*arguments, **keywords)

    monkeypatch.setattr(running, "save_video", save_slowly)
    widget.advanced.target.value = tmp_path / "clean.ome.zarr"
    widget.run_button.native.click()
    wait_until(lambda: list(tmp_path.iterdir()) or not widget.busy)
    assert widget.job_bar.runner.busy
    viewer.close() if event == "window closed" else widget.job_bar.cancel_button.native.click()
    video.open.set()
    jobs_ended()
    assert len(viewer.layers) == (event == "cancel")
    assert not list(tmp_path.iterdir())
    assert not errors(notices)


def test_a_result_too_large_for_memory_goes_to_a_file(
    viewer, widget, press, noisy, notices, tmp_path, monkeypatch
):
    monkeypatch.setattr(running, "result_bytes", lambda plan, region: 2**60)
    viewer.add_image(da.from_array(noisy), scale=(2, 0.5, 0.5), units=("s", "um", "um"))
    press(widget.run_button)
    assert "too large" in widget.estimate.value
    assert "Save to" in errors(notices)[0]

    widget.advanced.target.value = path = tmp_path / "clean.ome.tif"
    press(widget.run_button)
    saved = tdv.open_video(path)
    assert viewer.layers[1].data.name == saved.data.name
    assert saved.scale == (2, 0.5, 0.5)
    np.testing.assert_array_equal(saved.data, tdv.denoise(noisy))

    press(widget.run_button)
    assert "exists already" in errors(notices)[1]
    assert len(viewer.layers) == 2

    widget.advanced.target.value = tmp_path / "clean.mp4"
    press(widget.run_button)
    movie = viewer.layers[1]
    assert (movie.data.shape[:3], list(movie.scale)) == (noisy.shape, [2, 0.5, 0.5])
    assert movie.contrast_limits == [0, 255]


@pytest.mark.parametrize("method", ["fast", "best"])
def test_the_copied_python_and_command_give_the_result(
    viewer, widget, press, noisy, tmp_path, method
):
    channels = np.stack([noisy, 20 * noisy[::-1]], axis=1)
    path = tdv.save_video(tmp_path / f"{AWKWARD}.tif", channels, axes="tcyx")
    viewer.open(path, plugin="napari-tdv")
    widget.method.value, widget.strength.value = method, 1.3
    press(widget.run_button)
    result = viewer.layers[-1].data
    widget.strength.value = 0.5  # what is copied is the selected result, not the controls

    press(widget.repeating.python_button)
    exec(QApplication.clipboard().text(), names := {})
    np.testing.assert_array_equal(names["denoised"], result)

    press(widget.repeating.command_button)
    shell = ["sh", "-c"] if os.name == "posix" else ["powershell", "-Command"]
    search = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    command = [*shell, QApplication.clipboard().text()]
    subprocess.run(command, check=True, env=os.environ | {"PATH": search})
    (written,) = set(tmp_path.iterdir()) - {path}
    np.testing.assert_array_equal(tdv.open_video(written).data, result)


def test_settings_repeat_a_layer_that_has_no_file(
    viewer, widget, press, noisy, tmp_path, monkeypatch
):
    path = str(tmp_path / "settings.json")
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (path, ""))
    source = viewer.add_image(noisy, name=AWKWARD)
    widget.apply_settings(source, {"strength": 3.14159265, "dtype": "uint16", "chunk_frames": 5})
    expected = tdv.denoise(noisy, strength=3.14159265, dtype="uint16", chunk_frames=5)

    press(widget.repeating.python_button)
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_array_equal(names["denoised"], expected)

    press(widget.repeating.save_button)
    press(widget.advanced.reset_button)
    widget.strength.value = 1
    assert widget.keywords() == {"method": "fast", "strength": 1}
    press(widget.repeating.load_button)
    assert widget.keywords() == load_settings(path)
    press(widget.run_button)
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
