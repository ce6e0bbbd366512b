"""Measuring noise in the flattest patches of a video.

Each small patch is taken into the 3D cosine basis, where noise is spread over all coefficients
and structure gathers in few. Patches are *chosen* by some coefficients and *measured* by others,
so that choosing the flattest does not choose the least noisy (Ponomarenko et al. 2007).
Coefficients that are constant in time are never measured, so still texture does not count.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_tdv.core.noise.alignment import align_frames
from napari_tdv.core.noise.colour import OPPONENT
from napari_tdv.core.noise.errors import ROUNDING, SURE
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.noise.sharing import Sharing, cosine_basis, fit_sharing

_MAX_PATCHES = 3000
_PATCH_FRAMES = 4
_BINS = 12
_MIN_BIN = 12
_FLAT_SHARE = 0.2
"""The share of patches that are measured."""

_MIN_GROWTH = 1.5
"""Noise counts as growing with brightness if its variance grows by this factor."""

_MIN_COLOURING = 1.8
"""Noise counts as correlated if its power falls by this factor from middle to finest detail.

Texture under white noise is strong at coarse scales too, but levels off before the finest.
"""

_MIN_SHARED = 0.12
_MAX_DEPENDENCE = 0.25
"""Noise is shared along one axis if its coarse power stands out as much in all patches. That of
moving texture grows from the flattest to the next, by more than this share."""

_TEXTURE_DETAIL = 0.6
"""Patches are chosen by their slow detail, up to this share of the finest."""


class _Patches(NamedTuple):
    """For each patch: its mean, and its power in several bands."""

    brightness: np.ndarray
    texture: np.ndarray
    fine: np.ndarray
    finest: np.ndarray
    middle: np.ndarray
    coarse: np.ndarray
    overall: np.ndarray
    power: np.ndarray
    """Of each coefficient, as (n, t, y, x)."""

    def relative_to(self, variance: np.ndarray) -> "_Patches":
        return _Patches(self.brightness, *((band.T / variance).T for band in self[1:]))


class NoiseFit(NamedTuple):
    """A channel's noise, and the points of variance against brightness that it was fitted to."""

    model: NoiseModel
    brightness: np.ndarray
    variance: np.ndarray
    disturbed: bool = False
    """Whether the scene changes so much that part of what was seen had to be left out."""


_NO_NOISE = NoiseFit(NoiseModel(0.0), np.empty(0), np.empty(0))


def fit_noise(blocks: Sequence[np.ndarray], detailed: bool = True) -> NoiseFit:
    """Measure the noise of one channel from (t, y, x) blocks of one shape.

    Unless `detailed`, as for the published methods, strays are not left out, and all that is
    measured of the shape is the `correlation` within a frame.
    """
    fit = _fit(blocks, detailed)
    before = _felt(fit.model)
    if (fit.model.correlation > 1 or fit.disturbed) and min(blocks[0].shape[1:]) >= 32:
        # Texture that moves looks like correlated noise, until the frames are aligned.
        starts = range(0, max(len(blocks[0]) - _PATCH_FRAMES, 0) + 1, _PATCH_FRAMES)
        runs = [block[t : t + _PATCH_FRAMES] for t in starts for block in blocks]
        aligned = _fit([align_frames(run) for run in runs[: max(len(blocks), _BINS)]], detailed)
        level, more_gain = _felt(aligned.model), aligned.model.gain and not fit.model.gain
        is_calmer = fit.disturbed and (more_gain or not aligned.disturbed)
        saw_less = aligned.disturbed and fit.model.gain and fit.model.correlation == 1
        is_better = is_calmer or (level < 0.85 * before and not saw_less)
        return aligned if level > 0 and is_better else fit
    return fit


def _felt(model: NoiseModel) -> float:
    return float(model.std * model.correlation)


