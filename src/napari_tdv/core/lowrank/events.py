"""Rare events: transients that the low-rank model has shrunk, having seen too few to learn from.

It is matching pursuit. The residual proposes places, and each that holds gets its least-squares
transient back, so that what is found keeps its height.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from napari_tdv.core.kernels.blur import blur, mix
from napari_tdv.core.kernels.grid import clamp
from napari_tdv.core.kernels.jit import inline, kernel
from napari_tdv.core.kernels.regions import frame_groups
from napari_tdv.core.kernels.simd import LANES, Pointer, address, copy, load, splat, total
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.core.noise.errors import PLAIN
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.sparse.matching import Blob, level_at, skewness, unskewed

HALO = (21, 18)
"""The frames and pixels beyond which an event is hardly felt."""

_WIDTHS = (2.8, 1.3)
_RADII = ((4.6, 3.4, 6.0), (1.9, 1.0, 2.7))
"""Cells and spines are proposed under blurs of these σ, and weighed as soft discs of the first of
these radii, in pixels. The best of them all is given back. A larger thing is several cells."""

_SOFTNESS = 0.8

_FOUND, _UNSEEN = 4.1, 0.6
"""An event counts from this many standard errors, in the residual and the result together, and in
full from half of one more. It needs the second on top if the result shows no rise at all."""

_MISSED = (1.2, 1.9)
"""Of those, the residual must hold this many for a cell and for a spine, and for all to be given
back, one more. A frame has room for more spines, and so for more that are noise."""

_LAGS = np.arange(-5, 13)
_RISE, _DECAY = 1.2, 7.0
"""An event is searched for as a transient with these times in frames, which peaks at a lag of 0."""


def _transient(rise: float, decay: float, peak: int = 0) -> np.ndarray:
    rising = math.ceil(math.log(decay / rise) / (1 / rise - 1 / decay))
    since = np.maximum(_LAGS - peak + rising, 0)
    course = np.exp(-since / decay) - np.exp(-since / rise)
    course *= np.minimum((_LAGS[-1] + 1 - _LAGS) / 4, 1)
    return (course / np.linalg.norm(course)).astype(np.float32)


_KINETICS = ((4, 5), (_RISE, _DECAY), (0.5, 2.5), (0.1, 0.2))
_PEAKS = np.arange(-3, 3)
_COURSES = np.array(
    [
        _transient(_RISE, _DECAY),
        *(_transient(k[0], k[1], int(peak)) for k in _KINETICS for peak in _PEAKS),
    ]
)
"""That transient, and all from which the one that is given back is chosen. The last are flashes,
which are left to the outlier mask: the solver draws them better than a disc does."""

_SIDE = 2 * LANES
_DISTANCES = np.hypot(*(np.indices((_SIDE, _SIDE)) - _SIDE // 2))
_SHAPES = special.ndtr(np.subtract.outer(_RADII, _DISTANCES) / _SOFTNESS).astype(np.float32)


def restore_events(
    residual: np.ndarray,
    modelled: np.ndarray,
    noise: NoiseModel,
    first_frame: int = 0,
    more: float = 0,
) -> None:
    """Move the events in a (t, y, x) residual, which is in units of the noise, to its model.

    Events are proposed at the video's even frames, so the block's `first_frame` matters. The
    model gets a share `more` than the residual loses.
    """
    parity, line = first_frame % 2, noise.line
    missed, shown = seen = aligned_empty(2, *residual[parity::2].shape)
    if not len(missed):
        return
    _in_time(residual, modelled, line, _COURSES[0], parity, missed, shown, _LAGS.copy())
    blobs = [Blob.of(width, residual.shape, noise, _DECAY / 3) for width in _WIDTHS]
    proposals = np.concatenate([_proposals(blob, kind, seen) for kind, blob in enumerate(blobs)])
    proposals[:, 2] = 2 * proposals[:, 2] + parity
    noises = np.array([(blob.shared, blob.skewness * skewness(_COURSES[0])) for blob in blobs])
    strongest_first = proposals[np.argsort(-proposals[:, 0], kind="stable")]
    room = np.empty((len(_LAGS) + 1, _SIDE, _SIDE), np.float32), np.empty(len(_LAGS))
    _pursue(
        strongest_first, _SHAPES, noises, _COURSES, float(more), line, residual, modelled, *room
    )


def _proposals(blob: Blob, kind: int, seen: np.ndarray) -> np.ndarray:
    """Return a row for each peak of the evidence: its height, `kind`, place and size as shown."""
    evidence, shown = scores = aligned_empty(*seen.shape)
    for when in frame_groups(evidence.shape):
        for given, out in zip(seen, scores, strict=True):
            blur(given[when], blob.width, 0, out[when])
        _weigh(evidence[when], shown[when], blob.inverse_errors, np.float32(_FOUND - _MISSED[kind]))
    peaks = np.empty((evidence.size // 64 + 1, 6), np.float32)
    peaks = peaks[: _find_peaks(evidence, shown, round(blob.width), peaks)]
    peaks[:, 1] = kind
    return peaks


@inline
def _evidence(missed: Any, shown: Any, most: Any) -> Any:
    """Return the evidence for an event. Only a rise is helped by what the result shows."""
    unseen = np.float32(_UNSEEN)
    return max(missed + max(min(shown + shown - unseen, shown, most), -unseen), -missed - unseen)


@kernel
def _weigh(missed: np.ndarray, shown: np.ndarray, inverse_errors: np.ndarray, most: float) -> None:
    """Put both in standard errors, and turn the first into the evidence."""
    scales = address(inverse_errors, (0,))
    for t in range(len(missed)):
        own, helping = address(missed, (t,)), address(shown, (t,))
        for x in range(inverse_errors.size):
            helping[x] *= scales[x]
            own[x] = _evidence(own[x] * scales[x], helping[x], most)


@kernel
def _in_time(
    residual: np.ndarray,
    modelled: np.ndarray,
    line: np.ndarray,
    course: np.ndarray,
    parity: int,
    missed: np.ndarray,
    shown: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Write, for every other frame, the size of a transient in the residual and in the model.

    In the model it is the step from four earlier frames to the median of the four at its peak: a
    spike that was kept is no sign of a transient.
    """
    (frames, height, width), peak = residual.shape, -_LAGS[0]
    terms, table = (line[0], line[1], line[2]), address(offsets, (0,))
    scale, half = np.float32(1) / (course[peak] + course[peak + 2]), np.float32(0.5)
    for y in range(height):  # a row's frames stay in cache
        for index in range(len(missed)):
            t = 2 * index + parity
            low, high = max(peak - t, 0), min(frames + peak - t, len(course))
            for j in range(high - low):
                table[j] = (t - peak + low + j) * height * width
            out, taps = address(missed, (index, y)), address(course, (low,))
            mix(out, address(residual, (0, y)), table, taps, high - low, width)
            a, b, c, d = _four_rows(modelled, t - 7, y)
            p, q, r, s = _four_rows(modelled, t - 1, y)
            out = address(shown, (index, y))
            for x in range(width):
                top = max(min(p[x], q[x]), min(r[x], s[x])) + min(max(p[x], q[x]), max(r[x], s[x]))
                step = top - half * (a[x] + b[x] + c[x] + d[x])
                out[x] = scale * step / level_at(q[x], terms)


