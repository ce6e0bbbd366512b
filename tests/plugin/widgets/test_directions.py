"""The "Direction fields" widget, in a real viewer."""

import numpy as np
import pytest
from waves import NOISY, PLACE, X

import napari_tdv as tdv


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
