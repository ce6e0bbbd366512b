"""What a finder is given to look at, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_tdv.core.methods.block import centred
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.findings.view import Source, View
from napari_tdv.pipeline.planning.noise import sample_noise
from napari_tdv.pipeline.planning.request import Request
from napari_tdv.pipeline.planning.sample import read_sample, typical_value

_GLIMPSE_VOXELS = 2**18


class Finding(NamedTuple):
    """A sentence on what was found, the video without it, and whether the user has to act."""

    note: str
    view: View | None = None
    urgent: bool = False


class Glimpse(NamedTuple):
    """A few (t, y, x) blocks of one channel, less their `centre`, as float32 with no gaps."""

    channel: int
    blocks: np.ndarray
    centre: float
    noise: NoiseModel


@dataclass(frozen=True, eq=False)
class Evidence:
    """A video with the faults found so far evened out, and its sample.

    A finder sees nothing of the request but `remove`, so that saved settings find the same again.
    """

    source: Source
    remove: bool
    """Whether defects are to go."""
    poll: Callable[[], object]

    @cached_property
    def sample(self) -> list[np.ndarray]:
        """The (c, t, y, x) blocks from which all settings are decided."""
        return read_sample(self.source.video, self.source.layout, self.poll)

    @cached_property
    def noise(self) -> NoiseModel:
        """The sample's noise."""
        return sample_noise(self.sample, self.source.layout.rgb)

    def complete(self, request: Request) -> Request:
        """Return the request with what it leaves open of the noise filled in."""
        noise, rgb = request.noise, self.source.layout.rgb
        if not request.looks_for("shared"):
            noise = noise or sample_noise(self.sample, rgb, detailed=False)
        elif noise is None or request.level_only:
            noise = (noise or self.noise).shaped_like(self.noise)
        return replace(request, noise=noise)

    @cached_property
    def glimpses(self) -> list[Glimpse]:
        """A small part of the sample for each channel but alpha: enough to rule a fault out."""
        layout, sample = self.source.layout, self.sample
        count = min(max(_GLIMPSE_VOXELS // sample[0][0].size, 1), len(sample))
        picked = [sample[(2 * n + 1) * len(sample) // (2 * count)] for n in range(count)]
        glimpses = []
        for channel in range(3 if layout.rgb else layout.size("c")):
            blocks = np.stack([block[channel] for block in picked])
            centre = typical_value([blocks])
            values = centred(blocks, (centre,) * count)
            glimpses.append(Glimpse(channel, values, centre, self.noise.channel(channel)))
        return glimpses

    @property
    def noisy(self) -> list[Glimpse]:
        """The glimpses of the channels that have noise."""
        return [glimpse for glimpse in self.glimpses if glimpse.noise.std > 0]
