"""The folded part of "Denoise video": every other keyword, and where the result goes."""

import json
from pathlib import Path
from typing import Any

from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, LineEdit, PushButton
from psygnal import Signal

from napari_tdv.plugin.controls import Fold
from napari_tdv.plugin.workbench import column

_PER_CHANNEL = " For several channels, give one number or a list such as [2, 3]."

# Keyword: label, what an empty box means, tooltip. Text boxes, unlike spin boxes, can be empty,
# and keep every digit.
_FIELDS = {
    "noise": (
        "Noise",
        "measured",
        "The standard deviation of the noise, in the layer's values." + _PER_CHANNEL,
    ),
    "sigma": ("σ (sigma)", "automatic", "How far to blur, in pixels, before finding edges."),
    "rho": ("ρ (rho)", "automatic", "How far to average directions, in pixels. At least σ."),
    "eta": ("η (eta)", "automatic", "How closely to keep to the data. Larger smooths less."),
    "time_ratio": ("Time ratio", "automatic", "How much longer σ is in time than in space."),
    "data_range": (
        "Data range",
        "measured",
        "The span of the values, such as 255. It scales η for the methods paper and rof.",
    ),
    "max_iter": ("Iterations", "automatic", "The most steps that the solver may take."),
    "tol": ("Tolerance", "automatic", "The solver stops once a step changes less than this."),
    "axes": (
        "Axes",
        "from the layer",
        "A letter an axis, such as tyx or tzcyx: time, depth, channel, rows, columns.",
    ),
    "rgb": ("Colour", "from the layer", "true if the channels are red, green and blue; or false."),
    "dtype": ("Result type", "float32", "Such as uint16. Integer types round and clip."),
    "memory": ("Memory", "automatic", "The most memory to work in, such as 2GiB."),
    "chunk_frames": ("Chunk", "from the memory", "How many frames to denoise at a time."),
}
_WORDS = ("axes", "dtype")


class Advanced(Fold):
    """Boxes for the keywords of `denoise` beyond method and strength."""

    edited = Signal()
    """A keyword changed."""

    def __init__(self) -> None:
        self.fields = {
            name: LineEdit(label=label, tooltip=tooltip)
            for name, (label, _, tooltip) in _FIELDS.items()
        }
        self.target = FileEdit(
            mode=FileDialogMode.OPTIONAL_FILE,
            label="Save to",
            filter="Videos (*.tif *.tiff *.zarr *.npy *.mp4 *.mov *.mkv);;All files (*)",
            tooltip="Write the result to this file and show it from there, so that it need not "
            "fit in memory. The ending picks the format, such as .ome.tif or .ome.zarr.",
        )
        self.target.line_edit.native.setPlaceholderText("keep in memory")
        self.target.choose_btn.text = "…"
        self.overwrite = CheckBox(
            text="Replace an existing file",
            tooltip="The old file is replaced only once the new one is whole.",
        )
        self.reset_button = PushButton(
            text="Back to automatic",
            tooltip="Empty the boxes above, so that all is chosen for you.",
        )
        boxes = [self.target, self.overwrite, *self.fields.values(), self.reset_button]
        super().__init__(
            "Advanced",
            "Set the parameters yourself, or send the result to a file.",
            column(boxes, labels=True),
        )
        for name, field in self.fields.items():
            field.native.setPlaceholderText(_FIELDS[name][1])
            field.changed.connect(self._announce)
        self.reset_button.clicked.connect(self._reset)

    @property
    def path(self) -> Path | None:
        """The file to write, or None to keep the result in memory."""
        text = self.target.line_edit.value.strip()
        return Path(text).expanduser() if text else None

    def keywords(self) -> dict[str, Any]:
        """Return the keywords that are set, or raise ValueError if a box cannot be read."""
        texts = {name: field.value.strip() for name, field in self.fields.items()}
        return {name: _parse(name, text) for name, text in texts.items() if text}

    def set_keywords(self, keywords: dict[str, Any]) -> None:
        """Show these JSON-ready keywords, and leave all others automatic."""
        for name, field in self.fields.items():
            value = keywords.get(name, "")
            field.value = value if isinstance(value, str) else json.dumps(value)
            field.native.setCursorPosition(0)
        self.edited.emit()

    def _reset(self) -> None:
        self.set_keywords({})

    def _announce(self) -> None:
        # Folded boxes must not change the result unseen.
        count = sum(bool(field.value.strip()) for field in self.fields.values())
        self.set_title(f"Advanced ({count} set)" if count else "Advanced")
        self.edited.emit()


def _parse(name: str, text: str) -> Any:
    if name in _WORDS:
        return text
    for parse in (json.loads, float):  # JSON refuses ".5"
        try:
            return parse(text)
        except ValueError:
            continue
    if name == "memory":
        return text
    needed = "true or false" if name == "rgb" else "a number such as 1.5, or a list such as [2, 3]"
    raise ValueError(f"{name} must be {needed}, not {text!r}")
