"""One key, and one button, to flip between before and after."""

from contextlib import suppress

from magicgui.widgets import PushButton
from napari.layers import Image
from napari.viewer import ViewerModel

from napari_tdv.plugin.qt.jobs import on_close

KEY = "N"
"""For "noisy". None of napari's own shortcuts, for any kind of layer, uses it."""


class FlipButton(PushButton):
    """Hides and shows a denoised layer, to reveal its source."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(
            text=f"Before / after ({KEY})",
            tooltip=f"Flip between the noisy video and the preview or the last result. Key: {KEY}",
            enabled=False,
        )
        self._viewer = viewer
        self._pair: tuple[Image, Image] | None = None
        self._bound = False
        self.clicked.connect(self.flip)
        on_close(self.native, self.forget)

    def compare(self, before: Image, after: Image) -> None:
        """Flip between these layers from now on."""
        self._pair, self.enabled = (before, after), True
        if not self._bound:
            with suppress(ValueError):  # the user has a use of their own for the key
                self._viewer.bind_key(KEY, lambda _: self.flip())
                self._bound = True

    def forget(self) -> None:
        """Flip nothing, and give the key back."""
        self._pair, self.enabled = None, False
        if self._bound:
            self._viewer.bind_key(KEY, None, overwrite=True)
            self._bound = False

    def flip(self) -> None:
        """Show whichever layer is not showing."""
        if self._pair is not None:
            show_after(*self._pair, not self._pair[1].visible)


def show_after(before: Image, after: Image, shown: bool) -> None:
    """Show or hide `after`. An additive layer does not cover `before`, which must then hide."""
    after.visible = shown
    if not shown or after.blending == "additive":
        before.visible = not shown
