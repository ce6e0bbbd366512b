"""Channels' colours, as `#RRGGBB` and as look-up tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np

WHITE = "#FFFFFF"
NAMED_COLOURS = {
    **{"red": "#FF0000", "green": "#00FF00", "blue": "#0000FF", "gray": WHITE},
    **{"cyan": "#00FFFF", "magenta": "#FF00FF", "yellow": "#FFFF00"},
}
"""The colours that napari and the instruments know by name."""

INVERTED_GREY = np.tile(np.arange(255, -1, -1, dtype=np.uint8), (3, 1))
"""The look-up table of a picture in which 0 is white."""


def hex_colour(rgb: Iterable[Any]) -> str:
    """Return red, green and blue, each from 0 to 255, as `#RRGGBB`."""
    return "#" + bytes(int(value) & 255 for value in rgb)[:3].hex().upper()


def as_colour(text: object) -> str | None:
    """Return `RRGGBB`, with or without a `#`, in our spelling; or None if it is something else."""
    try:
        rgb = bytes.fromhex(str(text).removeprefix("#"))
    except ValueError:
        return None
    return hex_colour(rgb) if len(rgb) == 3 else None


def ramp(colour: str) -> np.ndarray:
    """Return the (3, 256) look-up table that runs from black to a colour."""
    return np.rint(np.outer(list(bytes.fromhex(colour[1:])), np.arange(256) / 255)).astype(np.uint8)


def colour_of(lut: np.ndarray) -> str:
    """Return the colour that stands for a look-up table: its end, or white if that is black."""
    return hex_colour(lut[:, -1]) if lut[:, -1].any() else WHITE


def is_ramp(lut: np.ndarray) -> bool:
    """Say whether a look-up table holds no more than its colour does."""
    return bool(np.abs(lut - ramp(colour_of(lut)).astype(int)).max() <= 1)
