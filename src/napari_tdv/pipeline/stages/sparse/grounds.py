"""The resting pictures under a video's spots, each fitted when a part of it is first needed.

Stretches and patches depend on the video alone. The budget changes only the time that it takes.
"""

import functools
import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.regions import (
    Region,
    around,
    even_parts,
    meeting,
    overlap,
    shape_of,
    volume,
    within,
)
from napari_tdv.core.methods.block import centred
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.sparse.ground import BLOCKS, Ground, Grounds, fit_ground
from napari_tdv.core.sparse.spots import Spots
from napari_tdv.pipeline.blocks.cache import Cache
from napari_tdv.pipeline.blocks.learning import Study
from napari_tdv.pipeline.blocks.source import Progress, share_of
from napari_tdv.pipeline.blocks.view import Source

Key = tuple[int, ...]

_PATCH, _MARGIN = 112, 10
_KEPT_FRAMES = 384
"""The pictures of this many frames are kept, which is what two chunks span."""

_OF_BUDGET = 0.1
"""The most for each of: the pictures, what is read at once, and the fitting."""


class Channel(NamedTuple):
    """A channel's typical value, the noise of its values less that, and what is known of its spots.

    `stretch` is the most frames that share a resting picture, or 0 if the ground is not still.
    """

    centre: float
    noise: NoiseModel
    spots: Spots
    stretch: int


def cropped(grounds: Grounds, box: Region) -> Grounds:
    """Return the grounds of a (t, y, x) part of their block."""
    runs = ((overlap((frames,), box[:1]), ground) for frames, ground in grounds)
    return [
        (within(run, box[:1])[0], Ground(*(picture[box[1:]] for picture in ground)))
        for run, ground in runs
        if run[0].start < run[0].stop
    ]


@dataclass(frozen=True, eq=False)
class RestingPictures:
    """The grounds of some channels of a video."""

    source: Source
    channels: dict[int, Channel]
    budget: int
    _cache: Cache = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_cache", Cache(self._kept_bytes))

    @property
    def most_bytes(self) -> int:
        """The memory for the pictures, and for fitting more."""
        if not self.channels:
            return 0
        return int(self._kept_bytes + 2 * _OF_BUDGET * self.budget)

    def knows(self, z: int, c: int, box: Region) -> bool:
        """Return whether a (t, y, x) box needs nothing more to be fitted."""
        patches = itertools.product(*self._parts(c, box))
        return all(self._cache.peek(_key(z, c, patch)) is not None for patch in patches)

    def under(self, z: int, c: int, box: Region, progress: Progress | None) -> Grounds:
        """Return the grounds of a (t, y, x) box, less the channel's centre."""
        (stretches, *areas), grounds, room = self._parts(c, box), [], _OF_BUDGET * self.budget
        with self._cache.turn(lambda: progress and progress(0.0)):
            for index, frames in enumerate(stretches):
                patches = {
                    _key(z, c, patch): patch for patch in itertools.product([frames], *areas)
                }
                boxes = {key: self._wide(patch) for key, patch in patches.items()}
                threads = max(int(room / (4 * BLOCKS * max(map(volume, boxes.values())))), 1)
                report = share_of(progress, index, len(stretches))
                study = Study(self.source, z, c, room, report, threads)
                fitted = study.kept(self._cache, boxes, functools.partial(self._fit, c, patches))
                pictures = np.empty((2, *shape_of(box[1:])), np.float32)
                for key, patch in patches.items():
                    shared = overlap(patch, box)
                    own = fitted[key][:, *within(shared, patch)[1:]]
                    pictures[:, *within(shared, box)[1:]] = own
                grounds.append((within(shared, box)[0], Ground(*pictures)))
        return grounds

    @property
    def _kept_bytes(self) -> float:
        planes, _, frames, *area = self.source.size
        pictures = sum(min(frames, _KEPT_FRAMES) / c.stretch + 2 for c in self.channels.values())
        return min(8 * planes * pictures * math.prod(area), _OF_BUDGET * self.budget)

    def _parts(self, c: int, box: Region) -> list[list[slice]]:
        """Return the stretches, the rows and the columns of the patches that a box meets."""
        cuts = map(even_parts, self.source.size[2:], (self.channels[c].stretch, _PATCH, _PATCH))
        return list(map(meeting, cuts, box))

    def _fit(
        self, c: int, patches: dict[Key, Region], key: Key, pixels: np.ndarray, _: Tick
    ) -> np.ndarray:
        (centre, noise, spots, _frames), patch = self.channels[c], patches[key]
        ground = fit_ground(centred(pixels[np.newaxis], (centre,))[0], noise, spots)
        return np.array([picture[within(patch, self._wide(patch))[1:]] for picture in ground])

    def _wide(self, patch: Region) -> Region:
        return tuple(map(around, patch, (0, _MARGIN, _MARGIN), self.source.size[2:]))


def _key(z: int, c: int, patch: Region) -> Key:
    return z, c, *(part.start for part in patch)
