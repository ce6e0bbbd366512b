"""Controls that the widgets share. Users' text stays plain text in them."""

from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton, Widget
from napari.layers import Image, Layer
from napari.viewer import ViewerModel
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFrame, QScrollArea, QSizePolicy

from napari_tdv.plugin.layers.video import unwrapped

PREVIEW_KEY = "napari_tdv_preview"
"""Marks the live preview in `layer.metadata`, so that no widget offers it as input."""


def layer_choice(
    viewer: ViewerModel, kind: type[Layer] = Image, *, nullable: bool = False, **options: Any
) -> ComboBox:
    """Return a drop-down of the viewer's layers of one kind, which starts at the active one.

    napari keeps it up to date once it is docked. `options` go to the ComboBox.
    """
    layers = unwrapped(viewer).layers

    def choices(_: Widget) -> list[tuple[str, Layer]]:
        return [
            (layer.name, layer)
            for layer in layers
            if isinstance(layer, kind) and PREVIEW_KEY not in layer.metadata
        ]

    box = ComboBox(choices=choices, nullable=nullable, **options)
    if not nullable and layers.selection.active in box.choices:
        box.value = layers.selection.active
    # A long name must not widen the dock.
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(12)
    return box


def plain_label(**options: Any) -> Label:
    """Return a label that wraps its text, and never reads it as HTML."""
    label = Label(**options)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    policy = QSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    policy.setHeightForWidth(True)
    label.native.setSizePolicy(policy)
    return label


def scroll_inside(docked: Container, body: Widget, min_width: int = 300) -> None:
    """Fill a docked widget with `body`, which scrolls if the dock is too short for it."""
    scroller = QScrollArea()
    scroller.setFrameShape(QFrame.Shape.NoFrame)
    scroller.setWidgetResizable(True)
    scroller.setWidget(body.native)
    scroller.setMinimumWidth(min_width)
    docked.margins = (6, 4, 6, 4)
    docked.native.layout().addWidget(scroller, 1)
    docked.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)


class Fold(Container):
    """A heading that shows and hides its content. It starts closed."""

    def __init__(self, title: str, tooltip: str, content: Widget) -> None:
        self.heading, self._content = PushButton(tooltip=tooltip), content
        super().__init__(widgets=[self.heading, content], labels=False)
        self.margins = (0, 0, 0, 0)
        self._open = False
        self.heading.native.setStyleSheet("text-align: left")
        self.heading.clicked.connect(self.toggle)
        self.set_title(title)

    def set_title(self, title: str) -> None:
        """Change the heading's text."""
        self._title = title
        self.heading.text = f"{'▾' if self._open else '▸'} {title}"
        self._content.visible = self._open

    def toggle(self) -> None:
        """Open it if it is closed, and close it if it is open."""
        self._open = not self._open
        self.set_title(self._title)