def _fit(blocks: Sequence[np.ndarray], detailed: bool) -> NoiseFit:
    values, whole = _usable(_cut(blocks), detailed)
    if not len(values):
        return _NO_NOISE
    means = values.mean(axis=(1, 2, 3), dtype=np.float64)
    order = np.argsort(means, kind="stable")
    bins = [
        _measure(values[_thin(members)]) for members in split_by_brightness(order, means[order])
    ]
    flat = [_flattest(patches, 2 * _FLAT_SHARE) for patches in bins]
    flat = _like_noise(flat) if detailed else flat
    brightness = np.array([patches.brightness.mean() for patches in flat])
    variance = np.array([patches.fine.mean() for patches in flat])
    gain, offset = fit_line(brightness, variance, np.array([len(p.fine) for p in flat]))

    # The level is set by the flattest patches of all, each relative to the line.
    patches = _measure(values[_thin(order, _MAX_PATCHES)])
    least = max(gain * brightness[0] + offset, variance.min() / 2)
    line = np.maximum(gain * patches.brightness + offset, least) if gain else np.ones(1)
    relative = patches.relative_to(line)
    flattest = _flattest(relative, _FLAT_SHARE)
    # Where nothing moves all patches count, since the flattest are also the least noisy ones.
    doubt = SURE / math.sqrt(8 * len(relative.fine))
    is_calm = abs(relative.coarse.mean() - relative.fine.mean()) < doubt * relative.fine.mean()
    flattest = relative if detailed and is_calm else flattest
    level = fine = 1.0 if gain else flattest.fine.mean()
    coloured = flattest.middle.mean() > _MIN_COLOURING * flattest.finest.mean()
    if not flattest.fine.any() or (coloured and not whole):
        return _NO_NOISE  # drawn shapes on a blank ground; sparse photons would be white
    # Noise has one spectrum in all patches. That of moving texture steepens with the texture.
    moving = coloured and detailed and _steepens(flattest)
    sharing = _sharing(relative, coloured, blocks) if detailed and not moving else Sharing()
    correlation = sharing.felt
    expected = _bands(sharing.cosine_power(values.shape[1:])[np.newaxis], np.zeros(1))
    if sharing.t:  # little of the noise is quick, and motion would outweigh it there
        level = _in_time(flattest.power)[1:].sum() / _in_time(expected.power)[1:].sum()
    elif moving or (coloured and detailed and len(values) < 2 * _MIN_BIN):
        # Of so few patches none need be flat, and their coarse power may well be the scene's.
        level = flattest.finest.mean()
    elif coloured:  # little of it is fine, and the model is least sure there
        flattest = _flattest(relative, _FLAT_SHARE / 4)
        level = flattest.overall.mean() / expected.overall[0]
        if sharing.white and level:
            correlation = math.sqrt(max(flattest.coarse.mean() / level, 1))
    elif not sharing.white:
        level /= expected.fine[0]
    if not gain and math.sqrt(level) < ROUNDING * (float(values.max()) - float(values.min())):
        return _NO_NOISE
    if gain:
        typical = math.sqrt(level * np.median(line))
        model = NoiseModel(typical, level * gain, level * offset, level * least)
    else:
        model = NoiseModel(math.sqrt(level))
    model = model.shaped_like(NoiseModel(1.0, 0.0, 1.0, 0.0, correlation, model.colour, *sharing))
    return NoiseFit(
        model, brightness, variance * (level / fine if fine else 1), moving or len(flat) < len(bins)
    )


def _like_noise(bins: list[_Patches]) -> list[_Patches]:
    """Keep the brightnesses whose spectrum is as flat as the flattest, within its errors.

    Noise has one spectrum at all of them. Brief spots and moving texture add a steeper one.
    """
    slopes = np.log([(p.middle.mean() + 1e-300) / (p.finest.mean() + 1e-300) for p in bins])
    errors = 1 / np.sqrt([2 * len(patches.fine) for patches in bins])
    best, powers = np.argmin(slopes + SURE * errors), np.array([p.fine.mean() for p in bins])
    excess = (slopes - slopes[best]) / (errors + errors[best]) * (powers > powers[best])
    # Once the scene has shown in some, the others lose the benefit of the doubt.
    is_steep = slopes > math.log(_MIN_COLOURING)
    like = excess <= (SURE if excess.max() <= SURE else np.where(is_steep, 0, SURE / 2))
    return list(itertools.compress(bins, like))


def _steepens(patches: _Patches) -> bool:
    """Return whether the flattest of some patches, which come first, have far less coarse power."""
    count = len(patches.fine) // 4
    parts = slice(count), slice(2 * count, None)
    if count < 2 or not patches.finest[:count].any():
        return False
    first, rest = (patches.coarse[part].sum() / patches.finest[part].sum() for part in parts)
    return bool(rest > first * max(_MIN_GROWTH, math.exp(SURE / math.sqrt(4 * count))))


