"""A hyperstack, from its file to a saved result."""

import shlex

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog
from typer.testing import CliRunner

import napari_tdv as tdv
from napari_tdv.cli import app
from napari_tdv.io.common.recording import Recording

NAMES, COLOURS = ("<b>DNA", "tubulin"), ("#FF0000", "#00FF00")


@pytest.fixture
def stack(noisy):
    return np.stack([noisy, 2 * noisy[:, ::-1]], axis=1)


@pytest.fixture
def channels(viewer, widget, settle, press, stack, tmp_path):
    """The layers of a calibrated file, after one click."""
    like = Recording(
        stack,
        "tcyx",
        (30, 1, 0.2, 0.2),
        ("s", None, "um", "um"),
        channel_names=NAMES,
        channel_colours=COLOURS,
    )
    viewer.open(tdv.save_video(tmp_path / "cells.ome.tif", stack, like=like), plugin="napari-tdv")
    settle()
    assert widget.axes_help.split_button.visible
    press(widget.axes_help.split_button)
    return list(viewer.layers)


def on_canvas(viewer):
    """Return the red and the green that the canvas shows of the current frame, by pixel."""
    picture = viewer.export_figure(scale_factor=1, flash=False)
    rows, columns = (
        ((np.arange(n) + 0.5) * m / n).astype(int)
        for n, m in zip((40, 48), picture.shape[:2], strict=True)
    )
    return np.moveaxis(picture[np.ix_(rows, columns)][..., :2], -1, 0).astype(float)


def rendered(frame, layers):
    low, high = np.array([layer.contrast_limits for layer in layers]).T[..., None, None]
    return 255 * ((frame - low) / (high - low)).clip(0, 1)


def test_the_composite_looks_the_same_but_cleaner(viewer, widget, channels, settle, stack, qtbot):
    assert [layer.name for layer in channels] == [f"{name}: cells" for name in NAMES]
    assert [layer.colormap.name for layer in channels] == ["red", "green"]
    assert all(isinstance(layer.data, da.Array) for layer in channels)
    # Newer versions of pint write the Greek letter for the micro sign.
    assert widget.summary.value.replace("\u03bc", "\u00b5").startswith(
        "12 frames, 2 channels, 0.2\xa0µm, every 30\xa0s.\n<b>DNA"
    )
    assert "σ" not in widget.summary.value
    viewer.dims.set_current_step(0, 5)
    raw, clean = stack[5], tdv.denoise(stack, axes="tcyx")[5]

    def shows(frame):
        difference = abs(on_canvas(viewer) - rendered(frame, channels))
        return difference.mean((1, 2)).max() < 2  # noise is 10 here

    def flip():
        qtbot.keyClick(widget.run_button.native, Qt.Key.Key_N)

    assert shows(raw)
    assert not shows(clean)
    widget.live.value = True
    settle()
    assert shows(clean)
    flip()
    assert shows(raw)
    widget.live.value = False

    (first,) = widget(layer=channels[0])
    assert list(viewer.layers) == [channels[0], first, channels[1]]
    assert shows(np.stack([first.data[5], raw[1]]))
    widget(layer=channels, strength=3)
    results = widget(strength=1)
    assert [layer.name for layer in viewer.layers[:4]] == [
        f"<b>DNA: cells{ending}"
        for ending in ("", " denoised (run 2)", " denoised (strength 3)", " denoised")
    ]
    assert shows(clean)
    results[1].contrast_limits = (800, 1300)
    assert channels[1].contrast_limits == [800, 1300]
    flip()
    assert shows(raw)
    flip()
    assert shows(clean)

    widget.wipe.value = 50
    divider = viewer.layers[-1]
    for value, edge in ((25, 12), (50, 24)):
        widget.wipe.value = value
        white = viewer.export_figure(scale_factor=12, flash=False)[..., 2] > 200  # no channel's
        line, letters = white[100:].any(0).nonzero()[0], white[:100].any(0).nonzero()[0]
        assert line.mean() / white.shape[1] == pytest.approx(edge / 48, abs=0.005)
        assert letters.min() < line.min() - 15 and letters.max() > line.max() + 30
    divider.visible = False
    assert shows(np.concatenate([raw[..., :24], clean[..., 24:]], -1))
    widget.wipe.value = 0
    assert divider not in viewer.layers
    viewer.layers.remove(results[1])
    assert shows(np.stack([clean[0], raw[1]]))

    box = viewer.add_shapes(
        [[[9.5, 3.5], [30.5, 20.5]]], scale=(0.2, 0.2), units=("um", "um"), visible=False
    )
    widget(layer=channels, region=box, frames=range(4, 7))
    patched = raw.astype(float)
    patched[:, 10:31, 4:21] = clean[:, 10:31, 4:21]
    assert shows(patched)
    viewer.dims.set_current_step(0, 9)
    assert shows(stack[9])


