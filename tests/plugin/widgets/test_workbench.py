"""The "Direction fields", "Tune parameters" and "Check result" widgets, in a real viewer."""

import csv
import threading

import numpy as np
import pytest
from magicgui.widgets import Container
from matplotlib.image import imread
from napari.layers import Layer
from napari.settings import get_settings
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QFileDialog,
    QLineEdit,
    QListWidget,
)

import napari_tdv as tdv
from napari_tdv.analysis.metrics import frame_scores

T, Y, X = np.indices((10, 32, 40))
CLEAN = (100 + 50 * np.sin(0.3 * X + 0.2 * Y - 0.15 * T)).astype(np.float32)
NOISY = CLEAN + np.random.default_rng(0).normal(0, 10, CLEAN.shape).astype(np.float32)
HALVED = (CLEAN + NOISY) / 2
PLACE = {"scale": (2, 0.5, 0.5), "translate": (10, 3, 4), "units": ("s", "um", "um")}
BUTTONS = {
    "Direction fields": ["run_button", "measure_button"],
    "Tune parameters": ["run_button"],
    "Check result": ["trace_button", "noise_button", "removed_button", "scores_button"],
}


class Held:
    """A lazy video whose reads on other threads wait until they are released."""

    shape, dtype, ndim, size = NOISY.shape, NOISY.dtype, 3, NOISY.size

    def __init__(self):
        self.reached, self.released = threading.Event(), threading.Event()

    def __getitem__(self, index):
        if threading.current_thread() is not threading.main_thread():
            self.reached.set()
            self.released.wait(60)
        return NOISY[index]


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


def has_outcome(widget, viewer):
    if hasattr(widget, "trace_plot"):
        return widget.trace_plot.chart is not None
    return widget.apply_button.enabled if hasattr(widget, "trials") else len(viewer.layers) > 1


@pytest.mark.parametrize("name", BUTTONS)
def test_controls_explain_themselves_and_refuse_unfit_layers(name, viewer, open_widget, notices):
    widget = open_widget(name)
    assert isinstance(widget, Container)
    kinds = (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QListWidget)
    controls = [c for c in widget.native.findChildren(kinds) if hasattr(c, "_magic_widget")]
    assert len(controls) > 7
    assert [control for control in controls if len(control.toolTip()) < 15] == []

    for complaint in ("Open a video first", "needs a time axis"):
        for button in BUTTONS[name]:
            getattr(widget, button).native.click()
            assert complaint in notices.pop().message
            assert not widget.runner.busy
        viewer.add_image(NOISY[0])


@pytest.mark.parametrize("name", BUTTONS)
def test_a_run_can_be_interrupted(name, viewer, open_widget, wait_until, jobs_ended, notices):
    widget = open_widget(name)
    wait_until(lambda: widget.visible)

    def interrupt(action):
        video = Held()
        layer = viewer.add_image(video, name="held", contrast_limits=(0, 200))
        widget.source.value = layer
        getattr(widget, BUTTONS[name][0]).native.click()
        wait_until(video.reached.is_set)
        was_shown = widget.job_bar.visible
        action(layer)
        video.released.set()
        assert was_shown
        wait_until(lambda: not widget.runner.busy)
        jobs_ended()
        QApplication.processEvents()

    interrupt(lambda _: widget.job_bar.cancel_button.native.click())
    assert not has_outcome(widget, viewer)
    viewer.layers.clear()
    assert not notices

    interrupt(viewer.layers.remove)
    assert not viewer.layers
    assert not has_outcome(widget, viewer)
    assert "'held' was removed" in notices.pop().message

    interrupt(lambda layer: setattr(layer, "name", "renamed"))
    assert has_outcome(widget, viewer)
    assert all(layer.name.endswith("renamed") for layer in viewer.layers)
    viewer.layers.clear()

    interrupt(lambda _: viewer.close())
    assert not viewer.layers
    assert not notices


def test_samples_open(viewer):
    for key, shape in {
        "franke": (120, 120, 120),
        "franke_colour": (120, 120, 120, 3),
        "cells": (48, 192, 256),
    }.items():
        viewer.layers.clear()
        clean, noisy = viewer.open_sample("napari-tdv", key)
        assert clean.data.shape == noisy.data.shape == shape
        assert viewer.layers.selection.active is noisy
        assert noisy.data.std() > clean.data.std()


def test_directions_draw_replace_and_measure(viewer, open_widget, press, save, notices):
    source = viewer.add_image(NOISY, name="waves", **PLACE)
    widget = open_widget("Direction fields")
    press(widget, widget.run_button)
    for layer, expected in zip(viewer.layers[1:], tdv.direction_layers(source), strict=True):
        np.testing.assert_array_equal(layer.data, expected[0])

    for box in widget.kinds.values():
        box.value = True
    widget.planes["xt"].value = widget.planes["yt"].value = False
    press(widget, widget.run_button)
    kinds = ["xy confidence", "orientation", "e2 xy streamlines", "e2 xy", "motion (µm/s)"]
    assert [layer.name for layer in viewer.layers[1:]] == [f"{kind}: waves" for kind in kinds]
    assert widget.source.value is source
    assert widget.key.figure.axes[0].images

    widget.regions.value = viewer.add_labels(1 + (X[0] >= 20), scale=(0.5, 0.5), units="um")
    press(widget, widget.measure_button)
    rows = save(widget.results.csv_button, "table.csv")
    assert [row["label"] for row in rows] == ["1", "2"] * 10
    assert float(rows[10]["orientation (deg)"]) == pytest.approx(56.3, abs=3)
    assert float(rows[10]["speed (µm/s)"]) == pytest.approx(0.416 / 4, rel=0.2)
    table = widget.results.view
    assert table.model().index(15, 0).data() == "7"
    table.clicked.emit(table.model().index(15, 0))
    assert viewer.dims.point[0] == 10 + 2 * 7
    assert not notices


