"""The "Direction fields" widget: the structure and motion that guide the denoising."""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from magicgui.widgets import CheckBox, ComboBox, Container, FloatSpinBox, Label
from napari.layers import Image, Labels, Layer, Vectors
from napari.viewer import Viewer

from napari_tdv.analysis.direction_table import direction_table
from napari_tdv.analysis.keys import draw_key
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.plugin.layers.areas import current_index, labels_data
from napari_tdv.plugin.layers.directions import (
    DIRECTIONS_KEY,
    calibration_of,
    draw_directions,
    placed_on,
)
from napari_tdv.plugin.layers.video import LayerData
from napari_tdv.plugin.qt.base import Workbench, button, column, row
from napari_tdv.plugin.qt.controls import layer_choice, plain_label
from napari_tdv.plugin.qt.plots import Canvas, TableView, Timeline

_KINDS = {
    "vectors": "Short lines along the edges: the directions in which the video is smoothed.",
    "streamlines": "Curves that follow those directions, as in the paper's Fig. 1.",
    "motion": "Arrows for how things move, coloured by speed in the layer's units.",
    "orientation": "A map in which colour is the angle of the edges in each frame.",
    "confidence": "A map for each plane: 0 where one direction is clear, 1 where none is.",
}
_PLANES = {
    "xy": ("xy, blue", "Along the edges within each frame: the paper's e2."),
    "xt": ("xt, red", "Through time and across: the paper's e4. Best seen in the 3D view."),
    "yt": ("yt, yellow", "Through time and down: the paper's e6. Best seen in the 3D view."),
}


