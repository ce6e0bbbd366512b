"""The clips under File > Open Sample: each noisy, above a hidden clean copy to check against."""

from typing import TYPE_CHECKING, Any

import numpy as np

from napari_tdv import samples

if TYPE_CHECKING:
    from napari_tdv.plugin.layers.video import LayerData

_FRANKE_NOISE = 20
_CALCIUM_PHOTONS = 3


def franke_grey() -> list["LayerData"]:
    """Return the layers of the paper's grey Franke clip."""
    return _pair("Franke", samples.franke(), samples.franke(noise=_FRANKE_NOISE), (0, 255))


def franke_colour() -> list["LayerData"]:
    """Return the layers of the coloured Franke clip."""
    clean, noisy = samples.franke(True), samples.franke(True, noise=_FRANKE_NOISE)
    # napari shows colour only from 8 bits or from 0…1.
    clean, noisy = (clip.round().clip(0, 255).astype(np.uint8) for clip in (clean, noisy))
    return _pair("Franke colour", clean, noisy, (0, 255), rgb=True)


def cells() -> list["LayerData"]:
    """Return the layers of a calibrated fluorescence time-lapse."""
    calibration = {"scale": samples.CELLS_SCALE, "units": samples.CELLS_UNITS}
    return _pair("Cells", samples.cells(), samples.cells(noisy=True), (95, 220), **calibration)


def calcium() -> list["LayerData"]:
    """Return the layers of neurons that fire, recorded at a few photons a pixel."""
    clean = _CALCIUM_PHOTONS * samples.neurons()
    noisy = np.random.default_rng(0).poisson(clean).astype(np.uint16)
    calibration = {"scale": samples.NEURONS_SCALE, "units": samples.CELLS_UNITS}
    return _pair("Calcium", clean, noisy, (0, 5 * _CALCIUM_PHOTONS), **calibration)


def _pair(
    name: str, clean: np.ndarray, noisy: np.ndarray, limits: tuple[int, int], **keywords: Any
) -> list["LayerData"]:
    keywords |= {"contrast_limits": limits, "axis_labels": ("t", "y", "x")}
    return [
        (clean, {"name": f"{name} clean", "visible": False, **keywords}, "image"),
        (noisy, {"name": name, **keywords}, "image"),
    ]
