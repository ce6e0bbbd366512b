"""The tick of "Denoise video" that lets z-planes help each other."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox

from napari_tdv.plugin.denoise.run import Request


class PlanesTick(CheckBox):
    """Shows whether a run will have `across_z`. A click sets that `keyword`, for good."""

    def __init__(self, keyword: Any) -> None:
        super().__init__(
            text="Let z-planes help each other",
            tooltip="Cleaner where neighbouring planes are alike, and then it is ticked for you. "
            "Untick it to denoise each plane on its own.",
            visible=False,
        )
        self._keyword = keyword
        self.changed.connect(self._set_keyword)

    def follow(self, requests: Sequence[Request]) -> None:
        """Show what is known so far of these videos, or hide if none has planes."""
        stacks = [request for request in requests if request.footage.video.layout.size("z") > 1]
        self.visible = bool(stacks)
        with self.changed.blocked():
            self.value = any(one.keywords.get("across_z", one.joins_planes) for one in stacks)

    def _set_keyword(self, ticked: bool) -> None:
        self._keyword.value = ticked