@inline
def _four_rows(video: np.ndarray, t: int, y: int) -> tuple[Pointer, ...]:
    last = len(video)
    return (
        address(video, (clamp(t, last), y)),
        address(video, (clamp(t + 1, last), y)),
        address(video, (clamp(t + 2, last), y)),
        address(video, (clamp(t + 3, last), y)),
    )


@kernel
def _find_peaks(evidence: np.ndarray, shown: np.ndarray, near: int, peaks: np.ndarray) -> int:
    (frames, height, width), count = evidence.shape, 0
    for t in range(frames):
        for y in range(height):
            row, found = address(evidence, (t, y)), np.int32(0)
            for x in range(width):
                found = np.int32(found + (row[x] > np.float32(_FOUND)))
            for x in range(width if found else 0):
                if row[x] > _FOUND and count < len(peaks) and _is_peak(evidence, t, y, x, near):
                    peak, count = address(peaks, (count,)), count + 1
                    peak[0], peak[2], peak[3], peak[4] = row[x], t, y, x
                    peak[5] = _rise(shown, t, y, x, near)
    return count


@inline
def _rise(shown: np.ndarray, t: int, y: int, x: int, near: int) -> float:
    """Return what counts of a rise. One that has a fall beside it is an edge that has moved."""
    (frames, height, width), reach, fall = shown.shape, 2 * near + 2, PLAIN
    for i in range(max(t - 1, 0), min(t + 2, frames)):
        for j in range(max(y - reach, 0), min(y + reach + 1, height)):
            for k in range(max(x - reach, 0), min(x + reach + 1, width)):
                fall = max(fall, -shown[i, j, k])
    return min(shown[t, y, x], _FOUND - min(_MISSED)) - (fall - PLAIN)


