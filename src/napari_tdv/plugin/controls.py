"""Controls and notifications that the widgets share. Users' text stays plain text in them."""

import re
from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Label
from napari.layers import Image, Layer
from napari.utils import notifications
from napari.viewer import ViewerModel
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox

from napari_tdv.plugin.layers import unwrapped

PREVIEW_KEY = "napari_tdv_preview"
"""Marks the live preview in `layer.metadata`, so that no widget offers it as input."""


def layer_choice(
    viewer: ViewerModel, kind: type[Layer] = Image, *, nullable: bool = False, **options: Any
) -> ComboBox:
    """Return a drop-down of the viewer's layers of one kind, which starts at the active one.

    napari keeps it up to date once it is docked. `options` go to the ComboBox.
    """
    layers = unwrapped(viewer).layers

    def choices(_: ComboBox) -> list[tuple[str, Layer]]:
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
    return label


def notify(message: str, show: Callable[[str], None] = notifications.show_info) -> None:
    """Show a message as a napari notification."""
    # napari's label takes "<b>" for HTML, unless an invisible word joiner breaks the tag.
    show(re.sub(r"<(?=[\w/!? ]*\w.*>)|&(?=lt;)", "\\g<0>\N{WORD JOINER}", message, flags=re.S))


def notify_error(error: Exception | str) -> None:
    """Show an error: bad input as one line, and anything unforeseen with its traceback."""
    if isinstance(error, str | ValueError | TypeError | OSError | MemoryError):
        notify(str(error) or type(error).__name__, notifications.show_error)
    else:
        notifications.notification_manager.dispatch(notifications.ErrorNotification(error))
