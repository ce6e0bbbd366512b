"""A part of a video, named by axis letters: `t=10:50,y=0:128,c=0+2`. This module loads nothing."""

import operator
from collections.abc import Mapping, Sequence

Selection = str | Mapping[str, slice | int | Sequence[int]]
"""The text above, or a slice or an index an axis. Channels may also be a list."""

_EXAMPLE = "such as t=10:50,y=0:128,c=0+2"


def parse_selection(region: Selection) -> dict[str, slice | list[int]]:
    """Return a slice for each axis that a selection names, or a list for scattered channels."""
    if not isinstance(region, str | Mapping):
        raise TypeError(f"region must be a mapping, or text {_EXAMPLE}, not {region!r}")
    try:
        pairs = _pairs(region) if isinstance(region, str) else list(region.items())
        parsed = {axis: _checked(axis, part) for axis, part in pairs}
    except (ValueError, TypeError):
        raise ValueError(f"region must be ranges of axes, {_EXAMPLE}, not {region!r}") from None
    if len(parsed) < len(pairs):
        raise ValueError(f"region names an axis twice: {region!r}")
    return parsed


def selection_text(region: Selection) -> str:
    """Return a selection as `--region` takes it."""

    def text(part: slice | list[int]) -> str:
        if isinstance(part, list):
            return "+".join(map(str, part))
        return ":".join("" if end is None else str(end) for end in (part.start, part.stop))

    return ",".join(f"{axis}={text(part)}" for axis, part in parse_selection(region).items())


def indices_of(region: Selection, axes: str, shape: Sequence[int]) -> list[Sequence[int]]:
    """Return the indices that a selection keeps along each axis of a video."""
    parts = parse_selection(region)
    if unknown := parts.keys() - set(axes):
        raise ValueError(f"region names the axis {min(unknown)}, but the video has only {axes!r}")
    kept: list[Sequence[int]] = []
    for axis, length in zip(axes, shape, strict=True):
        part = parts.get(axis, slice(None))
        kept.append(range(length)[part] if isinstance(part, slice) else part)
        if not kept[-1] or (isinstance(part, list) and not set(part) <= set(range(length))):
            raise ValueError(
                f"region {selection_text({axis: part})} lies outside the video, "
                f"whose {axis} runs from 0 to {length - 1}"
            )
    return kept


def _pairs(text: str) -> list[tuple[str, slice | int | Sequence[int]]]:
    def value(word: str) -> slice | list[int]:
        if ":" in word:
            return slice(*(int(end) if end.strip() else None for end in word.split(":")))
        return [int(number) for number in word.split("+")]

    fields = (field.split("=") for field in text.split(","))
    return [(axis.strip().lower(), value(word)) for axis, word in fields]


def _checked(axis: str, part: slice | int | Sequence[int]) -> slice | list[int]:
    if axis not in tuple("tzcyx"):
        raise ValueError
    if isinstance(part, slice):
        if part.step not in (None, 1):
            raise ValueError
        return slice(
            *(end if end is None else operator.index(end) for end in (part.start, part.stop))
        )
    numbers = list(map(operator.index, part if hasattr(part, "__iter__") else [part]))
    if len(numbers) == 1:
        return slice(numbers[0], numbers[0] + 1 or None)
    if axis != "c" or not numbers:
        raise ValueError
    return numbers
