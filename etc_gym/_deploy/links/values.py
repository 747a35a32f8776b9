"""A column's cells as labels or as numbers, and how a message quotes them."""

import re
import shlex
import unicodedata
from collections.abc import Sequence

import numpy as np

from etc_gym._base import Array, Floats, Ints
from etc_gym._deploy.logs import Sheet, spelling

_HEXADECIMAL = re.compile(r"0x[0-9a-f]{1,16}", re.IGNORECASE)
_MOST_LISTED = 6
_LARGEST = 1e30
"""A larger number is an instrument's code for a fault."""


def labels(cells: Array) -> tuple[list[str], Ints]:
    """The distinct cells in order of appearance, and each cell's index among them."""
    indices: dict[str, int] = {}
    codes = np.fromiter((indices.setdefault(cell, len(indices)) for cell in cells.tolist()), np.intp, len(cells))
    return list(indices), codes


def meaning(cell: str) -> str | float:
    """What cells are compared by, so that OK equals ok, and 2 equals 2.0. Long numbers are addresses, and stay text."""
    word = unicodedata.normalize("NFKC", cell).strip().casefold()
    is_short_number = re.fullmatch(r"[-+−]?\d{1,15}([.,]\d*)?(e[-+]\d+)?", word)
    value = spelling.number(word.replace(",", "."), ".") if is_short_number else None
    return word if value is None else value


def of_empty_cells(missing: Sequence[str]) -> frozenset[str | float]:
    """The meanings of the cells that count as empty: the usual ones, and those that the user named."""
    return spelling.MISSING | {meaning(each) for each in missing}


def numbers(cells: Array, mark: str | None = None) -> Floats:
    """The cells as numbers, with NaN for any other. By default the decimal mark is one that keeps them whole."""

    def read(cell: str, mark: str) -> float | None:
        return int(cell, 16) if _HEXADECIMAL.fullmatch(cell) else spelling.number(cell, mark)

    def faults(mark: str) -> tuple[int, int]:
        found = [read(cell, mark) for cell in cells[:: 1 + len(cells) // 1_000].tolist()]
        return found.count(None), sum(each % 1 > 0 for each in found if each is not None)

    if np.strings.isdecimal(cells).all():
        result = cells.astype(float)
    else:
        chosen = mark or min(".,", key=faults)
        result = np.array([read(cell, chosen) for cell in cells.tolist()], float)
    return np.where(np.abs(result) < _LARGEST, result, np.nan)


def reference(sheet: Sheet, column: int) -> str:
    """What to type after a flag to name this column: its name, or its number if the name would not do."""
    name = sheet.name(column)
    names = [cell.casefold() for cells in sheet.headers for cell in cells]
    is_usable = re.fullmatch(r"[^\W\d][^=]{0,39}", name) and name.isprintable() and name.lower() != "none"
    if is_usable and names.count(name.casefold()) == 1:
        return shlex.quote(name)
    return f"number:{column + 1}" if str(column + 1) in names else str(column + 1)


def condition(sheet: Sheet, column: int, word: str) -> str:
    """What to type to keep the rows that hold this word."""
    (name,) = shlex.split(reference(sheet, column))
    return f"--where {shlex.quote(f'{name}={word[:200]}')}"


def listed(words: Sequence[str]) -> str:
    shown = ", ".join(repr(word[:40]) for word in words[:_MOST_LISTED])
    return shown if len(words) <= _MOST_LISTED else f"{shown} and {len(words) - _MOST_LISTED:,} more"