@inline
def _is_peak(values: np.ndarray, t: int, y: int, x: int, near: int) -> bool:
    (frames, height, width), own = values.shape, values[t, y, x]
    if own < max(values[t, y, max(x - 1, 0)], values[t, y, clamp(x + 1, width)]):
        return False
    for i in range(max(t - 1, 0), min(t + 2, frames)):
        for j in range(max(y - near, 0), min(y + near + 1, height)):
            for k in range(max(x - near, 0), min(x + near + 1, width)):
                if values[i, j, k] > own:
                    return False
    return True


@kernel
def _pursue(
    proposals: np.ndarray,
    shapes: np.ndarray,
    noises: np.ndarray,
    courses: np.ndarray,
    more: float,
    line: np.ndarray,
    residual: np.ndarray,
    modelled: np.ndarray,
    squares: np.ndarray,
    trace: np.ndarray,
) -> None:
    """Weigh each proposal against what the earlier ones left, and move it to the model."""
    (frames, height, width), terms = residual.shape, (line[0], line[1], line[2])
    inside = address(squares, (len(trace),))
    for row in proposals:
        kind, t, y, x, shown = int(row[1]), int(row[2]), int(row[3]), int(row[4]), row[5]
        first, top, left = t + _LAGS[0], y - _SIDE // 2, x - _SIDE // 2
        lags = range(max(-first, 0), min(len(trace), frames - first))
        rows = range(max(-top, 0), min(_SIDE, height - top))
        start, stop = max(-left, 0), min(_SIDE, width - left)
        for k in range(squares.size):
            address(squares, (0,))[k] = 0
        for i in lags:
            for j in rows:
                seen = address(residual, (first + i, top + j, left + start))
                copy(address(squares, (i, j, start)), seen, stop - start)
        missed = largest = size = share = 0.0
        best = (0, 0)
        for outline in range(shapes.shape[1]):
            shape = address(shapes, (kind, outline))
            for j in rows:
                copy(inside + (j * _SIDE + start), shape + (j * _SIDE + start), stop - start)
            area = _product(inside, inside)
            for i in lags:
                trace[i] = _product(shape, address(squares, (i,)))
            for index in range(len(courses)):
                product, length = 0.0, 1e-12
                for i in lags:
                    product += courses[index, i] * trace[i]
                    length += courses[index, i] ** 2
                score = product / np.sqrt(length * area) / noises[kind, 0]
                if outline == index == 0:
                    missed = unskewed(score, noises[kind, 1] / level_at(modelled[t, y, x], terms))
                    share = _share(missed, shown, _MISSED[kind])
                if share <= 0:
                    break
                if score * missed > largest * missed:
                    best, largest, size = (outline, index), score, product / (length * area)
            if share <= 0:
                break
        is_flash = best[1] >= len(courses) - len(_PEAKS)
        for i in lags if share > 0 and not is_flash else range(0):
            taken = np.float32(share * size * courses[best[1], i])
            added = taken * np.float32(1 + more)
            for j in rows:
                shape, at = address(shapes, (kind, best[0], j)), (first + i, top + j, left)
                miss, out = address(residual, at), address(modelled, at)
                for k in range(start, stop):
                    miss[k] -= taken * shape[k]
                    out[k] += added * shape[k] * level_at(out[k], terms)


@inline
def _product(a: Pointer, b: Pointer) -> float:
    left = right = splat(0)
    for k in range(0, _SIDE * _SIDE, _SIDE):
        left += load(a, k) * load(b, k)
        right += load(a, k + LANES) * load(b, k + LANES)
    return total(left + right)


@inline
def _share(missed: float, shown: float, least: float) -> float:
    """Return how much of a proposal to give back. It is at most 1, and none if not above 0."""
    return min(2 * (_evidence(missed, shown, _FOUND - least) - _FOUND), abs(missed) - least, 1.0)