class DirectionsWidget(Workbench):
    """Draws a video's direction fields as layers, and measures them in a table."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Video", "The video whose structure and motion to find.")
        self._drawn: WeakKeyDictionary[Image, WeakSet[Layer]] = WeakKeyDictionary()
        self.sigma = _automatic(
            "σ (sigma)", "How far to blur, in pixels, before finding edges.", 0.25
        )
        self.rho = _automatic(
            "ρ (rho)", "How far to average directions, in pixels. At least σ.", 0.25
        )
        self.motion = ComboBox(
            label="Motion",
            choices=[("from the structure tensor", "tensor"), ("from optical flow", "flow")],
            tooltip="The tensor is quick, and right up to about a pixel a frame. Optical flow, "
            "which the method best follows, is slower and copes with faster motion.",
        )
        self.lay_out(
            [self.source, self.axes, self.sigma, self.rho, self.motion],
            {"Layers": self._layers_page(), "Table": self._table_page()},
        )

    def _layers_page(self) -> Container:
        self.kinds = {
            kind: CheckBox(text=kind.capitalize(), value=kind == "vectors", tooltip=tooltip)
            for kind, tooltip in _KINDS.items()
        }
        self.planes = {
            plane: CheckBox(text=text, value=True, tooltip=tooltip)
            for plane, (text, tooltip) in _PLANES.items()
        }
        self.spacing = _automatic("Spacing", "Pixels between one line and the next.", 1)
        self.run_button = button(
            "Show", "Add the ticked layers, in place of the last ones for this video.", self._draw
        )
        self.status = plain_label()
        kinds = list(self.kinds.values())
        choices = row(
            [column(kinds[:3]), column([*kinds[3:], Label()]), column(list(self.planes.values()))],
        )
        page = column(
            [choices, column([self.spacing], labels=True), self.run_button, self.status],
            tooltip="Draw the directions over the video.",
        )
        self.key = Canvas(self.viewer)
        self.key.setToolTip("What the colours of the orientation map and the arrows mean.")
        self.key.setFixedHeight(110)
        page.native.layout().addWidget(self.key)
        page.native.layout().addStretch()
        return page

    def _table_page(self) -> Container:
        self.regions = layer_choice(
            self.viewer,
            Labels,
            nullable=True,
            label="Labels",
            tooltip="Measure each label of this layer apart. With none, measure whole frames.",
        )
        self.measure_button = button(
            "Measure", "Find the orientation, confidence and speed in every frame.", self._measure
        )
        self.results = TableView(
            "directions",
            "Means over the pixels that are not flat. Orientation is anticlockwise from the x "
            "axis; confidence near 0 means a clear direction. Click a row to see its frame.",
        )
        return column(
            [column([self.regions], labels=True), self.measure_button, self.results],
            tooltip="Measure the directions, frame by frame.",
        )

    def _field_options(self) -> dict[str, Any]:
        sigma, rho = self.sigma.value or None, self.rho.value or None
        return {"sigma": sigma, "rho": rho, "motion": self.motion.value}

    def _draw(self) -> None:
        layer, video = self.chosen_video()
        show = [kind for kind, box in self.kinds.items() if box.value]
        planes = [plane for plane, box in self.planes.items() if box.value]
        if not show:
            raise ValueError("Tick something to show, such as Vectors.")
        if not planes and not set(show) <= {"motion", "orientation"}:
            raise ValueError("Tick at least one plane, such as xy.")
        draw = partial(
            draw_directions,
            video,
            calibration_of(layer, video),
            planes=planes or ["xy"],
            spacing=round(self.spacing.value) or None,
            show=show,
            around=current_index(self.viewer, layer, video.layout, "t"),
            **self._field_options(),
        )
        show_layers = partial(self._show, layer, video.layout)
        self.start([layer], lambda job: draw(progress=job.progress), show_layers)

    def _show(self, source: Image, layout: Layout, drawings: list[LayerData]) -> None:
        layers = self.viewer.layers
        for old in [layer for layer in self._drawn.get(source, ()) if layer in layers]:
            layers.remove(old)
        made = [Layer.create(*placed_on(source, drawing)) for drawing in drawings]
        lines = [layer for layer in made if isinstance(layer, Vectors)]
        self._drawn[source] = WeakSet(made)
        layers.extend(made)
        layers.selection.active = source
        records = {r["kind"]: r for r in (layer.metadata[DIRECTIONS_KEY] for layer in made)}
        flat = bool(lines) and not any(len(layer.data) for layer in lines)
        self.status.value = _describe(records, layout, flat=flat)
        motion = records.get("motion")
        speeds = (motion["top_speed"], motion["speed_unit"]) if motion else None
        self.key.plot(partial(draw_key, orientation="orientation" in records, speeds=speeds))

    def _measure(self) -> None:
        (layer, video), regions = self.chosen_video(), self.regions.value
        measure = partial(
            direction_table,
            video.data,
            None if regions is None else labels_data(regions),
            calibration=calibration_of(layer, video),
            **video.keywords,
            **self._field_options(),
        )
        timeline = Timeline(self.viewer, layer, video.layout)

        def show(table: Any) -> None:
            self.results.show_table(table, timeline)
            if not len(table["frame"]):
                raise ValueError(f"The layer {regions.name!r} has no labels: paint some first.")

        self.start([layer, regions], lambda job: measure(progress=job.progress), show)


def _automatic(label: str, tooltip: str, step: float) -> FloatSpinBox:
    box = FloatSpinBox(
        label=label, tooltip=f"{tooltip} 0 chooses for you.", min=0, max=999, step=step
    )
    box.native.setDecimals(2 if step < 1 else 0)
    box.native.setSpecialValueText("automatic")
    return box


def _describe(records: dict[str, dict[str, Any]], layout: Layout, *, flat: bool) -> str:
    record = next(iter(records.values()))
    lines = [f"σ {record['sigma']:.3g}, ρ {record['rho']:.3g}, spacing {record['spacing']}."]
    (start, stop), total = record["frames"], layout.size("t")
    if stop - start < total:
        lines.append(
            f"Frames {start} to {stop - 1} of {total:,} are drawn. "
            "For others, move the slider there and press Show."
        )
    if flat:
        lines.append("Nothing stands out from the noise. Try a larger σ.")
    elif "motion" in records:
        lines.append(f"An arrow is the motion of {records['motion']['arrow_frames']:g} frames.")
    return " ".join(lines)
