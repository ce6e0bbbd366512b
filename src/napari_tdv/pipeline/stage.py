"""The one shape of all that is done to a video."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from napari_tdv.core.kernels.grid import Size, widened
from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.regions import Region, whole
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.pipeline.blocks.blockwise import Blockwise
from napari_tdv.pipeline.blocks.source import Progress
from napari_tdv.pipeline.blocks.view import View
from napari_tdv.pipeline.planning.request import Request
from napari_tdv.pipeline.planning.settings import Settings

if TYPE_CHECKING:
    from napari_tdv.pipeline.draft import Draft

Saved = Mapping[str, Any]
"""A stage's entry in a recipe, as JSON's types. Each list in it has an entry a channel."""

Earlier = Callable[["Tile", Region], np.ndarray]
"""Returns a (t, y, x) region of a tile as the earlier stages leave it. It may be overwritten."""


@dataclass(frozen=True)
class Tile:
    """A noisy (c, t, y, x) block, with its overlap, of channels that are denoised together.

    `parameters` hold its noise, the strength, and its `origin` in the video.
    """

    block: np.ndarray
    channels: slice
    parameters: Parameters
    tick: Tick

    def near(self, wanted: Region, halo: tuple[int, int]) -> Region:
        """Return a (t, y, x) region with a halo of frames and pixels, as far as the block goes."""
        return widened(wanted, (*halo, halo[1]), self.block.shape[1:])

    def through(self, stages: Sequence["Stage"], wanted: Region | None = None) -> np.ndarray:
        """Return a (t, y, x) region after some stages, as float32 and less `parameters.centre`."""
        *earlier, last = stages
        wanted = wanted or whole(self.block.shape[1:])
        return last.apply(self, wanted, lambda tile, region: tile.through(earlier, region))


class Stage(ABC):
    """A step of a plan, with all that was fitted for it.

    It works in any of three places, and by default does nothing in each: on the input, as a
    `view`; on each tile, in `apply`; or on whole chunks, in `around`.

    Attributes
    ----------
    name
        What a recipe calls it.
    view
        The video as the later stages see it. It is undone on the result.
    held_bytes
        The memory that it keeps from chunk to chunk.
    planes
        How many z-planes on each side it draws on.
    """

    name: str
    view: View | None = None
    held_bytes = 0
    planes = 0

    @classmethod
    def asked(cls, request: Request) -> bool | None:
        """Return whether the keywords ask for it or refuse it, or None if they leave it open."""
        return None if request.refines else False

    @abstractmethod
    def describe(self) -> str:
        """Return a sentence for a paper's methods: what it does, with its main figures."""

    def fitted(self) -> dict[str, Any]:
        """Return what `fit` needs to choose nothing again.

        A key that is a keyword of `denoise` stands in for that keyword, unless the call gives it.
        """
        return {}

    def halo(
        self, channels: slice, chosen: Parameters, earlier: tuple[int, int]
    ) -> tuple[int, int]:
        """Return the frames and pixels of overlap that a tile needs, given the earlier stages'."""
        return earlier

    def bytes(self, channels: slice, chosen: Parameters, size: Size) -> int:
        """Return the memory that it adds to a tile of this size."""
        return 0

    def is_ready(self, z: int, channels: slice, box: Region) -> bool:
        """Return whether `prepared` has nothing to learn for a (t, y, x) box."""
        return True

    def prepared(self, z: int, channels: slice, box: Region, progress: Progress | None) -> "Stage":
        """Return the stage with all at hand that a (t, y, x) box needs from beyond itself.

        A trial on a window skips this, and `apply` must then make do with the tile.
        """
        return self

    def apply(self, tile: Tile, wanted: Region, earlier: Earlier) -> np.ndarray:
        """Return a region of a tile, as `Tile.through` does."""
        return earlier(tile, wanted)

    def around(self, work: Blockwise, settings: Settings, frames: int | None) -> Blockwise:
        """Return the work on chunks with its own added. `frames`, if given, is their length."""
        return work

    def slowdown(self, work: Blockwise) -> float:
        """Return about how many times as long the work takes with what `around` adds."""
        return 1.0

    def __repr__(self) -> str:
        return f"<{self.name}: {self.describe()}>"


class Kind(Protocol):
    """What makes a stage: usually its class."""

    @property
    def name(self) -> str:
        """As `Stage.name`."""

    def asked(self, request: Request) -> bool | None:
        """As `Stage.asked`."""

    def fit(self, draft: "Draft", saved: Saved) -> Stage | None:
        """Return the stage if it earns its place. What is not `saved` is fitted to the video."""


def per_channel(saved: Saved, key: str, channels: int, shape: tuple[int, ...] = ()) -> np.ndarray:
    """Return a saved list of finite numbers, or of tables of them, with an entry a channel."""
    try:
        values = np.array(saved[key], float)
        if values.shape[1:] == shape and np.isfinite(values).all():
            return np.broadcast_to(values, (channels, *shape))
    except (TypeError, ValueError):
        pass
    what = f"a table of shape {shape}" if shape else "a number"
    raise ValueError(
        f"recipe needs {what} as the {key} of {saved['name']}: one, or one for each of the "
        f"video's {channels} channels"
    )
