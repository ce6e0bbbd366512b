"""Parts of arrays, as a slice with a start and a stop for each axis."""

import itertools
import math
from collections.abc import Iterable, Sequence

Region = tuple[slice, ...]

_GROUP_VALUES = 2**18
"""Smaller groups make so many calls that threads queue for Python's lock."""


def whole(shape: Sequence[int]) -> Region:
    """Return the region that is all of an array."""
    return tuple(slice(0, length) for length in shape)


def shape_of(region: Region) -> tuple[int, ...]:
    """Return the shape of a region."""
    return tuple(part.stop - part.start for part in region)


def volume(region: Region) -> int:
    """Return the number of values in a region."""
    return math.prod(shape_of(region))


def around(part: slice, margin: int, length: int) -> slice:
    """Return a part of an axis, and as much of a margin on each side as the axis has."""
    start, stop, _ = part.indices(length)
    return slice(max(start - margin, 0), min(stop + margin, length))


def shifted(part: slice, outer: slice) -> slice:
    """Return where a part of an axis lies in an array that holds another part."""
    return slice(part.start - outer.start, part.stop - outer.start)


def within(inner: Region, outer: Region) -> Region:
    """Return where one region lies in an array that holds another."""
    return tuple(shifted(*pair) for pair in zip(inner, outer, strict=True))


def cut_axis(part: slice, step: int) -> list[slice]:
    """Cut a part of an axis wherever an index is a multiple of `step`."""
    edges = [part.start, *range((part.start // step + 1) * step, part.stop, step), part.stop]
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def even_parts(length: int, most: float) -> list[slice]:
    """Cut an axis into the fewest parts of nearly one length, of at most this one."""
    count = math.ceil(length / most)
    return [slice(length * n // count, length * (n + 1) // count) for n in range(count)]


def meeting(parts: Iterable[slice], span: slice) -> list[slice]:
    """Return those parts of an axis that overlap a span of it."""
    return [part for part in parts if part.start < span.stop and span.start < part.stop]


def cut(region: Region, steps: Sequence[int]) -> list[Region]:
    """Cut a region wherever an index is a multiple of its axis's step."""
    return list(itertools.product(*(cut_axis(*pair) for pair in zip(region, steps, strict=True))))


def frame_groups(shape: Sequence[int]) -> list[slice]:
    """Cut the frames of a (t, ...) block into groups that stay in cache from step to step."""
    return cut_axis(slice(0, shape[0]), max(_GROUP_VALUES // math.prod(shape[1:]), 1))


def moved(region: Region, offsets: Sequence[int]) -> Region:
    """Return a region that lies further along each axis."""
    return tuple(slice(p.start + by, p.stop + by) for p, by in zip(region, offsets, strict=True))


def overlap(one: Region, other: Region) -> Region:
    """Return what two regions share. If that is nothing, a slice stops before it starts."""
    pairs = zip(one, other, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def hull(regions: Iterable[Region]) -> Region:
    """Return the smallest region that holds some others."""
    axes = zip(*regions, strict=True)
    return tuple(slice(min(p.start for p in axis), max(p.stop for p in axis)) for axis in axes)
