"""The account of how a log was read, which lets a user see a wrong guess."""

from typing import TypedDict

import numpy as np

from etc_gym._base import Array
from etc_gym._deploy.logs.sheet import Sheet

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
_SHOWN = 3


class Column(TypedDict):
    column: int
    name: str
    first_values: list[float | str | None]


class Reading(TypedDict):
    """Rows and columns count from 1."""

    rows_used: int
    first_row: int
    last_row: int
    rows_skipped: list[int]
    separator: str
    decimal: str
    time: list[Column]
    outputs: list[Column]
    inputs: list[Column]


def column(sheet: Sheet, index: int, values: Array) -> Column:
    shown = [None if each != each else each for each in values[:_SHOWN].tolist()]
    return {"column": index + 1, "name": sheet.name(index), "first_values": shown}


def reading(
    text: str, sheet: Sheet, mark: str, timed: list[int], outputs: list[Column], inputs: list[Column]
) -> Reading:
    """``sheet`` holds the rows of ``text`` that were used, and ``mark`` is the decimal mark."""
    return {
        "rows_used": len(sheet.lines),
        "first_row": int(sheet.lines[0]),
        "last_row": int(sheet.lines[-1]),
        "rows_skipped": np.setdiff1d(np.arange(1, text.count("\n") + 2), sheet.lines, assume_unique=True).tolist(),
        "separator": _SEPARATORS.get(sheet.separator, sheet.separator) if sheet.cells.shape[1] > 1 else "none",
        "decimal": "point" if mark == "." else "comma",
        "time": [column(sheet, each, sheet.cells[:, each]) for each in timed],
        "outputs": outputs,
        "inputs": inputs,
    }
