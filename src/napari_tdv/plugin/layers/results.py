"""Results and previews in a viewer, each standing in for its raw layer. No Qt."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

import napari.layers
import numpy as np
from napari.layers import Layer
from napari.viewer import ViewerModel

PREVIEW_KEY = "napari_tdv_preview"
"""Marks in `layer.metadata` what is there only to be seen, so that no widget takes it as input."""

OPAQUE = "translucent_no_depth"
"""The blending of a composite's lowest channel."""

_LINKED = ("contrast_limits", "gamma", "colormap")
_RAW: WeakKeyDictionary[Layer, ref[Layer]] = WeakKeyDictionary()
_LAST_SHOWN: WeakKeyDictionary[Layer, ref[Layer]] = WeakKeyDictionary()
_ON_OPAQUE: WeakSet[Layer] = WeakSet()
"""Stand-ins that need not hide their raw layer, since an opaque one lies between."""


class Image(napari.layers.Image):
    """An Image whose thumbnail is right for colour in floats, which napari takes for 0 to 1.

    It keeps the name, since that is how napari tells the kinds of layer apart.
    """

    @property
    def thumbnail(self) -> np.ndarray:
        """The picture in the list of layers."""
        return super().thumbnail

    @thumbnail.setter
    def thumbnail(self, pixels: np.ndarray) -> None:
        if self.rgb and pixels.dtype.kind == "f":
            low, high = self.contrast_limits
            colours = np.s_[..., : self.data.shape[-1]]  # napari's own alpha is from 0 to 1
            pixels = pixels.copy()
            pixels[colours] = np.nan_to_num((pixels[colours] - low) / (high - low)).clip(0, 1)
        napari.layers.Image.thumbnail.fset(self, pixels)  # type: ignore[attr-defined]


def raw_of(viewer: ViewerModel, layer: Any) -> Any:
    """Return the layer in the viewer that a result stands in for, or else the layer itself."""
    raw = _RAW[layer]() if layer in _RAW else None
    return raw if raw in viewer.layers else layer


def stand_ins(viewer: ViewerModel, raw: Layer | None = None) -> list[Any]:
    """Return the results and previews of a layer, or of all layers."""
    found = [layer for layer in viewer.layers if raw_of(viewer, layer) is not layer]
    return [layer for layer in found if raw is None or raw_of(viewer, layer) is raw]


def is_preview(layer: Layer) -> bool:
    """Say whether a layer is there only to be seen."""
    return PREVIEW_KEY in layer.metadata


def current_result(viewer: ViewerModel, raw: Layer) -> Any:
    """Return a layer's result that is showing, or else the one that was last; or None."""
    results = [layer for layer in stand_ins(viewer, raw) if not is_preview(layer)]
    last = _LAST_SHOWN[raw]() if raw in _LAST_SHOWN else None
    return max(results, key=lambda layer: (layer.visible, layer is last), default=None)


def stand_in(viewer: ViewerModel, source: Layer, new: Layer) -> None:
    """Note that a layer was made from another, and so stands in for that one's raw layer."""
    _RAW[new] = ref(raw_of(viewer, source))


def add_stand_ins(viewer: ViewerModel, made: dict[Any, Any], *, partial: bool = False) -> None:
    """Put each new layer directly above its source, link their contrast, and show it.

    An additive layer cannot cover a part of its source and leave the rest. So a `partial`
    composite goes above all of its sources instead, with its lowest channel opaque.
    """
    layers = viewer.layers
    sources = [layer for layer in layers if layer in made]
    as_block = partial and _can_cover(viewer, sources)
    with keeping_selection(viewer):
        layers.extend(new for source, new in made.items() if source not in sources)
        for count, source in enumerate(sources):
            new = made[source]
            stand_in(viewer, source, new)
            place = layers.index(source) + 1
            if as_block:
                place = layers.index(sources[-1]) + 1 + count
                new.blending = new.blending if count else OPAQUE
                _ON_OPAQUE.add(new)
            layers.insert(place, new)
            follow_look(viewer, source, new)
            show(viewer, new, True)


def follow_look(viewer: ViewerModel, source: Any, new: Any) -> None:
    """Link the contrast and the colour of two layers, unless their values differ in scale."""
    if new.contrast_limits == source.contrast_limits:
        new.contrast_limits_range = source.contrast_limits_range
        viewer.layers.link_layers([source, new], _LINKED)


def show(viewer: ViewerModel, after: Any, shown: bool) -> None:
    """Show one stand-in of a layer and no other, or else the raw layer alone."""
    raw = raw_of(viewer, after)
    for layer in stand_ins(viewer, raw):
        if layer.visible and not is_preview(layer):
            _LAST_SHOWN[raw] = ref(layer)
        layer.visible = shown and layer is after
    raw.visible = not (shown and hides_raw(after))


def make_way(viewer: ViewerModel, after: Any) -> None:
    """Hide or show the raw layer of a stand-in whose blending or opacity has changed."""
    if after.visible and (raw := raw_of(viewer, after)) is not after:
        raw.visible = not hides_raw(after)


def hides_raw(after: Any) -> bool:
    """Say whether a stand-in's raw layer must hide, since it would show through."""
    return after.opacity > 0 and see_through(after) and after not in _ON_OPAQUE


def flip(viewer: ViewerModel) -> None:
    """Show every raw layer in place of its stand-in; or if they are showing, the reverse."""
    if showing := [layer for layer in stand_ins(viewer) if layer.visible]:
        for layer in showing:
            show(viewer, layer, False)
    else:
        show_after(viewer)


def show_after(viewer: ViewerModel) -> None:
    """Show in place of each visible raw layer its preview, or else its current result."""
    for raw in [layer for layer in viewer.layers if layer.visible]:
        previews = [layer for layer in stand_ins(viewer, raw) if is_preview(layer)]
        if (after := previews[0] if previews else current_result(viewer, raw)) is not None:
            show(viewer, after, True)


def uncover(viewer: ViewerModel, removed: Layer) -> None:
    """Bring back the raw layer that a removed stand-in was hiding."""
    if removed.visible and (raw := raw_of(viewer, removed)) is not removed and hides_raw(removed):
        raw.visible = True


def see_through(layer: Any) -> bool:
    """Say whether what lies beneath a layer shows."""
    return layer.opacity < 1 or layer.blending not in ("opaque", "translucent", OPAQUE)


@contextmanager
def keeping_selection(viewer: ViewerModel) -> Iterator[None]:
    """Select again what was selected: napari selects each layer that is added."""
    selected = list(viewer.layers.selection)
    yield
    viewer.layers.selection = [layer for layer in selected if layer in viewer.layers]


def _can_cover(viewer: ViewerModel, sources: Sequence[Any]) -> bool:
    """Say whether an opaque copy of these channels would hide no other, and is needed."""
    if not any(map(see_through, sources)):
        return False
    for layer in reversed(viewer.layers[: viewer.layers.index(sources[-1]) + 1]):
        if layer in sources:
            if not see_through(layer):
                break
        elif layer.visible and raw_of(viewer, layer) not in sources:
            return False
    return True