def _sharing(patches: _Patches, coloured: bool, blocks: Sequence[np.ndarray]) -> Sharing:
    """Measure each axis where the others' frequencies are high, since the scene has least there."""
    flat = _flattest(patches, 2 * _FLAT_SHARE).power
    count, depth, rows, columns = flat.shape
    if min(rows, columns) < 8 or depth < 2 or count < 2 * _MIN_BIN:
        return Sharing()
    least = max(_MIN_SHARED, 1 / math.sqrt(count))
    profiles: list[np.ndarray | None] = [None, None, None]
    if depth > 2 and fit_sharing([_in_time(flat[: count // 2])]).t >= 1.5 * least:
        longer = _usable(_cut(blocks, 2 * _PATCH_FRAMES))[0]
        power = _flattest(_measure(_thin(longer, 1000)), _FLAT_SHARE).power if len(longer) else flat
        profiles[0] = _in_time(power)
    quick = flat[:, depth // 2 :].mean(axis=1)
    for axis, along in ((1, quick.swapaxes(1, 2)), (2, quick)):
        by_patch = along[:, 2 if coloured else 4 :].mean(axis=1)
        profile, others = by_patch[: count // 4].mean(axis=0), by_patch[count // 4 :].mean(axis=0)
        if not profile.any():
            continue
        excess, growth = (p[:4].mean() - p[4:].mean() for p in (profile, others - profile))
        everywhere = coloured or growth < _MAX_DEPENDENCE * excess
        if everywhere and fit_sharing([None, profile]).y >= least:
            profiles[axis] = profile
    return fit_sharing(profiles)


def _in_time(power: np.ndarray) -> np.ndarray:
    """Return the power of fine detail at each frequency in time."""
    rows, columns = power.shape[2:]
    detail = np.add.outer(np.arange(rows), np.arange(columns)) / (rows + columns - 2)
    return power.mean(axis=0)[:, detail >= _TEXTURE_DETAIL].mean(axis=1) + 1e-300


def fit_colour(
    model: NoiseModel, blocks: Sequence[np.ndarray], detailed: bool = True
) -> NoiseModel:
    """Add to a model of three channels how they share their noise, from (c, t, y, x) blocks."""
    levels = np.array(model.std) * model.correlation
    if not levels.all():
        return model
    mix = (OPPONENT / levels).astype(np.float32)
    factors = []
    for weights in mix:
        found = fit_noise([np.tensordot(weights, block, 1) for block in blocks], detailed).model
        factors.append(max(found.std * found.correlation, 0.01))
    # Within the estimate's own error, the channels are independent.
    independent = max(factors) < 1.25 * min(factors)
    return model if independent else replace(model, colour=tuple(factors))


def _cut(blocks: Sequence[np.ndarray], depth: int = _PATCH_FRAMES) -> np.ndarray:
    """Return the blocks as patches, (n, t, y, x)."""
    frames, height, width = blocks[0].shape
    rows, columns = min(height, 8), min(width, 8)
    depth = min(frames, max(depth, 64 // (rows * columns)))
    patches = []
    for block in blocks:
        whole = block[: frames // depth * depth, : height // rows * rows]
        whole = whole[..., : width // columns * columns]
        split = whole.reshape(-1, depth, height // rows, rows, width // columns, columns)
        patches.append(split.transpose(0, 2, 4, 1, 3, 5).reshape(-1, depth, rows, columns))
    return _completed(np.concatenate(patches))


def _completed(patches: np.ndarray) -> np.ndarray:
    """Fill scattered gaps, if they leave few patches whole, so that the noise keeps its power."""
    if patches.dtype.kind != "f" or (known := np.isfinite(patches)).all():
        return patches
    shares = known.mean(axis=(1, 2, 3))
    usable = shares >= 0.5
    if np.count_nonzero(shares == 1) >= _FLAT_SHARE * np.count_nonzero(usable):
        return patches
    patches, known = np.where(known, patches, 0)[usable], known[usable]
    counts, depth = known.sum(axis=1, keepdims=True), known.shape[1]
    overall = patches.mean(axis=(1, 2, 3), keepdims=True) / shares[usable, None, None, None]
    still = np.where(counts, patches.sum(axis=1, keepdims=True) / np.maximum(counts, 1), overall)
    kept = np.maximum(counts - 1, 0).mean(axis=(2, 3), keepdims=True)
    return still + known * (patches - still) * np.sqrt((depth - 1) / np.maximum(kept, 0.1))


def _usable(patches: np.ndarray, detailed: bool = True) -> tuple[np.ndarray, bool]:
    """Leave out patches with gaps or strays, and if others remain, those that are partly flat.

    Also return whether others did remain.
    """
    flat = patches.reshape(len(patches), -1)
    lowest, highest = flat.min(axis=1), flat.max(axis=1)
    alive = np.isfinite(lowest) & np.isfinite(highest) & (lowest < highest)
    changing = alive & (
        (patches[:, 1:] != patches[:, :1]).any(axis=(1, 2, 3)) | (patches.shape[1] == 1)
    )
    if changing.sum() <= alive.sum() / 4:  # what is mostly frozen has no noise
        return patches[:0], False
    alive = changing
    if detailed:
        alive[_with_strays(flat, highest, lowest, alive)] = False
    whole = alive & (np.count_nonzero(flat == highest[alive].max(), axis=1) < 2)  # not saturated
    for axis in (1, 2, 3):  # a border or a blank frame makes one of the patch's faces constant
        for end in (0, -1):
            face = patches[(slice(None),) * axis + (end,)].reshape(len(patches), -1)
            if face.shape[1] >= 8:
                whole &= (face != face[:, :1]).any(axis=1)
    enough = bool(whole.sum() >= max(alive.sum() / 20, 1))
    return patches[whole if enough else alive], enough


def _with_strays(
    flat: np.ndarray, highest: np.ndarray, lowest: np.ndarray, alive: np.ndarray
) -> np.ndarray:
    """Return the numbers of the patches in which a minority of values lie far above the others."""
    spans = highest[alive].astype(np.float64) - lowest[alive]
    wide = spans > 3 * np.median(spans)
    suspects = np.flatnonzero(alive)[wide]
    rank = 2 * flat.shape[1] // 3
    rest = np.partition(flat[suspects], rank, axis=1)[:, rank].astype(np.float64)
    return suspects[rest - lowest[suspects] < spans[wide] / 3]


def _thin(members: np.ndarray, most: int = _MAX_PATCHES // _BINS) -> np.ndarray:
    return members[:: -(-len(members) // most)]


def split_by_brightness(order: np.ndarray, rising: np.ndarray) -> list[np.ndarray]:
    """Split patches into even steps of brightness, joining the steps that hold too few."""
    cuts = [0]
    top = rising[max(len(rising) - _MIN_BIN, 0)]
    for cut in np.searchsorted(rising, np.linspace(rising[0], top, _BINS)[1:]):
        if min(cut - cuts[-1], len(rising) - cut) >= _MIN_BIN:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])


def _measure(values: np.ndarray) -> _Patches:
    count, depth, rows, columns = values.shape
    values = values.astype(np.float64)
    spectrum = cosine_basis(rows) @ values @ cosine_basis(columns).T
    power = (cosine_basis(depth) @ spectrum.reshape(count, depth, -1)) ** 2
    return _bands(power.reshape(values.shape), values.mean(axis=(1, 2, 3)))


def _bands(coefficients: np.ndarray, brightness: np.ndarray) -> _Patches:
    count, depth, rows, columns = coefficients.shape
    power = coefficients.reshape(count, -1)
    t, y, x = np.indices((depth, rows, columns)).reshape(3, -1)
    detail = (y + x) / max(rows + columns - 2, 1)
    quick = t >= depth // 2
    fine = quick & (detail >= 0.5) if rows * columns > 1 else quick & (t > 0)
    coarse = quick & (detail > 0) & (detail < 0.25) & (depth > 1)
    texture = (detail > 0) & (~quick & (detail < _TEXTURE_DETAIL) if depth > 1 else ~fine)
    finest, middle = quick & (detail >= 0.7), quick & (detail > 0.3) & (detail <= 0.5)
    bands = (fine, finest, middle, coarse, quick & (detail > 0))

    def mean_power(band: np.ndarray) -> np.ndarray:
        members = band if band.any() else fine
        return np.einsum("pk,k->p", power, members / members.sum())

    chooser = mean_power(texture) if texture.any() else np.zeros(count)
    return _Patches._make((brightness, chooser, *map(mean_power, bands), coefficients))


def _flattest(patches: _Patches, share: float) -> _Patches:
    count = max(round(share * len(patches.texture)), _MIN_BIN)
    chosen = np.argsort(patches.texture, kind="stable")[:count]
    return _Patches(*(band[chosen] for band in patches))


def fit_line(x: np.ndarray, y: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Fit variance against brightness. The gain is 0 unless the growth is large and steady."""
    if len(x) < 3 or y.min() <= ROUNDING * y.max():
        return 0.0, 0.0
    span = x[-1] - x[0]
    place, unit = (x - x[0]) / span, y.mean()
    y = y / unit
    error = np.sqrt(0.05 / counts + 0.03**2)  # relative: from sampling, and from the model
    fitted = y
    for _ in range(8):
        misfit = (y - fitted) / (error * fitted)
        slope, start = np.polyfit(place, y, 1, w=1 / (error * fitted * np.hypot(1, misfit / 2)))
        fitted = np.maximum(start + slope * place, y.min() / 2)
    steady = np.std(np.log(y / fitted)) < 0.7 * np.std(np.log(y))
    if not steady or start + slope < _MIN_GROWTH * fitted[0]:
        return 0.0, 0.0
    gain = slope * unit / span
    return gain, start * unit - gain * x[0]
