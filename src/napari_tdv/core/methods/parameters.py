"""What a method needs to know to denoise a block."""

from dataclasses import dataclass
from functools import cached_property

from napari_tdv.core.noise.model import NoiseModel


@dataclass(frozen=True)
class Parameters:
    """The settings of one channel, or of the three channels of colour.

    Attributes
    ----------
    sigma, rho, eta
        The paper's σ, ρ and η.
    time_ratio
        σ in time over σ in space. The paper's is 1.
    iterations
        Of the primal-dual solver.
    centre
        A typical value of each channel. It is taken off before values are rounded to float32.
    origin
        Where the block starts in its video, as (t, y, x).
    overlap
        The share that a block is given of the overlap that would hide its borders entirely.
    texture
        Whether `best` looks in the noisy video for detail that the solver lost.
    chroma
        Whether `fast` solves the colour differences at "full" resolution, or at half of it. They
        then come back "smooth", or in the "squares" of 2 × 2 that most movies are decoded to.
    head_start
        Whether `fast` starts from a mean in time where the video is still, and takes fewer steps.
    polished
        Whether `fast` takes its second pass.
    """

    method: str
    noise: NoiseModel
    sigma: float
    rho: float
    eta: float
    time_ratio: float
    iterations: int
    data_range: float
    strength: float
    centre: tuple[float, ...]
    origin: tuple[int, int, int] = (0, 0, 0)
    overlap: float = 1.0
    texture: bool = False
    chroma: str = "full"
    head_start: bool = False
    polished: bool = True

    @property
    def changes_anything(self) -> bool:
        """Whether there is any noise to remove, and any strength to remove it with."""
        return self.strength > 0 and self.noise_level > 0

    def centred_noise(self, index: int) -> NoiseModel:
        """Return the noise of one of the channels, for values less its centre."""
        return self.noise.channel(index).less(self.centre[index])

    @cached_property
    def noise_level(self) -> float:
        """The noise at coarse scales, at a typical brightness and over the channels."""
        channels = [self.noise.channel(index) for index in range(self.noise.channels)]
        return sum(one.std * one.correlation for one in channels) / len(channels)
