"""The raw video drawn over the left of its result. No Qt."""

from typing import Any

from napari.layers import Image
from napari.viewer import ViewerModel
from psygnal import Signal

from napari_tdv.plugin.layers import results
from napari_tdv.plugin.layers.areas import visible_region
from napari_tdv.plugin.layers.axes import likely_axes
from napari_tdv.plugin.layers.channels import are_mates, sliceable
from napari_tdv.plugin.layers.video import appearance, placement, video_of


class Wipe:
    """Lays over the results a copy of the raw composite, cut short. The copy reads nothing."""

    dismissed = Signal()
    """The user deleted a copy, the layer that it is of, or the last result."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._copies: dict[Image, Image] = {}
        viewer.layers.events.removed.connect(self._on_removed)

    def move(self, share: float) -> None:
        """Show the raw video over this share of the view. At 0, take the copies away."""
        layers = self._viewer.layers
        if share == 0:
            copies, self._copies = self._copies, {}
            for copy in copies.values():
                if copy in layers:
                    layers.remove(copy)
        elif self._copies:
            for raw, copy in self._copies.items():
                copy.data = self._cut(raw, share)
        else:
            self._add_copies(share)

    def _add_copies(self, share: float) -> None:
        viewer = self._viewer
        if not any(layer.visible for layer in results.stand_ins(viewer)):
            results.show_after(viewer)
        shown = [layer for layer in results.stand_ins(viewer) if layer.visible]
        raws = [results.raw_of(viewer, layer) for layer in shown]
        images = [layer for layer in viewer.layers if isinstance(layer, Image)]
        composite = [
            layer
            for layer in images
            if layer in raws
            or (layer.visible and layer not in shown and any(are_mates(layer, r) for r in raws))
        ]
        top = max(map(viewer.layers.index, composite + shown), default=0)
        with results.keeping_selection(viewer):
            for count, raw in enumerate(composite):
                look = appearance(raw) | ({} if count else {"blending": results.OPAQUE})
                self._copies[raw] = copy = Image(
                    self._cut(raw, share),
                    name=f"{raw.name} (wipe)",
                    multiscale=raw.multiscale,
                    metadata={results.PREVIEW_KEY: True},
                    **placement(raw),
                    **look,
                )
                viewer.layers.insert(top + 1 + count, copy)
                results.follow_look(viewer, raw, copy)

    def _cut(self, raw: Image, share: float) -> Any:
        layout = video_of(raw, likely_axes(raw)).layout
        axis, width = layout.axes.index("x"), layout.size("x")
        try:
            seen = visible_region(self._viewer, raw, layout)[axis]
        except ValueError:
            seen = slice(0, width)
        kept = (seen.start + share * (seen.stop - seen.start)) / width
        levels = [
            sliceable(level)[layout.region(x=slice(max(round(kept * level.shape[axis]), 1)))]
            for level in (raw.data if raw.multiscale else [raw.data])
        ]
        return levels if raw.multiscale else levels[0]

    def _on_removed(self, event: Any) -> None:
        is_ours = event.value in (*self._copies, *self._copies.values())
        if is_ours or (self._copies and not results.stand_ins(self._viewer)):
            self.dismissed.emit()
