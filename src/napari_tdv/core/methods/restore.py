"""Giving back what a denoiser should not have taken.

What was removed should be noise. Where its local mean is more than noise can explain, or where
the video changes abruptly, that mean is signal, and it is returned. Blocks are (t, y, x), in
units of their noise.
"""

import functools

import numpy as np

from napari_tdv.core.kernels.blur import blur, gaussian_taps
from napari_tdv.core.kernels.halving import doubled, halved, halved_scale, halved_shape
from napari_tdv.core.kernels.jit import kernel
from napari_tdv.core.kernels.regions import around, frame_groups
from napari_tdv.core.kernels.simd import address
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.noise.errors import PLAIN
from napari_tdv.core.noise.sharing import Sharing

EVENT_SCALE = 1.6
"""The blur, in pixels, under which a brief event is looked for."""

_RESTORE_SCALE = 1.3
_SHARPENING = 0.2
"""What an event lost is returned under this blur, sharpened to make up for the blurred peak."""

REGION_SCALE = 4.5
REGION_ERRORS = 3.5
"""The blur under which a region's lost brightness is looked for, and how far it must stand out."""

END_FRAMES = 4
"""A fade is flattened at the video's ends, so there a region's mean needs less evidence."""

_STEP_SCALE = 7.0
_STEP_COVER = (0.15, 0.4)
"""A lasting change begins to count as broad, and then fully does, where it covers these shares of
a window of that scale. An event that starts in one small place covers less."""

MEAN_SCALES = (4.0, 1.0)
"""The blur, in pixels and frames, under which `restore_mean` makes the result unbiased."""

_WHITE = Sharing()


def restore_signal(
    noisy: np.ndarray,
    result: np.ndarray,
    first: int = 0,
    sharing: Sharing = _WHITE,
    follows_edges: bool = False,
) -> None:
    """Return brief events and the brightness of regions to `result`, in place.

    `result` holds some of the frames of `noisy`, from the `first` on. If it `follows_edges` that
    move quickly, and cuts, then only their mean brightness is returned: the rest would be noise.
    """
    frames = len(noisy)
    seen = around(slice(first, first + len(result)), 1, frames)
    local = blur(noisy[seen], EVENT_SCALE, 0)
    # The variance of a frame less the mean of its two neighbours, over that of one.
    abruptness = float(sharing.correlation(0, (0, 1, 2)) @ (1.5, -2, 0.5))
    event_limit = PLAIN * _standard_error(EVENT_SCALE, sharing) * abruptness**0.5
    from_end = np.minimum(np.arange(frames), np.arange(frames)[::-1])[seen]
    region_limits = (
        REGION_ERRORS
        * _standard_error(REGION_SCALE, sharing)
        * np.minimum(from_end / END_FRAMES, 1)
    )
    for group in frame_groups(result.shape):
        part, at = result[group], first + group.start
        removed = noisy[at : at + len(part)] - part
        near = blur(removed, _RESTORE_SCALE, 0)
        far = doubled(blur(halved(removed), halved_scale(REGION_SCALE), 0), part.shape)
        if follows_edges:
            near += _broad_steps(local, at - seen.start, len(part), event_limit) * (far - near)
        _give_back(part, at - seen.start, local, near, far, event_limit, region_limits)


def restore_mean(noisy: np.ndarray, result: np.ndarray, noise: float) -> None:
    """Give `result` the local mean and contrast of `noisy`, in place and in the video's units.

    What was removed is fitted as a straight line of the result, in a window around each voxel,
    and the fit is given back. That undoes the bias of denoising under a square root at any photon
    count, and the light that leaks from bright objects into the dark.
    """
    moments = aligned_empty(2, 4, *halved_shape(halved_shape(result.shape)))
    for group in frame_groups(result.shape):
        part = result[group]
        removed = noisy[group] - part
        for moment, values in zip(
            moments[0], (removed, part, removed * part, part**2), strict=True
        ):
            halved(halved(values), moment[group])
    for moment, out in zip(*moments, strict=True):
        blur(moment, halved_scale(halved_scale(MEAN_SCALES[0])), MEAN_SCALES[1], out)
    for group in frame_groups(result.shape):
        part, (mean_removed, mean, product, square) = result[group], moments[1, :, group]
        # Contrast far below the noise, or below float32's rounding of the square, is not fitted.
        spread = np.abs(square - mean**2) + 1e-4 * mean**2 + np.float32((noise / 7) ** 2)
        slope = (product - mean_removed * mean) / spread
        gain, offset = (
            doubled(doubled(small, halved_shape(part.shape)), part.shape)
            for small in (slope, mean_removed - slope * mean)
        )
        gain *= part
        part += np.add(gain, offset, out=gain)


def _broad_steps(local: np.ndarray, first: int, count: int, limit: float) -> np.ndarray:
    """Return how far, from 0 to 1, some frames lie between unlike ones over a wide area."""
    frames = np.arange(first, first + count)
    change = local.take(frames + 1, 0, mode="clip") - local.take(frames - 1, 0, mode="clip")
    cover = blur((np.abs(change, out=change) > 2.5 * limit).astype(np.float32), _STEP_SCALE, 0)
    some, full = _STEP_COVER
    return np.clip((cover - some) / (full - some), 0, 1)


@functools.lru_cache(64)
def _standard_error(scale: float, sharing: Sharing) -> float:
    """Return what is left of noise that is felt as level 1, after a blur within a frame."""
    return float(np.sum(gaussian_taps(scale) ** 2)) * sharing.under_blur(scale, 0) / sharing.felt


@kernel
def _give_back(
    result: np.ndarray,
    first: int,
    local: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
    event_limit: float,
    region_limits: np.ndarray,
) -> None:
    frames, pixels = len(local), result.shape[1] * result.shape[2]
    zero, half, one, two = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
    for index in range(len(near)):
        t = first + index
        before = address(local, (t - 1 if t > 0 else min(1, frames - 1),))
        after = address(local, (t + 1 if t + 1 < frames else max(t - 1, 0),))
        now, out = address(local, (t,)), address(result, (index,))
        fine, coarse = address(near, (index,)), address(far, (index,))
        # Each share rises from 0 at its limit to 1 at one and a half times that.
        to_event = np.float32(2 / event_limit)
        to_region = np.float32(2 / max(region_limits[t], 1e-9))
        for x in range(pixels):
            abrupt = abs(now[x] - half * (before[x] + after[x]))
            event = min(max(abrupt * to_event - two, zero), one)
            region = min(max(abs(coarse[x]) * to_region - two, zero), one)
            lost = fine[x] + np.float32(_SHARPENING) * (fine[x] - coarse[x])
            out[x] += event * lost + (one - event) * region * coarse[x]
