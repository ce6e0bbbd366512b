"""Comparing with the raw video, all channels at once: a key and a button to flip, and a wipe."""

from contextlib import suppress
from typing import Any

from magicgui.widgets import PushButton, Slider
from napari.layers import Image
from napari.viewer import ViewerModel
from qtpy.QtCore import QTimer

from napari_tdv.plugin.layers import results
from napari_tdv.plugin.layers.wipe import Wipe
from napari_tdv.plugin.qt.jobs import on_close

KEY = "N"
"""For "noisy". None of napari's own shortcuts, for any kind of layer, uses it."""


class WipeSlider(Slider):
    """Draws the raw video across the result, from the left."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(
            max=100,
            readout=False,
            label="Wipe",
            tooltip="Drag to show the raw video on the left, and the result on the right.",
        )
        self.wipe = Wipe(viewer)
        later = QTimer(self.native)  # napari may be going through its list of layers
        later.setSingleShot(True)
        later.timeout.connect(self.put_away)
        self.wipe.dismissed.connect(lambda: later.start(0))
        self.native.setToolTip(self.tooltip)
        self.changed.connect(self._move)
        on_close(self.native, self.put_away)

    def put_away(self) -> None:
        """Show no raw video."""
        self.value = 0

    def _move(self, percent: int) -> None:
        self.wipe.move(percent / 100)


class FlipButton(PushButton):
    """Hides and shows the results or previews, to reveal the raw video."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(
            text=f"Before / after ({KEY})",
            tooltip=f"Flip between the raw video and the preview or the result. Key: {KEY}",
            enabled=False,
        )
        self._viewer = viewer
        self._bound = False
        self.clicked.connect(self.flip)
        viewer.layers.events.removed.connect(self._on_removed)
        on_close(self.native, self.forget)

    def compare(self, before: Image, after: Image) -> None:
        """Flip between these layers too, from now on."""
        results.stand_in(self._viewer, before, after)
        self.refresh()

    def refresh(self) -> None:
        """Take the key if there is anything to flip, and otherwise give it back."""
        if not results.stand_ins(self._viewer):
            self.forget()
            return
        self.enabled = True
        if not self._bound:
            with suppress(ValueError):  # the user has a use of their own for the key
                self._viewer.bind_key(KEY, lambda _: self.native.click())
                self._bound = True

    def forget(self) -> None:
        """Flip nothing, and give the key back."""
        self.enabled = False
        if self._bound:
            self._viewer.bind_key(KEY, None, overwrite=True)
            self._bound = False

    def flip(self) -> None:
        """Show whichever of the two is not showing."""
        results.flip(self._viewer)

    def _on_removed(self, event: Any) -> None:
        results.uncover(self._viewer, event.value)
