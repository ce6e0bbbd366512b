"""A smooth displacement for each frame: resampling frames onto their reference, and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_tdv.core.kernels.grid import clamp
from napari_tdv.core.kernels.jit import inline, kernel
from napari_tdv.core.kernels.regions import Region, frame_groups, shape_of
from napari_tdv.core.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    address,
    copy,
    exceeds,
    finite_or,
    load,
    splat,
    store,
)
from napari_tdv.core.kernels.workspace import aligned_empty

TAPS = 8
"""Frames are moved by a Lanczos window of this many pixels, which leaves the noise nearly white."""

_PHASES = 256
"""The window is tabulated at so many places between two pixels."""

_MARGIN = TAPS + LANES
_FAR = 2**30
"""Added before rounding down, which is quick only for positive numbers."""


@dataclass(frozen=True, eq=False)
class Warp:
    """How far from its place in the reference frame each frame shows each part of the scene.

    It is a shift along each row, and then one along each column, so that it is easy to invert.
    Every area is in the coordinates of the whole frame, which the reference frame may exceed.

    Attributes
    ----------
    shifts
        (t, 2, row, column) float32: down and across, at the knots. They are linear in between, and
        constant beyond.
    knots
        The rising rows and columns of the knots, at least two of each.
    line_offset
        How much further across the odd rows show the scene, as in a bidirectional scan.
    """

    shifts: np.ndarray
    knots: tuple[np.ndarray, ...]
    line_offset: float = 0.0

    @classmethod
    def rigid(cls, path: np.ndarray, line_offset: float = 0.0) -> "Warp":
        """Return the warp that moves each frame as a whole, by a (t, 2) path."""
        shifts = np.tile(path.astype(np.float32)[..., np.newaxis, np.newaxis], (2, 2))
        return cls(shifts, (np.arange(2.0), np.arange(2.0)), line_offset)

    def overall(self) -> "Warp":
        """Return the rigid part, which is the best guess for other areas than the knots span."""
        return Warp.rigid(self.shifts.mean(axis=(2, 3)), self.line_offset)

    def seen_from(self, origin: Sequence[int]) -> "Warp":
        """Return the warp in the coordinates of an area, whose first row must be even."""
        return replace(self, knots=tuple(k - at for k, at in zip(self.knots, origin, strict=True)))

    def __getitem__(self, when: slice) -> "Warp":
        return replace(self, shifts=self.shifts[when])

    def at(self, knots: tuple[np.ndarray, ...]) -> np.ndarray:
        """Return the shifts at other knots."""
        down, across = map(hats, knots, self.knots)
        return down @ self.shifts @ across.T

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest shift, each as (y, x)."""
        offsets = np.outer(sorted([0, self.line_offset]), (0, 1))
        return offsets + np.array([end(self.shifts, axis=(0, 2, 3)) for end in (np.min, np.max)])

    @property
    def roughness(self) -> float:
        """How far, in pixels RMS, a smooth curve through the knots strays from the warp."""
        bends = np.concatenate([np.diff(self.shifts, 2, axis).ravel() for axis in (2, 3)])
        return math.sqrt(np.sum(bends**2) / max(len(bends), 1)) / 8

    @cached_property
    def variance_kept(self) -> float:
        """The share of white noise's variance that registering leaves."""
        phases = np.rint(self.shifts * _PHASES).astype(np.int32) % _PHASES
        return float(np.square(_WINDOWS[..., 0]).sum(axis=1)[phases].prod(axis=1).mean())

    def register(self, frames: np.ndarray, source: Region, area: Region) -> np.ndarray:
        """Return an area of the reference frame, as each of (t, y, x) frames of `source` shows it.

        What a frame does not show is NaN. Missing pixels move, but do not spread.
        """
        return self._resample(frames, (source, (source[0], area[1]), area), (1, 0), False)

    def restore(self, registered: np.ndarray, source: Region, area: Region) -> np.ndarray:
        """Invert `register`: return an area of the frames, from `source` in the reference frame."""
        return self._resample(registered, (source, (area[0], source[1]), area), (0, 1), True)

    def _resample(
        self, frames: np.ndarray, areas: tuple[Region, ...], axes: tuple[int, int], back: bool
    ) -> np.ndarray:
        """Take frames from the first of three areas to the last, along one axis at a time."""
        out, halfway = aligned_empty(len(frames), *shape_of(areas[2])), shape_of(areas[1])
        groups = frame_groups((len(frames), *halfway))
        half = aligned_empty(groups[0].stop, *halfway)
        for when in groups:
            steps = (frames[when], half[: when.stop - when.start], out[when])
            for step, axis in enumerate(axes):
                (given, made), (source, area) = steps[step : step + 2], areas[step : step + 2]
                shifts = self[when]._on_corners(area, axis, back)
                padded = aligned_empty(*(length + 2 * _MARGIN for length in given.shape[1:]))
                starts = tuple(part.start for part in (*source, *area))
                odd = (-1.0 if back else 1.0) * self.line_offset * axis
                room = padded, aligned_empty(LANES * shifts.shape[2])
                _resample(given, made, axis, starts, shifts, odd, back, _WINDOWS, *room)
        return out

    def _on_corners(self, area: Region, axis: int, back: bool) -> np.ndarray:
        """Return the shifts along an axis, at the corners of the vectors that cover an area.

        They are the frame's own grid, so that a pixel does not depend on the area asked for.
        """
        lines = [LANES * np.arange(p.start // LANES, (p.stop - 1) // LANES + 2) for p in area]
        own = np.moveaxis(self.shifts[:, axis], 1 + axis, 1)
        out = np.empty((len(own), len(lines[0]), len(lines[1])), np.float32)
        between = _between(lines[1 - axis], self.knots[1 - axis])
        offset = back * axis * self.line_offset / 2
        _shifts_at(
            np.ascontiguousarray(own),
            self.knots[axis],
            between,
            lines[axis] - offset,
            back,
            axis,
            out,
        )
        return out


def hats(places: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the (place, knot) matrix of linear interpolation, constant beyond the ends."""
    gaps = _between(places, knots)[:, np.newaxis] - np.arange(len(knots))
    return np.maximum(1 - np.abs(gaps), 0).astype(np.float32)


def _between(places: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return np.interp(places, knots, np.arange(len(knots)))


def _lanczos_windows() -> np.ndarray:
    """Return the window at each phase, and its Taylor series in the phase, as (phase, tap, 3)."""
    step = 0.1
    phases = np.add.outer(np.arange(_PHASES) / _PHASES, (-step, 0, step))[:, np.newaxis]
    gaps = np.arange(1 - TAPS // 2, 1 + TAPS // 2)[:, np.newaxis] - phases
    taps = np.sinc(gaps) * np.sinc(gaps / (TAPS // 2))
    before, now, after = np.moveaxis(taps / taps.sum(axis=1, keepdims=True), 2, 0)
    series = now, (after - before) / (2 * step), (after + before - 2 * now) / (2 * step**2)
    return np.stack(series, axis=2).astype(np.float32)


_WINDOWS = _lanczos_windows()


@kernel
def _shifts_at(
    shifts: np.ndarray,
    knots: np.ndarray,
    between: np.ndarray,
    places: np.ndarray,
    back: bool,
    axis: int,
    out: np.ndarray,
) -> None:
    """Follow a map that is linear in pieces, or its inverse, along lines `between` other knots."""
    for t in range(len(out)):
        for line in range(len(between)):
            first = min(int(between[line]), shifts.shape[2] - 2)
            share, knot = between[line] - first, 0
            low = high = shifts[t, 0, first] + share * (
                shifts[t, 0, first + 1] - shifts[t, 0, first]
            )
            start = end = knots[0] + back * high
            for index in range(len(places)):
                while places[index] > end and knot + 1 < len(knots):
                    knot, low, start = knot + 1, high, end
                    own = address(shifts, (t, knot, first))
                    high = own[0] + share * (own[1] - own[0])
                    end = knots[knot] + back * high
                part = min(max((places[index] - start) / max(end - start, 1e-6), 0.0), 1.0)
                y, x = (line, index) if axis else (index, line)
                out[t, y, x] = (1 - 2 * back) * (low + part * (high - low))


@kernel
def _resample(
    source: np.ndarray,
    out: np.ndarray,
    axis: int,
    starts: tuple[int, int, int, int],
    shifts: np.ndarray,
    odd: float,
    extend: bool,
    windows: np.ndarray,
    padded: np.ndarray,
    room: np.ndarray,
) -> None:
    """Move (t, y, x) frames along an axis, by `shifts` on the corners of their vectors.

    `starts` are the first row and column of the source and of `out`, and the `odd` rows move
    further. The lanes of a vector share a window, and each adds a series in how far it is off.
    """
    (_, height, width), (frames, rows, columns) = source.shape, out.shape
    top, left, made = starts[2] % LANES, starts[3] % LANES, address(room, (0,))
    for lane in range(LANES):
        made[lane] = lane
    lanes, pitch = load(made, 0), padded.shape[1]
    length, stride, beyond = (width, 1, 0) if axis else (height, pitch, TAPS)
    for t in range(frames):
        for y in range(_MARGIN - beyond, _MARGIN + height + beyond):
            row, given = address(padded, (y,)), address(source, (t, clamp(y - _MARGIN, height)))
            for x in range(0, _MARGIN, LANES):
                store(row, x, splat(given[0]))
                store(row, _MARGIN + width + x, splat(given[width - 1]))
            copy(row + _MARGIN, given, width)
        for y in range(rows):
            upper = address(shifts, (t, (top + y) // LANES))
            lower, down = upper + shifts.shape[2], np.float32((top + y) % LANES / LANES)
            further = np.float32(odd * ((starts[2] + y) & 1))
            row_at = y + starts[2] - starts[0]
            row = address(padded, (row_at + _MARGIN, _MARGIN))
            end = further + upper[0] + down * (lower[0] - upper[0])
            for corner in range(1, shifts.shape[2]):
                start, end = end, further + upper[corner] + down * (lower[corner] - upper[corner])
                phase = int((start + end) * (_PHASES / 2) + (_FAR + 0.5)) - _FAR
                exact = start + (end - start) * np.float32(1 / LANES) * lanes
                x = LANES * (corner - 1) - left + starts[3] - starts[1]
                at = x if axis else row_at
                whole = at + phase // _PHASES
                inside = min(max(whole, -TAPS // 2 - axis * LANES), length + TAPS // 2 - 1)
                pixels = row + (x + (inside - at) * stride)
                off = exact - np.float32(phase) * np.float32(1 / _PHASES)
                value = _interpolated(pixels, stride, windows, phase % _PHASES, off)
                if not extend and not 1 < whole < length - 2 - axis * LANES:
                    place = exact + at + axis * lanes
                    value += 0 / (exceeds(place, -0.5) * exceeds(length - 0.5, place))  # or NaN
                store(made, LANES * (corner - 1), value)
            copy(address(out, (t, y)), made + left, columns)


@inline
def _interpolated(
    pixels: Pointer, stride: int, windows: np.ndarray, phase: int, off: Lanes
) -> Lanes:
    """Apply a window. A missing pixel counts as the nearest one, which may be missing too."""
    series, nearest = address(windows, (phase,)), load(pixels, 2 * phase // _PHASES * stride)
    pixels = pixels + (1 - TAPS // 2) * stride
    value = slope = bend = splat(0)
    for tap in range(TAPS):
        seen, pixels = finite_or(load(pixels, 0), nearest), pixels + stride
        value += series[3 * tap] * seen
        slope += series[3 * tap + 1] * seen
        bend += series[3 * tap + 2] * seen
    return value + off * (slope + off * bend)
