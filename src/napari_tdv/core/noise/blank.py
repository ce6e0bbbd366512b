"""Blank voxels: stretches that were filled with one value, where a measurement would be noisy."""

import math

import numpy as np
from scipy import ndimage

from napari_tdv.core.kernels.jit import inline, kernel
from napari_tdv.core.kernels.simd import address
from napari_tdv.core.noise.errors import CERTAIN, SURE
from napari_tdv.core.noise.wild import RUN, Usual, has_stamp

_APPROACHES = 0.4
"""The share of the steps from a clipped value that return or go on. From padding, a fifth do."""


def flat_frames(frames: np.ndarray) -> np.ndarray:
    """Return quickly which (t, y, x) frames may have blank voxels."""
    _flat_frames(frames, found := np.empty(len(frames), bool))
    return found


def blank_voxels(frame: np.ndarray, usual: Usual) -> np.ndarray | None:
    """Return where a frame was filled with one value, as padding and lost data are, if anywhere.

    Clipped highlights and the zeros of sparse counts are flat too, but the scene approaches them.
    Of such a value, only whole lines count, if those beside them are full of other values.
    """
    found = []
    for value in {value for value in _flats(frame, False) if math.isfinite(value)}:
        rows, level = _blank_lines(frame, value), usual.level(value)
        # A few rows without light, amid the frame, are a measurement that can be mended.
        is_dark = abs(usual.gain * value + usual.offset) < SURE * usual.gain * level
        broad = rows.any() and ndimage.binary_opening(np.pad(rows, 4, "edge"), np.ones(5))[4:-4]
        spared = rows & is_dark & np.logical_not(broad)
        if _is_approached(frame, value, usual.spike * level):
            rows, columns = rows & ~spared, _blank_lines(frame.T, value)
            found += [rows[:, np.newaxis] | columns] if rows.any() or columns.any() else []
        else:
            equal = (frame == value) & ~spared[:, np.newaxis]
            runs = [ndimage.minimum_filter1d(equal, RUN, axis, mode="constant") for axis in (0, 1)]
            found += [ndimage.binary_dilation(runs[0] | runs[1], np.ones((3, 3)), RUN, equal)]
    return np.any(found, axis=0) if found else None


def stamped_voxels(frame: np.ndarray, usual: Usual) -> np.ndarray:
    """Return where a frame has a common extreme, with no value halfway from there to the scene."""
    found, middle = np.zeros(frame.shape, bool), (usual.low + usual.high) / 2
    if not has_stamp(frame, usual):
        return found
    values, counts = np.unique(frame[np.isfinite(frame)], return_counts=True)
    for end, way in ((0, 1), (-1, -1)) if len(values) > RUN else ():  # fewer may be photons
        value, nearest = values[end], values[end + way]
        is_far = abs(value - nearest) > abs(middle - nearest) and not usual.low < value < usual.high
        found |= is_far and counts[end] >= RUN and frame == value
    return found


def _blank_lines(frame: np.ndarray, value: float) -> np.ndarray:
    """Return the rows that hold one value, where chance would not have left them so."""
    blank = (frame[:, :: -(-frame.shape[1] // RUN)] == value).all(axis=1)
    if not blank.any():
        return blank
    others = np.count_nonzero(frame != value, axis=1)
    groups, count = ndimage.label(others == 0)
    beside = np.zeros(count + 1)
    np.maximum.at(beside, groups, ndimage.maximum_filter1d(others, 3))
    # Each voxel of another value is as likely in either of two like rows.
    unlikely = beside * math.log(2) > CERTAIN**2 / 2
    return (groups > 0) & (unlikely[groups] | (not others.any()))


@kernel
def _flat_frames(frames: np.ndarray, found: np.ndarray) -> None:
    for t in range(len(frames)):
        found[t] = _flats(frames[t], np.bool_(True))[0] < np.inf


@kernel
def _flats(frame: np.ndarray, first_only: bool) -> tuple[float, float, float]:
    """Return the lowest, the highest and the commonest value that fills a `RUN`."""
    height, width = frame.shape
    lowest, highest, leader, lead = frame.dtype.type(np.inf), frame.dtype.type(-np.inf), np.inf, 0
    for y in range(height):
        row, votes = address(frame, (y,)), y % (2 * RUN) == 0
        for down in range(2 if y + RUN <= height else 1):
            across = 1 - down
            length, count = width - across * (RUN - 1), np.int32(0)
            step = down * width + across
            a, b, c = row + step, row + 3 * step, row + (RUN - 1) * step
            for x in range(length):
                flat = (row[x] == a[x]) & (row[x] == b[x]) & (row[x] == c[x])
                matters = votes | (lead == 0) | (row[x] < lowest) | (row[x] > highest)
                count = np.int32(count + (flat & matters))
            x = 0
            while count and x < length:
                value, run = row[x], 1
                while run < RUN and row[x + run * step] == value:
                    run += 1
                x += run if across else 1
                if run == RUN and abs(value) < np.inf:
                    lowest, highest = min(lowest, value), max(highest, value)
                    leader = leader if lead else value  # Boyer and Moore's majority vote
                    lead += 1 if value == leader else -1
                    if first_only:
                        return lowest, highest, leader
    return lowest, highest, leader


@inline
def _holds(row: np.ndarray, value: float) -> bool:
    count, same = np.int32(0), row.dtype.type(value)
    for x in range(len(row)):
        count = np.int32(count + (row[x] == same))
    return bool(count > 0)


@kernel
def _is_approached(frame: np.ndarray, value: float, spike: float) -> bool:
    """Return whether a value is mostly scattered, or the steps from it often return or go on.

    One that is as high as a `spike` may not return: that is a stroke of burnt-in text.
    """
    height, width = frame.shape
    inner = edges = counted = approaches = 0
    for phase in range(RUN):  # spread over the frame, since a few rows are usually enough
        for y in range(phase, height, RUN):
            for x in range(width if _holds(frame[y], value) else 0):
                for side in range(4 if frame[y, x] == value else 0):
                    dy, dx = ((0, 1), (0, -1), (1, 0), (-1, 0))[side]
                    if 0 <= y + 2 * dy < height and 0 <= x + 2 * dx < width:
                        step = np.float64(frame[y + dy, x + dx]) - value
                        ratio = (np.float64(frame[y + 2 * dy, x + 2 * dx]) - value) / step
                        inner, edges = inner + int(step == 0), edges + int(step != 0)
                        if step != 0 and abs(ratio - 1) > 0:  # a plateau is no evidence
                            approaches += int(ratio >= 1.5 or (ratio == 0 and abs(step) < spike))
                            counted += 1
        excess = (approaches - _APPROACHES * counted) / math.sqrt(counted / 4 + 1)
        if excess > CERTAIN:
            break
    return excess > -SURE or 2 * inner < edges
