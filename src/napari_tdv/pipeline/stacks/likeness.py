"""Whether neighbouring z-planes show much the same."""

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.methods.block import brightness
from napari_tdv.pipeline.findings.survey import Evened
from napari_tdv.pipeline.planning.settings import Settings
from napari_tdv.pipeline.stacks.windows import lengths_of, read_windows

_WINDOW = (6, 4, 64, 64)
_WINDOWS = 4
_MOST_CHANNELS = 4
_SCALES = (1.5, 4.0)
"""Planes are compared by their structure between these two blurs, in pixels."""

_ALIKE = 0.6
"""The least correlation of that structure, once the noise is allowed for."""

_ABOVE_NOISE = 0.15
"""Planes that share less than this of the noise's energy may seem alike by chance."""


def planes_alike(evened: Evened, settings: Settings) -> bool:
    """Return whether neighbouring planes are alike in any of the first few channels."""
    if lengths_of(evened)[0] == 1:
        return False
    for channels, chosen in settings.groups[:_MOST_CHANNELS]:
        if not chosen.noise_level:
            continue
        sums = np.zeros(3)
        for _, window in read_windows(evened, channels, _WINDOW, _WINDOWS, lambda: None):
            planes = np.array([_structure(brightness(plane, chosen)) for plane in window])
            white = np.random.default_rng(0).standard_normal(planes.shape, np.float32)
            noise = np.array([_structure(plane) for plane in white[1:]])
            lower, upper = planes[:-1], planes[1:]
            sums += np.sum(lower * upper), np.sum(lower**2 + upper**2) / 2, np.sum(noise**2)
        shared, own, noise_energy = sums
        if shared > max(_ALIKE * (own - noise_energy), _ABOVE_NOISE * noise_energy):
            return True
    return False


def _structure(plane: np.ndarray) -> np.ndarray:
    return blur(plane, _SCALES[0], 0) - blur(plane, _SCALES[1], 0)