@pytest.mark.parametrize("with_clean", [False, True])
def test_tuning_is_drawn_and_applied(with_clean, viewer, open_widget, press, save, notices):
    clean, source = viewer.add_image(CLEAN), viewer.add_image(NOISY)
    widget = open_widget("Tune parameters")
    widget.clean.value = clean if with_clean else None
    press(widget, widget.run_button)
    expected = tdv.tune(NOISY, reference=CLEAN if with_clean else None)
    rows = save(widget.plot.csv_button, "search.csv")
    score = "PSNR (dB)" if with_clean else "Estimated PSNR (dB)"
    assert [float(row[score]) for row in rows] == pytest.approx([t.psnr for t in expected.trials])

    widget.apply_button.native.click()
    denoise = open_widget("Denoise video")
    press(denoise.job_bar, denoise.run_button)
    assert viewer.layers[-1].name == f"{source.name} denoised"
    np.testing.assert_array_equal(viewer.layers[-1].data, tdv.denoise(NOISY, **expected.settings))
    assert not notices


def test_checks_agree_with_the_data(viewer, open_widget, press, save, notices):
    clean = viewer.add_image(CLEAN, name="clean", **PLACE)
    source = viewer.add_image(NOISY, name="=$a^$", **PLACE)
    other = viewer.add_image(HALVED, name="other", **PLACE)
    widget = open_widget("Check result")
    result = viewer.add_layer(Layer.create(*tdv.denoise_layer(source)))
    assert (widget.source.value, widget.result.value) == (source, result)

    press(widget, widget.removed_button)
    removed = viewer.layers[-1]
    np.testing.assert_allclose(removed.data, NOISY - result.data)
    np.testing.assert_allclose(removed.extent.world, source.extent.world)

    press(widget, widget.noise_button)
    fit = [float(row["fitted variance"]) for row in save(widget.noise_plot.csv_button, "n.csv")]
    assert np.median(fit) == pytest.approx(100, rel=0.25)

    press(widget, widget.scores_button)
    assert "Choose the clean layer" in notices.pop().message
    widget.clean.value, widget.others.value = clean, [other]
    press(widget, widget.scores_button)
    rows = save(widget.scores_plot.csv_button, "scores.csv")
    assert [row["video"] for row in rows[::10]] == ["'=$a^$", "'=$a^$ denoised", "other"]
    expected = frame_scores(CLEAN, {"": HALVED})[""].ssim
    assert [float(row["SSIM"]) for row in rows[20:]] == pytest.approx(expected)
    assert save(widget.scores_plot.png_button, "scores.png").std() > 0

    widget.result.value = viewer.add_image(NOISY[:5], name="short", **PLACE)
    press(widget, widget.removed_button)
    assert "'short' has shape (5, 32, 40)" in notices.pop().message
    assert not notices


def test_intensity_is_measured_where_it_is_marked(viewer, open_widget, press, wait_until, notices):
    source = viewer.add_image(NOISY, **PLACE)
    widget = open_widget("Check result")
    widget.tabs.setCurrentIndex(2)
    wait_until(lambda: widget.trace_plot.visible)
    widget.pick_button.native.click()
    points = viewer.layers.selection.active
    points.add(points.world_to_data(source.data_to_world((0, 7, 9))))
    wait_until(lambda: widget.trace_plot.chart)
    np.testing.assert_allclose(widget.trace_plot.chart.table["mean intensity"], NOISY[:, 7, 9])

    get_settings().experimental.triangulation_backend = "Pure Python"  # nothing to compile
    in_nanometres = {"scale": (500, 500), "translate": (3000, 4000), "units": ("nm", "nm")}
    box = [[1.5, 3.5], [1.5, 20.5], [18.5, 20.5], [18.5, 3.5]]
    in_box = (abs(Y - 10) < 8.5) & (abs(X - 12) < 8.5)
    moving = X == T
    for marks, mask in [
        (viewer.add_shapes([box], **in_nanometres), in_box),
        (
            viewer.add_shapes([box], shape_type="ellipse", **in_nanometres),
            np.hypot(Y - 10, X - 12) < 8.5,
        ),
        (viewer.add_labels(moving.astype(int), **PLACE), moving),
        (None, True),
    ]:
        widget.marks.value = marks
        press(widget, widget.trace_button)
        measured = widget.trace_plot.chart.table["mean intensity"]
        np.testing.assert_allclose(measured, NOISY.mean((1, 2), where=mask), rtol=1e-5)
    assert not notices


def test_plots_follow_the_theme_and_the_slider(viewer, open_widget, press, qtbot):
    viewer.add_image(NOISY, **PLACE)
    widget = open_widget("Check result")
    widget.tabs.setCurrentIndex(2)
    press(widget, widget.trace_button)
    canvas = widget.trace_plot.canvas
    brightness = {}
    for viewer.theme in ("light", "dark"):
        canvas.draw()
        brightness[viewer.theme] = np.asarray(canvas.buffer_rgba())[..., :3].mean()
    assert brightness["dark"] < 100 < 180 < brightness["light"]

    before = canvas.grab().toImage()
    viewer.dims.set_current_step(0, 1)
    assert canvas.timeline.frame() == 1
    assert canvas.grab().toImage() != before

    x, y = canvas.figure.axes[0].get_xaxis_transform().transform((8, 0.5))
    place = QPoint(round(x), canvas.height() - round(y))
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=place)
    assert viewer.dims.current_step[0] == 8

    viewer.layers.clear()
    assert canvas.timeline.frame() is None
    canvas.grab()
