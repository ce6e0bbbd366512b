"""Tables of measurements, and saving them."""

import csv
import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

Table = Mapping[str, Sequence | np.ndarray]
"""Columns of equal length, by heading. `pandas.DataFrame` accepts one."""

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: str | PathLike, table: Table) -> None:
    """Save a table as CSV. Missing values are empty, and no text can run as a formula.

    Parameters
    ----------
    path : path
        The file to write.
    table : mapping of str to sequence
        Columns of equal length, by heading.
    """
    # The byte-order mark is how spreadsheets know to read "µm" as UTF-8.
    with Path(path).open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, table))
        writer.writerows(map(_cell, row) for row in zip(*table.values(), strict=True))


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    return "" if isinstance(value, float | np.floating) and math.isnan(value) else value
