"""The folded part of "Denoise video": every other keyword, and where the result goes."""

import json
from pathlib import Path
from typing import Any

from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, LineEdit, PushButton
from psygnal import Signal

from napari_tdv.keywords import KEYWORDS, Keyword
from napari_tdv.plugin.qt.base import column
from napari_tdv.plugin.qt.controls import Fold

# Text boxes, unlike spin boxes, can be empty, and keep every digit.
_FIELDS = {name: row for name, row in KEYWORDS.items() if name not in ("method", "strength")}


class Advanced(Fold):
    """Boxes for the keywords of `denoise` beyond method and strength."""

    edited = Signal()
    """A keyword changed."""

    def __init__(self) -> None:
        self.fields = {
            name: LineEdit(label=row.label, tooltip=_tooltip(row)) for name, row in _FIELDS.items()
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
            field.native.setPlaceholderText(_FIELDS[name].unset)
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


def _tooltip(keyword: Keyword) -> str:
    if keyword.per_channel:
        return f"{keyword.help} For several channels, give one number or a list such as [2, 3]."
    choices = ("true", "false") if keyword.kind == "switch" else keyword.choices
    return f"{keyword.help} Give {' or '.join(choices)}." if choices else keyword.help


def _parse(name: str, text: str) -> Any:
    kind = KEYWORDS[name].kind
    if kind in ("text", "choice"):
        return text
    for parse in (json.loads, float):  # JSON refuses ".5"
        try:
            return parse(text)
        except ValueError:
            continue
    if kind == "size":
        return text
    needed = (
        "true or false" if kind == "switch" else "a number such as 1.5, or a list such as [2, 3]"
    )
    raise ValueError(f"{name} must be {needed}, not {text!r}")