def test_all_channels_are_saved_and_repeated(
    viewer, widget, channels, press, settle, stack, tmp_path, monkeypatch
):
    results = widget(strength=1.2)
    expected = tdv.denoise(stack, axes="tcyx", strength=1.2)
    np.testing.assert_array_equal(np.stack([layer.data for layer in results], 1), expected)
    own = results[1].metadata["napari_tdv"]["settings"]
    np.testing.assert_allclose(tdv.denoise(stack[:, 1], **own), expected[:, 1], atol=1)

    def check(path, values):
        saved = tdv.open_video(path)
        np.testing.assert_array_equal(saved.data, values, strict=True)
        assert (saved.axes, saved.scale) == ("tcyx", pytest.approx((30, 1, 0.2, 0.2)))
        assert (saved.channel_names, saved.channel_colours) == (NAMES, COLOURS)
        np.testing.assert_array_equal(tdv.denoise(stack, **saved.settings), values)

    viewer.layers.save(str(tmp_path / "menu.tif"), selected=True)
    check(tmp_path / "menu.tif", expected)
    viewer.layers.selection = results[:1]
    widget.saving.keep_type.value = True
    answer = str(tmp_path / "button"), "OME-Zarr (*.ome.zarr)"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: answer)
    assert widget.saving.visible
    press(widget.saving.button)
    check(tmp_path / "button.ome.zarr", expected.round().astype(np.uint16))
    (reopened,) = viewer.open(tmp_path / "menu.tif", plugin="napari-tdv")
    settle()
    assert "denoised already" in widget.summary.value
    viewer.layers.remove(reopened)
    viewer.layers.selection = results
    with pytest.raises(ValueError, match="comes from this file"):
        widget.save(tmp_path / "cells.ome.tif", overwrite=True)

    box = viewer.add_shapes([[[9.5, 3.5], [30.5, 20.5]]], scale=(0.2, 0.2), units=("um", "um"))
    streamed = widget(layer=channels, frames=(2, 6), region=box, save_to=tmp_path / "part.ome.tif")
    part = np.stack([np.asarray(layer.data) for layer in streamed], 1)
    np.testing.assert_allclose(part, expected[2:6, :, 10:31, 4:21], atol=0.5)
    np.testing.assert_allclose(streamed[0].translate, (60, 2, 0.8))
    press(widget.repeating.python_button)
    exec(QApplication.clipboard().text(), names := {})
    np.testing.assert_allclose(names["denoised"], part, atol=0.5)
    np.testing.assert_array_equal(tdv.open_video(tmp_path / "part-2.ome.tif").data, part)
    press(widget.repeating.command_button)
    assert CliRunner().invoke(app, shlex.split(QApplication.clipboard().text())[1:]).exit_code == 0
    np.testing.assert_array_equal(tdv.open_video(tmp_path / "part-3.ome.tif").data, part)


def test_layers_with_no_file_and_results_that_are_split(viewer, widget, press, stack):
    layers = viewer.add_image(stack, channel_axis=1)
    other = viewer.add_image(stack[:6, 0, :24])
    results = widget(layer=[*layers, other])
    assert [viewer.layers.index(layer) for layer in results] == [1, 3, 5]
    viewer.layers.selection = results[:1]
    press(widget.repeating.python_button)
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_array_equal(names["denoised"][:, 1], results[1].data)

    viewer.layers.clear()
    (whole,) = widget(layer=viewer.add_image(stack))
    press(widget.axes_help.split_button)
    assert [layer.visible for layer in viewer.layers] == [True, True, False, True]
    np.testing.assert_array_equal(viewer.layers[3].data, whole.data[:, 1])
    assert viewer.layers[3].colormap.name == viewer.layers[2].colormap.name == "green"
