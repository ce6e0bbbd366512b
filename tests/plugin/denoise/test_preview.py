import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_tdv as tdv
from napari_tdv import samples
from napari_tdv.analysis.checking import leftovers
from napari_tdv.plugin.denoise import preview
from napari_tdv.plugin.layers.versions import camera_of
from napari_tdv.plugin.layers.video import video_of

NOISE = 10


@pytest.fixture
def shown(widget, wait_until):
    """Wait for the preview, and return the region of the source that it lies on, and its pixels."""

    def settle():
        wait_until(lambda: not widget.busy)
        layer, source = widget.preview.layer, widget.layer.value
        shape = layer.data.shape[: layer.ndim]
        start, stop = (source.world_to_data(layer.data_to_world(p)) for p in ([0] * 3, shape))
        np.testing.assert_allclose(start, np.round(start), atol=1e-6)
        np.testing.assert_allclose(stop - start, shape, atol=1e-6)
        return tuple(map(slice, *np.round([start, stop]).astype(int).tolist())), layer.data

    return settle


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def test_one_layer_follows_the_frame_the_view_and_the_settings(
    viewer, widget, shown, noisy, oblique, qtbot
):
    source = viewer.add_image(da.from_array(noisy), **oblique)
    camera_of(viewer).zoom /= 2
    viewer.dims.set_current_step(0, 7)
    widget.live.value = True
    region, pixels = shown()
    assert region == np.s_[7:8, 0:40, 0:48]
    assert rms(pixels - tdv.denoise(noisy)[region]) < 0.05 * NOISE
    layer = widget.preview.layer

    camera_of(viewer).zoom *= 4
    for frame, strength in [(0, 0.2), (3, 3), (11, 2)]:
        viewer.dims.set_current_step(0, frame)
        widget.strength.value = strength
    widget.method.value = "paper"
    region, pixels = shown()
    assert region[0] == slice(11, 12)
    assert region[1].start > 0
    assert rms(pixels - tdv.denoise(noisy, method="paper", strength=2)[region]) < 0.05 * NOISE

    source.contrast_limits = (450, 550)
    assert layer.contrast_limits == [450, 550]
    assert list(viewer.layers) == [source, layer]
    assert viewer.layers.selection.active is source
    assert widget.layer.choices == (source,)

    for visible in (False, True):
        qtbot.keyClick(widget.live.native, Qt.Key.Key_N)
        assert (source.visible, layer.visible) == (True, visible)


def test_the_first_look_at_a_stretch_shows_the_solvers_result_meanwhile(
    viewer, widget, shown, monkeypatch
):
    monkeypatch.setattr(leftovers, "lost_signal", lambda *_: "")  # it may study the stretch first
    viewer.add_image(np.random.default_rng(0).poisson(3 * samples.neurons(60, 32)))
    widget.update(steady=True)
    said, pictures = [], []

    @widget.preview.status_changed.connect
    def record(_):
        said.append(widget.status.value * widget.status.visible)
        pictures.append((layer := widget.preview.layer) and layer.opacity and np.array(layer.data))

    widget.live.value = True
    shown()
    assert said[-1] == ""
    first, final = pictures[said.index(preview.STUDYING)], pictures[-1]
    raw = viewer.layers[0].data[shown()[0]]
    assert 0 < np.std(first - final) < 0.5 * np.std(raw - final)
    assert widget.estimate.visible
    assert "is learnt from long stretches" in widget.summary.value
    said.clear()
    viewer.dims.set_current_step(0, 40)
    widget.strength.value = 1.5
    assert shown()[0][0] == slice(40, 41)
    assert said
    assert preview.STUDYING not in said


def test_the_preview_goes_when_it_should(viewer, widget, shown, wait_until, noisy, notices):
    viewer.add_image(np.stack([noisy // 4] * 3, axis=-1).astype(np.uint8), rgb=True)
    widget.live.value = True
    assert shown()[1].shape[::3] == (1, 3)
    viewer.dims.ndisplay = 3
    shown()
    assert "2D view" in widget.status.value
    assert widget.preview.layer.opacity == 0
    viewer.dims.ndisplay = 2

    viewer.layers.remove(widget.preview.layer)
    assert not widget.live.value
    widget.live.value = True
    shown()
    viewer.layers.select_all()
    viewer.layers.remove_selected()

    source = viewer.add_image(noisy)
    widget.live.value = True
    shown()
    viewer.window.remove_dock_widget("all")
    assert list(viewer.layers) == [source]
    assert not viewer.keymap
    assert not [notice for notice in notices if notice.severity == "error"]


def test_the_region_is_bounded_and_allows_for_units_and_levels(viewer, milli):
    levels = [da.zeros((10**5, 2**14 // step, 2**14 // step), np.uint8) for step in (1, 64)]
    layer = viewer.add_image(levels, units=("s", "um", "um"), contrast_limits=(0, 1), visible=False)
    viewer.add_image(np.zeros((2, 2, 2)), units=("ms", "nm", "nm"))
    viewer.reset_view()
    viewer.dims.set_point(0, 70_000 * milli)
    frame, rows, columns = preview.visible_region(viewer, layer, video_of(layer).layout)
    assert frame == slice(70_000, 70_001)
    assert rows == columns == slice(2**13 - 1024, 2**13 + 1024)
