"""The live preview: what is in view of the current frame, denoised as the full run will be."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image
from napari.utils.transforms import CompositeAffine
from napari.viewer import ViewerModel
from psygnal import Signal
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_tdv.core.kernels.regions import Region
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.plugin.layers.versions import camera_of, canvas_size, view_events, world_units
from napari_tdv.plugin.layers.video import appearance, placement
from napari_tdv.plugin.qt.controls import PREVIEW_KEY
from napari_tdv.plugin.qt.jobs import Runner

if TYPE_CHECKING:
    from napari_tdv.pipeline.denoising import Plan

MAX_SIDE = 2048
"""Of a wider view, only the middle is previewed: the cost must not grow with the frame."""

_SETTLE_MILLISECONDS = 30
_MIRRORED = (
    *("contrast_limits", "gamma", "colormap", "interpolation2d"),
    *("scale", "translate", "rotate", "shear", "affine", "units"),
)


def visible_region(viewer: ViewerModel, layer: Image, layout: Layout) -> Region:
    """Return the part of a layer's video that the canvas shows, at full resolution.

    Raises ValueError, with advice for the user, if the canvas shows none of its frames.
    """
    dims, camera = viewer.dims, camera_of(viewer)
    shown = [axis - (dims.ndim - layer.ndim) for axis in dims.displayed]
    if sorted(shown) != sorted(map(layout.axes.index, "yx")):
        raise ValueError("The preview needs the 2D view of y and x.")
    half_view = np.array(canvas_size(viewer)) / camera.zoom / 2
    corners = np.tile(np.array(dims.point, float), (4, 1))
    signs = np.array(list(itertools.product((-1, 1), repeat=2)))
    corners[:, list(dims.displayed)] = np.array(camera.center[-2:]) + signs * half_view
    corners = corners[:, -layer.ndim :]
    if world := world_units(viewer):  # another layer may have made it nm, where ours is µm
        corners *= [(1 * a).m_as(b) for a, b in zip(world[-layer.ndim :], layer.units, strict=True)]
    pixels = np.round([layer.world_to_data(corner) for corner in corners]).astype(int)

    region = [slice(0, length) for length in layout.shape]
    for axis in range(layer.ndim):
        start = max(int(pixels[:, axis].min()), 0)
        stop = min(int(pixels[:, axis].max()) + 1, layout.shape[axis])
        if start >= stop:
            raise ValueError("The layer is out of view: there is nothing to preview.")
        start += max(stop - start - MAX_SIDE, 0) // 2
        region[axis] = slice(start, min(stop, start + MAX_SIDE))
    return tuple(region)


class Preview:
    """Keeps one layer in a viewer up to date with a plan, the current frame and the view."""

    status_changed = Signal(str)
    """What the user should know of the preview, or an empty string when it is up to date."""

    dismissed = Signal()
    """The user deleted the layer."""

    def __init__(self, viewer: ViewerModel, owner: QWidget) -> None:
        self.layer: Image | None = None
        self._viewer = viewer
        self._source: Image | None = None
        self._plan: Plan | None = None
        self._shown: tuple[Plan, Region] | None = None
        self._runner = Runner(owner)
        # Changes come in bursts, some of them while napari is going through its list of layers.
        self._settled = QTimer(owner)
        self._settled.setSingleShot(True)
        self._settled.setInterval(_SETTLE_MILLISECONDS)
        self._settled.timeout.connect(self._update)

    @property
    def busy(self) -> bool:
        """Whether an update is due or under way."""
        return self._settled.isActive() or self._runner.busy

    def follow(self, source: Image | None, plan: "Plan | None") -> None:
        """Preview `source` under `plan`. With no plan yet, wait; with no source, show nothing."""
        if source is not self._source:
            for emitter, callback in self._connections():
                emitter.disconnect(callback)
            self._source, self._shown = source, None
            for emitter, callback in self._connections():
                emitter.connect(callback)
        self._plan = plan
        self._schedule()

    def close(self) -> None:
        """Stop, and take the layer away at once."""
        self.follow(None, None)
        self._settled.stop()
        self._update()

    def _connections(self) -> list[tuple[Any, Any]]:
        if self._source is None:
            return []
        viewer = self._viewer
        return [
            *((event, self._schedule) for event in view_events(viewer)),
            *((self._source.events[name], self._mirror_source) for name in _MIRRORED),
            (viewer.layers.events.removed, self._on_removed),
        ]

    def _schedule(self) -> None:
        self._runner.cancel()
        self._settled.start()

    def _update(self) -> None:
        source, plan = self._source, self._plan
        if self._shown is None:  # the layer is of another source
            self._remove_layer()
        if source is None or plan is None:
            self._report("", valid=False)
            return
        try:
            region = visible_region(self._viewer, source, plan.layout)
        except ValueError as advice:
            self._report(str(advice), valid=False)
            return
        if self._shown and self._shown[0] is plan and _contains(self._shown[1], region):
            self._report("", valid=True)
            return
        self.status_changed.emit("Updating the preview…")
        self._runner.start(
            lambda job: plan.preview(region, job.progress),
            lambda pixels: self._show(plan, region, pixels),
            lambda error: self._report(str(error), valid=False),
        )

    def _show(self, plan: "Plan", region: Region, pixels: np.ndarray) -> None:
        self._shown = plan, region
        if self.layer is None:
            layers = self._viewer.layers
            selected = list(layers.selection)
            self.layer = Image(pixels, name="TDV preview", **self._keywords())
            self.layer.metadata[PREVIEW_KEY] = True
            layers.append(self.layer)
            layers.selection = selected
        else:
            self.layer.data = pixels
            self._mirror_source()
        self._report("", valid=True)

    def _keywords(self) -> dict[str, Any]:
        assert self._source is not None and self._shown is not None
        place = placement(self._source)
        corner = [part.start for part in self._shown[1][: self._source.ndim]]
        parts = {name: place[name] for name in ("scale", "translate", "rotate", "shear")}
        place["translate"] = CompositeAffine(**parts)(corner)
        # Never additive: the preview must cover the noise beneath it.
        return {**place, **appearance(self._source), "blending": "translucent"}

    def _mirror_source(self) -> None:
        if self.layer is not None and self._shown is not None:
            keywords = self._keywords()
            for name in _MIRRORED:
                if not np.array_equal(getattr(self.layer, name), keywords[name]):
                    setattr(self.layer, name, keywords[name])

    def _report(self, status: str, *, valid: bool) -> None:
        if self.layer is not None:
            self.layer.opacity = float(valid)  # `visible` is the user's, to flip
        self.status_changed.emit(status)

    def _remove_layer(self) -> None:
        layer, self.layer = self.layer, None
        if layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = self._shown = None
            self.dismissed.emit()


def _contains(outer: Region, inner: Region) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))
