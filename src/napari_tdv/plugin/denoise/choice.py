"""Which layers "Denoise video" works on, and what their axes mean."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import Container
from napari.layers import Image
from napari.viewer import ViewerModel
from psygnal import Signal

from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.plugin.denoise.wording import extent
from napari_tdv.plugin.layers.areas import current_index, go_to_frame
from napari_tdv.plugin.layers.axes import doubt, name_axes, readings
from napari_tdv.plugin.layers.channels import Footage, split_channels
from napari_tdv.plugin.layers.records import channel_record
from napari_tdv.plugin.layers.results import (
    add_stand_ins,
    current_result,
    is_preview,
    raw_of,
    stand_ins,
)
from napari_tdv.plugin.layers.video import METADATA_KEY, unwrapped, video_of
from napari_tdv.plugin.qt.base import button
from napari_tdv.plugin.qt.controls import narrow_choice, plain_label

_WATCHED = ("data", "axis_labels", "scale", "units")
_CHOSEN_KEY = "napari_tdv_axes_chosen"
_MOST_LAYERS = 16
"""A longer c axis is a spectrum or a mistake, and is not offered as layers."""


class Choice:
    """Keeps a drop-down and the viewer's selection in step. A result stands for its raw layer.

    The drop-down's value is a layer, or a tuple of them while several are selected.
    """

    changed = Signal()
    """Other layers were chosen, or the video in one of them changed."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.layers: tuple[Image, ...] = ()
        self._viewer = viewer
        self._choosing = False
        self.box = narrow_choice(
            choices=self._choices,
            label="Layer",
            tooltip="The noisy video. Select several layers in the list to denoise them all.",
        )
        self.box.changed.connect(self._on_box)
        viewer.layers.selection.events.changed.connect(self._follow_selection)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
            event.connect(self.refresh)
        self._follow_selection()

    def choose(self, layers: Image | Sequence[Image] | None) -> None:
        """Choose a layer or several, and select them."""
        if layers is None:
            return
        layers = unwrapped(layers)
        given = [layers] if hasattr(layers, "data") or isinstance(layers, str) else layers
        chosen = tuple(map(unwrapped, given))
        if not chosen or not all(any(one is i for i in self._images()) for one in chosen):
            raise ValueError("layer must be an Image layer of this viewer, or a list of them")
        self._choosing = True
        self._viewer.layers.selection = chosen
        self._set(chosen)

    def refresh(self, *_: Any) -> None:
        """Bring the drop-down up to date."""
        if not self._choosing:
            self._set(self.layers)

    def _images(self) -> list[Image]:
        return [i for i in self._viewer.layers if isinstance(i, Image) and not is_preview(i)]

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        several = [(f"{len(self.layers)} selected layers", self.layers)] * (len(self.layers) > 1)
        return [*several, *((layer.name, layer) for layer in self._images())]

    def _follow_selection(self) -> None:
        if not self._choosing:
            selection = self._viewer.layers.selection
            selected = [raw_of(self._viewer, i) for i in self._images() if i in selection]
            self._set(selected or self.layers)

    def _on_box(self, value: Any) -> None:
        images = self._images()  # napari also refills the drop-down, when a chosen layer goes
        if not self._choosing and all(layer in images for layer in self.layers):
            self.choose(value)

    def _set(self, wanted: Sequence[Image]) -> None:
        images, before = self._images(), self.layers
        self.layers = tuple([layer for layer in images if layer in wanted] or images[:1])
        self._choosing = True
        try:
            self.box.reset_choices()
            if self.layers:
                self.box.value = self.layers if len(self.layers) > 1 else self.layers[0]
        finally:
            self._choosing = False
        if self.layers != before:
            for name in _WATCHED:
                for layer in before:
                    layer.events[name].disconnect(self._announce)
                for layer in self.layers:
                    layer.events[name].connect(self._announce)
            self._announce()

    def _announce(self) -> None:
        self.changed.emit()


class AxesHelp(Container):
    """Shown only when needed: other readings of doubtful axes, and a way to split channels."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._footage: Footage | None = None
        self.warning = plain_label(tooltip="Why the axes may have been misread.")
        self.reading = narrow_choice(
            tooltip="What the axes hold, from the first. Your choice names the layer's axes."
        )
        self.split_button = button(
            "Show channels in colour",
            "Replace this layer by one for each channel, with the file's names and colours.",
            self.split,
        )
        super().__init__(widgets=[self.warning, self.reading, self.split_button], labels=False)
        self.margins = (0, 0, 0, 0)
        self.reading.changed.connect(self._name_axes)
        self.offer(None)

    def offer(self, footage: Footage | None, *, axes_given: bool = False) -> None:
        """Show what applies to a video, or nothing."""
        reason, choosing, splitting, self._footage = None, False, False, None
        if footage is not None:
            layer, layout = footage.layers[0], footage.layer_layout
            reason = None if axes_given else doubt(layer, layout)
            was_chosen = layer.metadata.get(_CHOSEN_KEY, False) and not axes_given
            choosing = bool(reason) or was_chosen
            is_colour = layout.rgb or layer.rgb
            splitting = 1 < layout.size("c") <= _MOST_LAYERS and not is_colour
            self.reading.choices = [(_label(way), way.axes) for way in readings(layout)]
            self.reading.value = layout.axes
        self._footage = footage
        self.warning.value = f"{reason} If that is wrong, choose here:" if reason else ""
        self.warning.visible, self.reading.visible = bool(reason), choosing
        self.split_button.visible, self.visible = splitting, choosing or splitting

    def split(self) -> list[Image]:
        """Replace the layer, and its result if it has one, by a layer for each channel."""
        viewer, footage = self._viewer, self._footage
        assert footage is not None
        layer, layout = footage.layers[0], footage.layer_layout
        around = [current_index(viewer, layer, layout, axis) for axis in layout.axes]
        channels = split_channels(layer, layout, around)
        results = sorted(
            (result for result in stand_ins(viewer, layer) if not is_preview(result)),
            key=lambda result: result is current_result(viewer, layer),
        )
        place = viewer.layers.index(layer)
        for old in [*stand_ins(viewer, layer), layer]:
            if old in viewer.layers:
                viewer.layers.remove(old)
        for index, channel in enumerate(channels):
            viewer.layers.insert(place + index, channel)
        viewer.layers.selection = channels
        for result in results:
            pieces = split_channels(result, layout, [0] * len(around))
            for index, (channel, piece) in enumerate(zip(channels, pieces, strict=True)):
                piece.contrast_limits = channel.contrast_limits
                piece.metadata[METADATA_KEY] = channel_record(
                    result.metadata[METADATA_KEY], index, [one.name for one in channels]
                )
            partial = result.data.shape != layer.data.shape
            add_stand_ins(viewer, dict(zip(channels, pieces, strict=True)), partial=partial)
        if "t" in layout.axes:
            own = video_of(channels[0]).layout
            go_to_frame(viewer, channels[0], own, around[layout.axes.index("t")])
        viewer.reset_view()
        return channels

    def _name_axes(self, axes: str) -> None:
        if self._footage is not None:
            for layer in self._footage.layers:
                layer.metadata[_CHOSEN_KEY] = True
                name_axes(layer, axes)


def _label(layout: Layout) -> str:
    return f"{extent(layout, in_order=True)} ({layout.axes})"
