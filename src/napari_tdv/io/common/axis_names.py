"""Deciding which video of a file to read, and which of its axes is time."""

from typing import Any

from napari_tdv.io.common.errors import STILL
from napari_tdv.io.common.lazy_array import Reader, Rearranged
from napari_tdv.pipeline.blocks.axes import find_layout

UNNAMED = "?"
_MAX_CHANNELS_OF_A_STILL = 4


def pick_series(count: int, series: int | None) -> tuple[int, tuple[str, ...]]:
    """Return the number of the video to read out of `count`, and a note if that was a guess."""
    if series is None and count > 1:
        return 0, (f"the file holds {count} series: reading the first (set series for another)",)
    if not 0 <= (series or 0) < count:
        raise ValueError(f"series is {series}, but the file has only series 0 to {count - 1}")
    return series or 0, ()


def restore_axes(
    reader: Reader, stated: str, axes: str | None, record: dict[str, Any]
) -> tuple[Reader, str, bool | None, tuple[str, ...]]:
    """Return a reader, its axes, whether it is colour if that is known, and what was assumed.

    A file that `save_video` wrote has a `record`, and gets back the axes that it was saved with.
    The caller's `axes` outrank that, and what the file states.
    """
    recorded = dict(zip(record.get("axes", ""), record.get("shape", ()), strict=False))
    stored = dict(zip(stated, reader.shape, strict=True))
    rgb = None
    # ImageJ keeps the record when it saves an edited stack, so it may no longer fit.
    if recorded and recorded == dict.fromkeys(recorded, 1) | stored:
        reader = Rearranged(reader, stated, record["axes"])
        stated, rgb = record["axes"], record["rgb"]
    if axes is not None:
        axes = find_layout(reader.shape, axes).axes
        return reader, axes, rgb if axes == stated else None, ()
    axes, notes = _name_axes(reader.shape, stated)
    return reader, axes, rgb, notes


def _name_axes(shape: tuple[int, ...], stated: str) -> tuple[str, tuple[str, ...]]:
    """Complete the axes that a file states, and say what was assumed.

    `stated` has one of t, z, c, y, x for each axis, or any other character if it is not known.
    """
    letters = [
        axis if axis in "tzcyx" and axis not in stated[index + 1 :] else UNNAMED
        for index, axis in enumerate(stated)
    ]
    if len(shape) < 3 or stated == "yxc":
        raise ValueError(f"{STILL} (its shape is {shape})")
    if not {"y", "x"} <= set(letters) or len(shape) > 5:
        axes = find_layout(shape).axes
        return axes, (f"the file does not name its axes: taking them as {axes!r}",)
    notes = []
    sizes = dict(zip(letters, shape, strict=True))
    if sizes.get("t") == 1 < sizes.get("z", 1):  # OME-Zarr keeps axes of length 1
        notes.append(f"one time point of {sizes['z']} z-planes: if they are frames, set axes")
    if "t" not in letters:
        stand_in = next(axis for axis in (UNNAMED, "z", "c") if axis in letters)
        index = letters.index(stand_in)
        if stand_in == "c" and shape[index] <= _MAX_CHANNELS_OF_A_STILL:
            raise ValueError(f"{STILL}. If its {shape[index]} channels are frames, set axes to tyx")
        letters[index] = "t"
        name = "unnamed" if stand_in == UNNAMED else stand_in.upper()
        notes.append(f"no time axis in the file: taking its {name} axis of {shape[index]} as time")
    if UNNAMED in letters:
        free = [axis for axis in "zc" if axis not in letters]
        letters = [free.pop() if axis == UNNAMED else axis for axis in letters[::-1]][::-1]
        notes.append(f"the file does not name all its axes: taking them as {''.join(letters)!r}")
    return "".join(letters), tuple(notes)
