"""Wild voxels, which are unrelated to all around them, and so did not come through the lens.

They are *spikes* far outside the scene's range, as of cosmic rays and counters, or *garbage*: parts
of rows whose finest detail is far above the noise, and as strong as their coarser detail.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_tdv.core.kernels.jit import inline, kernel, routine
from napari_tdv.core.kernels.simd import Pointer, address
from napari_tdv.core.noise.errors import CERTAIN, SURE

RUN, SEGMENT = 8, 16
"""So many equal voxels are suspect, and garbage is looked for in parts of rows of this length."""

_PART = 16 * SEGMENT

_SKIRT = 0.1
"""A lens spreads a peak, so that its neighbours differ by more than this share of it."""

_WHITE = 0.6
"""The finest detail of garbage has this share of the power of its steps. A lens passes less."""

Rows = tuple[Pointer, Pointer, Pointer]
"""The row above, a row, and the one below."""


class Usual(NamedTuple):
    """What a channel's measurements are like.

    Attributes
    ----------
    gain, offset, least
        The variance of its noise at a value is ``max(gain * value + offset, least)``.
    low, high
        Spikes are looked for outside these values.
    spike, garbage
        How far each must stand out, in standard deviations of the noise.
    """

    gain: float
    offset: float
    least: float
    low: float
    high: float
    spike: float
    garbage: float

    @classmethod
    def of(
        cls, blocks: np.ndarray, centre: float, gain: float, offset: float, least: float
    ) -> "Usual":
        """Measure (n, t, y, x) blocks less a centre, in ways that some wild voxels do not move."""
        a, b = (np.roll(blocks, step, (1, 2, 3)) for step in (-2, 2))
        scene = np.clip(blocks, np.minimum(a, b), np.maximum(a, b))
        low, high = centre + np.quantile(scene.ravel()[::17], (0.005, 0.995)).astype(float)
        level = np.sqrt(np.maximum(gain * scene + (offset + gain * centre), least))
        # Few photons make a long tail of peaks, and uneven noise or texture one of fine detail.
        around = np.max([np.roll(blocks, step, axis) for step in (-1, 1) for axis in (1, 2, 3)], 0)
        peaks = np.quantile((blocks - around) / level, 0.997, axis=(0, 1, 3))
        fine = np.diff(np.diff(blocks, 2, axis=2), 2, axis=3) / (6 * level[..., 1:-1, 1:-1])
        power = ndimage.uniform_filter1d(fine**2, SEGMENT)[..., ::SEGMENT]
        spike = CERTAIN * max(np.median(peaks), math.sqrt(2))
        garbage, margin = SURE * math.sqrt(max(np.quantile(power, 0.8), 1)), (high - low) / 2
        return cls(*map(float, (gain, offset, least, low - margin, high + margin, spike, garbage)))

    def level(self, value: Any) -> Any:
        """Return the standard deviation of the noise at some values."""
        return np.sqrt(np.maximum(self.gain * value + self.offset, self.least))


def wild_frames(frames: np.ndarray, usual: Usual) -> np.ndarray:
    """Return quickly which (t, y, x) frames may have wild voxels."""
    found, unknown = np.empty(len(frames), bool), np.full_like(frames[0], np.nan)
    _wild_frames(frames, unknown, usual, np.empty_like(unknown), found)
    return found


def wild_voxels(frames: np.ndarray, usual: Usual, lone: bool) -> np.ndarray:
    """Return what changes far more than noise near wild voxels, in the middle of three frames.

    A spike or three by themselves count only if `lone` and very tall, with their next neighbours.
    """
    before, now, after = frames
    guesses, garbage = np.full_like(now, np.nan), np.zeros_like(now)
    count = find_spikes(before, now, after, usual, guesses)
    spikes, sides = np.isfinite(guesses), (SEGMENT + 1, 2 * SEGMENT + 1)
    rest = np.where(spikes, guesses, now) if count else now
    if _find_garbage(before, rest, after, usual, garbage) < SURE and not count:
        return spikes
    votes = ndimage.uniform_filter(spikes / 4 + garbage / (SURE * SEGMENT), sides, mode="constant")
    certain = (spikes | (garbage > 0)) & (votes > 0.99 / math.prod(sides))
    with np.errstate(invalid="ignore", over="ignore"):
        tall = np.abs(now - guesses) > SURE * usual.spike * usual.level(guesses)
        change = np.fmin(np.abs(now - before), np.abs(now - after))
        errors = change / (math.sqrt(2) * usual.level(np.fmin(before, after)))
    crowded = ndimage.uniform_filter1d(np.float32(errors > SURE), RUN) > 1.5 / RUN
    changed = spikes | ~(errors <= np.where(crowded, SURE, CERTAIN))
    crowd = closed(changed & ndimage.maximum_filter(certain, (3, sides[1])))
    return crowd | changed & ndimage.maximum_filter(tall & lone, 3)


def closed(found: np.ndarray) -> np.ndarray:
    """Return a mask with its narrow gaps filled: garbage is sometimes right by chance."""
    wide = ndimage.maximum_filter(np.pad(found, RUN), RUN - 1)
    return ndimage.minimum_filter(wide, RUN - 1)[RUN:-RUN, RUN:-RUN]


@kernel
def _wild_frames(
    frames: np.ndarray, unknown: np.ndarray, usual: Usual, scratch: np.ndarray, found: np.ndarray
) -> None:
    low, high = frames.dtype.type(usual.low), frames.dtype.type(usual.high)
    for t in range(len(frames)):
        frame = frames[t]
        found[t] = _garbage_within(unknown, frame, unknown, usual, scratch) >= SURE or (
            _any_beyond(address(frame, (0,)), frame.size, low, high)
            and (
                _spikes_within(unknown, frame, unknown, usual, scratch) > 0
                or _stamp_within(frame, usual)
            )
        )


@kernel
def has_stamp(frame: np.ndarray, usual: Usual) -> bool:
    """Return whether a `RUN` of voxels share the most extreme value, far from all others."""
    low, high, lows, highs = frame.dtype.type(usual.low), frame.dtype.type(usual.high), 0, 0
    for y in range(len(frame)):
        row = address(frame, (y,))
        for x in range(frame.shape[1] if _any_beyond(row, frame.shape[1], low, high) else 0):
            lows = 1 if row[x] < low else lows + (row[x] == low)
            highs = 1 if row[x] > high else highs + (row[x] == high)
            low, high = min(low, row[x]), max(high, row[x])
    middle, values = (usual.low + usual.high) / 2, address(frame, (0,))
    for x in range(frame.size if lows >= RUN or highs >= RUN else 0):
        lows *= not low < values[x] < (low + middle) / 2
        highs *= not (high + middle) / 2 < values[x] < high
        if lows < RUN and highs < RUN:
            break
    return lows >= RUN or highs >= RUN


@inline
def _any_beyond(row: Pointer, length: int, low: float, high: float) -> bool:
    count = np.int32(0)
    for x in range(length):
        count = np.int32(count + ((row[x] <= low) | (row[x] >= high)))
    return bool(count > 0)


@kernel
def find_spikes(
    before: np.ndarray, now: np.ndarray, after: np.ndarray, usual: Usual, guesses: np.ndarray
) -> int:
    """Write the ground below each spike of a frame to `guesses`, and return their number.

    A spike stands out from all but two of its eight neighbours, and from the frames beside it.
    """
    found, low, high = 0, now.dtype.type(usual.low), now.dtype.type(usual.high)
    for y in range(now.shape[0]):
        row = address(now, (y,))
        for x in range(now.shape[1] if _any_beyond(row, now.shape[1], low, high) else 0):
            if low <= row[x] <= high:
                continue
            least = (
                usual.spike / 2 * math.sqrt(max(usual.gain * row[x] + usual.offset, usual.least))
            )
            lasts = abs(row[x] - before[y, x]) < least or abs(row[x] - after[y, x]) < least
            if not lasts:
                sign = 1.0 if row[x] > (high if low < high else _ranks(now, y, x, 1.0)[1]) else -1.0
                under, over = _ranks(now, y, x, sign)
                size, ground = sign * row[x] - over, sign * (under + over) / 2
                level = math.sqrt(max(usual.gain * ground + usual.offset, usual.least))
                is_sharp = 0 <= over - under < _SKIRT * size + 2 * level
                if is_sharp and usual.spike * level < size < np.inf:
                    guesses[y, x], found = ground, found + 1
    return found


@kernel
def _find_garbage(
    before: np.ndarray, now: np.ndarray, after: np.ndarray, usual: Usual, marks: np.ndarray
) -> int:
    """Write 1 to `marks` in each segment of a frame that holds garbage, and return their number."""
    (height, width), found = now.shape, 0
    for y in range(height if width > SEGMENT + 1 else 0):
        rows = _rows(now, y)
        for part in range(0, width - 2, _PART):
            start = max(min(part, width - 2 - _PART), 0)
            if not _is_rough(rows, start, min(_PART, width - 2), usual):
                continue
            for first in range(part, min(part + _PART, width - 2), SEGMENT):
                start = min(first, width - 2 - SEGMENT)
                if _is_rough(rows, start, np.int64(SEGMENT), usual) and _is_white(
                    _rows(before, y), rows, _rows(after, y), start
                ):
                    found += 1
                    for x in range(start + 1, start + 1 + SEGMENT):
                        marks[y, x] = 1
    return found


# As pieces of `_wild_frames`, which spares a sound video the compiling of each by itself.
_garbage_within, _spikes_within, _stamp_within = (
    routine(own.py_func) for own in (_find_garbage, find_spikes, has_stamp)
)


@inline
def mirror(index: int, length: int) -> int:
    """Return an index that has been reflected at the ends of an axis."""
    return length - 1 - abs(length - 1 - abs(index))


@inline
def _rows(frame: np.ndarray, y: int) -> Rows:
    up, down = mirror(y - 1, len(frame)), mirror(y + 1, len(frame))
    return address(frame, (up,)), address(frame, (y,)), address(frame, (down,))


@inline
def _detail(rows: Rows, x: int) -> float:
    """Return the second difference along both axes, which leaves white noise at its level."""
    above, row, below = rows
    left = above[x] + below[x] - row[x] - row[x]
    middle = above[x + 1] + below[x + 1] - row[x + 1] - row[x + 1]
    right = above[x + 2] + below[x + 2] - row[x + 2] - row[x + 2]
    return (left + right - middle - middle) * np.float32(1 / 6)


@inline
def _is_rough(rows: Rows, start: int, length: int, usual: Usual) -> bool:
    """Return whether more voxels have too much fine detail than one spike would give it to."""
    times, count = usual.garbage * usual.garbage, np.int32(0)
    gain, offset = np.float32(times * usual.gain), np.float32(times * usual.offset)
    least = np.float32(times * usual.least)
    for x in range(start, start + length):
        power = _detail(rows, x) * _detail(rows, x)
        count = np.int32(count + ((power > least) & (power > gain * rows[1][x + 1] + offset)))
    return bool(count > 3)


@inline
def _is_white(before: Rows, now: Rows, after: Rows, start: int) -> bool:
    """Return whether a segment's fine detail is as strong as its steps, and does not last."""
    fine = earlier = later = along = across = 0.0
    for x in range(start, start + SEGMENT):
        detail = _detail(now, x)
        fine += detail * detail
        earlier += detail * _detail(before, x)
        later += detail * _detail(after, x)
        along += (_steps(now[0], x) + 4 * _steps(now[1], x) + _steps(now[2], x)) / 24
        up, down = now[1][x + 1] - now[0][x + 1], now[1][x + 1] - now[2][x + 1]
        across += (up * up + down * down) / 4
    lasts = earlier > _WHITE * fine or later > _WHITE * fine
    return fine > _WHITE * max(along, across) and not lasts


@inline
def _steps(row: Pointer, x: int) -> float:
    left, right = row[x + 1] - row[x], row[x + 1] - row[x + 2]
    return left * left + right * right


@inline
def _ranks(frame: np.ndarray, y: int, x: int, sign: float) -> tuple[float, float]:
    """Return the second lowest and third highest of a voxel's known neighbours, times a sign."""
    low = next_low = np.inf
    top = next_top = third_top = -np.inf
    for dy in range(-1, 2):
        for dx in range(-1, 2, 1 if dy else 2):
            row = y + dy if 0 <= y + dy < len(frame) else y - 2 * dy  # a mirror would hide a slope
            column = x + dx if 0 <= x + dx < frame.shape[1] else x - 2 * dx
            other = sign * frame[row, column]
            if abs(other) < np.inf:
                low, next_low = min(low, other), min(next_low, max(low, other))
                third_top = max(third_top, min(next_top, other))
                top, next_top = max(top, other), max(next_top, min(top, other))
    return next_low, third_top
