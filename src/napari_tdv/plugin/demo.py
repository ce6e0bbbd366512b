"""The viewer half of `napari-tdv demo`."""

import napari
from napari.layers import Image
from qtpy.QtCore import QTimer

from napari_tdv.plugin.layers import samples


def show() -> None:
    """Open napari, denoise a sample in it, and return when the window is closed."""
    start(napari.Viewer(title="napari-tdv demo"))
    napari.run()


def start(viewer: napari.Viewer) -> None:
    """Add the noisy sample and "Denoise video" to a viewer, and press Run."""
    for data, keywords, _ in samples.cells():
        viewer.add_layer(Image(data, **keywords))
    _, widget = viewer.window.add_plugin_dock_widget("napari-tdv", "Denoise video")
    QTimer.singleShot(0, viewer.reset_view)  # once the dock has taken its share of the window
    widget.run()
