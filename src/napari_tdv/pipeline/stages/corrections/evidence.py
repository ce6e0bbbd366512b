"""What a finder is given to look at, and what it answers."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_tdv.core.methods.block import centred
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.noise.wild import Usual
from napari_tdv.pipeline.blocks.view import Source, View
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.planning.sample import RUN_FRAMES, places, typical_value
from napari_tdv.pipeline.risk import fleeting_share

LEAST_SIDE, LEAST_FRAMES = 16, 6
"""Smaller videos hold too little evidence of a fault."""

_HARDLY_ANY = 1 / 150
"""Noise of less than this share of the span of most values cannot be seen."""

_GLIMPSE_VOXELS = 2**18
MOST_VOXELS, _MOST_RUNS = 2**26, 12
"""No more is read to measure a fault."""


class Finding(NamedTuple):
    """A sentence on what was found, the video without it, and whether the user has to act."""

    note: str
    view: View | None = None
    urgent: bool = False
    misleads: bool = False
    """Whether it is left in, and would pass for other faults."""


class Glimpse(NamedTuple):
    """A few (t, y, x) blocks of one channel, less their `centre`, as float32 with no gaps."""

    channel: int
    blocks: np.ndarray
    centre: float
    noise: NoiseModel

    def variance_at(self, values: np.ndarray) -> np.ndarray:
        """Return the noise's variance where the blocks have these values."""
        return self.noise.less(self.centre).variance(values)

    @property
    def is_silent(self) -> bool:
        """Whether there is next to no noise."""
        span = np.ptp(np.quantile(self.blocks.ravel()[::17], (0.05, 0.95)))
        return bool(self.noise.std <= _HARDLY_ANY * span)

    def usual(self) -> Usual:
        """Return what the channel's measurements are like, in its own values."""
        noise = self.noise
        photon = noise.gain**2  # a voxel that got none may well have been due one
        # Whole numbers may be off by one for no reason, as after a codec.
        step = not np.any(np.diff(self.blocks.ravel()[::17]) % 1)
        line = noise.gain, noise.offset + photon, max(noise.floor, noise.std**2 / 2, photon, step)
        return Usual.of(self.blocks, self.centre, *line)


def helps(blocks: Iterable[tuple[np.ndarray, np.ndarray]], needed: float = 0.5) -> bool:
    """Return whether (t, y, x) blocks gain by their corrections, judged by the next frames."""
    share = fleeting_share(blocks)
    # Far more than all of it means that the next frames were not registered.
    return share.mean > needed and not share.above(1.5)


class Evidence:
    """A video with the faults found so far evened out, and its sample.

    A finder sees nothing of the request but `remove`, so that saved settings find the same again.
    """

    def __init__(self, draft: Draft) -> None:
        self.draft, self.poll = draft, draft.poll
        self.sample, self.sensors = draft.sample, draft.source.sensors
        self.remove = draft.request.defects == "remove"

    @property
    def source(self) -> Source:
        """The video."""
        return self.draft.source

    @cached_property
    def glimpses(self) -> list[Glimpse]:
        """A small part of the sample for each channel but alpha: enough to rule a fault out."""
        layout, glimpses = self.source.layout, []
        for channel in range(3 if layout.rgb else layout.size("c")):
            blocks = np.stack([self.sample[index][channel] for index in self._glimpsed])
            centre = typical_value([blocks])
            values = centred(blocks, (centre,) * len(blocks))
            glimpses.append(
                Glimpse(channel, values, centre, self.draft.measured_noise.channel(channel))
            )
        return glimpses

    @property
    def _glimpsed(self) -> list[int]:
        blocks, channels = len(self.sample), len(self.sample[0])
        voxels = _GLIMPSE_VOXELS if channels == 1 else _GLIMPSE_VOXELS * 2 // 3
        count = min(max(voxels // self.sample[0][0].size, 1), blocks)
        return [(2 * n + 1) * blocks // (2 * count) for n in range(count)]

    def proves(self, view: View, needed: float) -> bool:
        """Return whether a view lowers the error in the glimpses, by `helps`."""
        blocks: list[tuple[np.ndarray, np.ndarray]] = []
        where = places(self.source.layout)
        for index in self._glimpsed:
            self.poll()
            z, *rest = where[index]
            corrected = view.read((z, slice(0, len(self.glimpses)), *rest))[0]
            blocks += zip(self.sample[index], corrected, strict=False)
        return helps(blocks, needed)

    def closer(self, glimpse: Glimpse) -> Glimpse:
        """Return a glimpse's channel in all of the sample."""
        blocks = np.stack([block[glimpse.channel] for block in self.sample])
        return glimpse._replace(blocks=centred(blocks, (glimpse.centre,) * len(blocks)))

    def has_room(self, frames: int = LEAST_FRAMES) -> bool:
        """Return whether the frames are enough to show a fault, and small enough to read whole."""
        _, _, length, *sides = self.source.size
        return length >= frames and min(sides) >= LEAST_SIDE and self._reads_frames

    @property
    def _reads_frames(self) -> bool:
        return math.prod(self.source.size[-2:]) <= MOST_VOXELS // 4

    def defect(self, seen: str, view: View) -> Finding:
        """Return the finding of something that goes only if the user has asked for that."""
        if self.remove:
            return Finding(f"{seen}. That is removed.", view)
        return Finding(f'{seen}. That stays, unless you set defects to "remove".', urgent=True)

    def runs(
        self, glimpse: Glimpse, most: int = _MOST_RUNS, sensor: int = 0
    ) -> Iterator[np.ndarray]:
        """Yield a bounded number of runs of whole frames, as the glimpse's blocks are given."""
        planes, _, frames, height, width = self.source.size
        planes //= self.sensors
        depth = min(max(MOST_VOXELS // 8 // (height * width), LEAST_FRAMES), RUN_FRAMES, frames)
        count = min(
            frames // depth * planes,
            most,
            _MOST_RUNS,
            max(MOST_VOXELS // (depth * height * width), 1),
        )
        for run in range(count if self._reads_frames else 0):
            self.poll()
            first = round((frames - depth) * run / max(count - 1, 1))
            z, c = run % planes * self.sensors + sensor, glimpse.channel
            box = self.source.box(
                z=slice(z, z + 1), c=slice(c, c + 1), t=slice(first, first + depth)
            )
            yield centred(self.source.read(box)[0], (glimpse.centre,))[0]

    def within(self, channels: Iterable[int]) -> str:
        """Return words that say which channels a finding is about, if not all."""
        numbers = sorted(set(channels))
        if len(numbers) == len(self.glimpses):
            return ""
        return f" in channel{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"

    @property
    def noisy(self) -> list[Glimpse]:
        """The glimpses of the channels that have noise."""
        return [glimpse for glimpse in self.glimpses if glimpse.noise.std > 0]
