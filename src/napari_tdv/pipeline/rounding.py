"""Whether rounding a result to integers would undo the denoising."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.source import Video
from napari_tdv.pipeline.blocks.view import Source
from napari_tdv.pipeline.planning.detail import richest_area

logger = logging.getLogger("napari_tdv")

_WINDOW = (256, 48, 48)
_MOST_FALL = 1000
"""Denoising is not taken to divide the noise's variance by more, so louder noise needs no trial."""


def warn_of_rounding(
    denoise: Callable[..., Any],
    video: Video,
    layout: Layout,
    noise: NoiseModel,
    strength: float = 1.0,
    value_scale: float | None = None,
) -> None:
    """Warn if rounding a result, times `value_scale`, would add more error than it has left.

    That error is found by a bootstrap on a window of the quietest channel: its result stands in
    for the truth, is given fresh noise, and is denoised again.
    """
    added = 1 / 12 / (value_scale or 1) ** 2
    levels = {c: std for c, std in enumerate(np.atleast_1d(noise.std)) if std > 0}
    if not strength or not levels or min(levels.values()) ** 2 > _MOST_FALL * added:
        return
    channel = min(levels, key=levels.__getitem__)
    plane = layout.size("z") // 2
    first, source = max(layout.size("t") - _WINDOW[0], 0) // 2, Source(video, layout)
    box = source.box(
        z=slice(plane, plane + 1), c=slice(channel, channel + 1), t=slice(first, first + _WINDOW[0])
    )[:3]
    window = source.read((*box, *richest_area(source, box, _WINDOW[1:], lambda: None)))[0, 0]
    if not np.isfinite(window).any():
        return
    own = noise.channel(channel)
    keywords = {"axes": "tyx", "strength": strength, "findings": "none"}
    truth = denoise(window, noise=own, **keywords)
    filled = np.nan_to_num(truth, nan=float(np.nanmedian(truth)), posinf=0, neginf=0)
    again = truth + own.simulate(filled[np.newaxis], np.random.default_rng(0))[0]
    errors = denoise(again, noise=own, **keywords) - truth
    left = float(np.mean(np.square(errors[np.isfinite(errors)])))
    if left >= added:
        return
    advice = (
        "Its brightest values leave --scale-to no room for a larger factor: save it as float32."
        if value_scale
        else 'Keep float32, or save scaled integers: --scale-to int16, or scale_to="int16".'
    )
    logger.warning(
        f"Rounding to integers adds an error of {added**0.5:.2g}, "
        f"but the result has only about {left**0.5:.2g} left. {advice}"
    )
