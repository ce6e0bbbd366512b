"""Plots in a widget, in a real viewer."""

import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from qtpy.QtCore import QPoint, Qt
from waves import NOISY, PLACE


def test_plots_follow_the_theme_and_the_slider_and_zoom(viewer, open_widget, press, qtbot):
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

    axes = canvas.figure.axes[0]
    everything = axes.get_xlim()
    MouseEvent("scroll_event", canvas, x, y, step=2)._process()
    first, last = axes.get_xlim()
    assert first < 8 < last
    assert last - first < 0.6 * np.ptp(everything)
    MouseEvent("button_press_event", canvas, x, y, button=3)._process()
    MouseEvent("motion_notify_event", canvas, x + 20, y, button=3)._process()
    assert axes.get_xlim()[0] < first
    assert np.ptp(axes.get_xlim()) == pytest.approx(last - first)
    qtbot.mouseDClick(canvas, Qt.MouseButton.LeftButton, pos=place)
    assert axes.get_xlim() == pytest.approx(everything)

    viewer.layers.clear()
    assert canvas.timeline.frame() is None
    canvas.grab()
