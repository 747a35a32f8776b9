"""Read recorded measurements from CSV, as spreadsheets save it. Rows and columns are counted from 1."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from etc_gym import _cells, _files, _validation
from etc_gym._types import Floats

_TIME_NAME = re.compile(
    r"(|t|k|n|#|id|index|step|sample|year|month|day|week|date|time|date.?time|time.?stamp|seconds|unnamed: 0)"
    r"([ _]*[(\[].*[)\]]|[ _](s|ms|sec))?",
    re.IGNORECASE,
)

Row = tuple[int, list[str]]
"""A line number and its cells."""


@dataclass(frozen=True, eq=False)
class Measurements:
    values: Floats
    """Steps × outputs."""
    times: list[str] | None
    """The time column as it was written, if there is one."""
    warnings: list[str]


def read(path: Path, outputs: int, columns: Sequence[str] = (), decimal: str | None = None) -> Measurements:
    """``columns`` are names or numbers; by default, all but a time column. ``decimal`` is "point" or "comma"."""
    try:
        return _read(_files.read_bytes(path), outputs, columns, decimal)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _read(data: bytes, outputs: int, columns: Sequence[str], decimal: str | None) -> Measurements:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive, not text; save the sheet as CSV")
    text = _files.decode(data)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter(text, outputs, decimal)
    headers, rows, width = _table(_split(text, delimiter))
    times = _time_columns(headers, rows, width)
    chosen = _named(columns, headers, width) if columns else _unnamed(times, headers, rows, width, outputs)
    if len(chosen) != outputs:
        listing = ", ".join(_label(headers, column) for column in range(width))
        hint = "; if the commas are decimal ones, add --decimal comma" if delimiter == "," and not headers else ""
        raise ValueError(
            f"the plant has {outputs} output(s), but {len(chosen)} column(s) of measurements were found; "
            f"choose with --columns from {listing}{hint}"
        )
    mark = _cells.decimal_mark([cells[column] for _, cells in rows for column in chosen], delimiter, decimal)
    values = np.empty((len(rows), outputs))
    for step, (line, cells) in enumerate(rows):
        for output, column in enumerate(chosen):
            if (value := _cells.number(cells[column], mark)) is None:
                fault = f"holds {cells[column][:40]!r}, which is not a number" if cells[column] else "is empty"
                raise ValueError(
                    f"row {line}, column {_label(headers, column)} {fault}; the filter needs a value at every step"
                )
            values[step, output] = value
    times = [column for column in times if column not in chosen]
    stamps = [
        " ".join(cells[column] for column in times if _name(headers, column) or column == times[-1])
        for _, cells in rows
    ]
    return Measurements(values, stamps if times else None, _spacing_warnings(rows, times))


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text).replace("# ", "##")  # a comment's mark is not a cell of its own
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    return [(line, cells) for line, cells in rows if not (cells and re.match(r"#(?![A-Z]|$)", cells[0]))]


def _delimiter(text: str, outputs: int, decimal: str | None) -> str:
    """Judged on the lines with digits at the end of the file, which no title or header is among."""
    lines = [re.sub(r'"[^"]*"', "0", line) for line in text[-20_000:].split("\n")[-41:] if re.search(r"\d", line)]
    for candidate in ";\t|":
        if 2 * sum(candidate in line for line in lines) > len(lines):
            return candidate
    numbers = r"[-+]?[\d.,]*\d([eE][-+]?\d+)?"
    if 2 * sum(bool(re.fullmatch(rf"\s*{numbers}( +{numbers})+\s*", line)) for line in lines) > len(lines):
        return " "
    # One column with decimal commas looks like two columns, unless its header or its whole numbers give it away.
    top = [line.strip() for line in text[:20_000].split("\n") if line.strip()]
    heading = next((before for before, line in pairwise(["", *top]) if re.fullmatch(numbers, line)), "")
    if outputs == 1 and all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", line) for line in lines[1:]):
        firsts = [line.split(",")[0] for line in lines]
        if decimal == "comma" or (heading and "," not in heading and not _cells.evenly_spaced(firsts)):
            return ";"
    return ","


def _table(rows: list[Row]) -> tuple[list[list[str]], list[Row], int]:
    """The header rows, nearest the data last; the data rows, padded to one width; and that width."""
    while rows and not any(rows[-1][1]):
        rows = rows[:-1]
    widths = Counter(_filled(cells) for _, cells in rows if any(map(_cells.is_data, cells)))
    if not widths:
        raise ValueError("there are no numbers in the file; give one row of measurements for each step")
    width = max(widths, key=lambda each: (widths[each], each))
    start = next(index for index, (_, cells) in enumerate(rows) if not _is_heading(cells, width))
    headers = [cells for _, cells in rows[:start] if _filled(cells) >= width]
    width = max(width, _filled(headers[-1]) if headers and width > 1 else 0)
    # A blank line is a missing measurement only where a missing measurement would leave the line blank.
    data = [(line, cells) for line, cells in rows[start:] if width == 1 or len(cells) > 1 or any(cells)]
    for line, cells in data:
        if _filled(cells) > width:
            raise ValueError(
                f"row {line} has {_filled(cells)} cells where the others have {width}; "
                "remove the extra ones or, if a comma in it is a decimal one, add --decimal comma"
            )
    return headers, [(line, cells + [""] * (width - len(cells))) for line, cells in data], width


def _filled(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _is_heading(cells: list[str], width: int) -> bool:
    if not any(map(_cells.is_data, cells)):
        return True
    if width > 1 and cells[:width] == ["", *map(str, range(width - 1))]:  # pandas names columns 0, 1, …
        return True
    return bool(cells[0]) and not _cells.is_data(cells[0]) and _filled(cells) != width


def _name(headers: list[list[str]], column: int) -> str:
    return headers[0][column] if headers and column < len(headers[0]) else ""


def _label(headers: list[list[str]], column: int) -> str:
    return f"{column + 1} ({_name(headers, column)!r})" if _name(headers, column) else str(column + 1)


def _time_columns(headers: list[list[str]], rows: list[Row], width: int) -> list[int]:
    def is_time(column: int) -> bool:
        cells = [cells[column] for _, cells in rows[:200]]
        if not any(cells):
            return False
        return all(map(_cells.is_date, cells)) or bool(headers and _TIME_NAME.fullmatch(_name(headers, column)))

    return [column for column in range(width) if is_time(column)]


def _unnamed(times: list[int], headers: list[list[str]], rows: list[Row], width: int, outputs: int) -> list[int]:
    """The columns of measurements when the user names none. Adds a time column known only by its steps to ``times``."""
    used = [column for column in range(width) if _name(headers, column) or any(cells[column] for _, cells in rows)]
    chosen = [column for column in used if column not in times]
    if chosen and _cells.evenly_spaced([cells[chosen[0]] for _, cells in rows]):
        if len(chosen) > outputs:
            times.append(chosen.pop(0))
        elif outputs > 1 and not headers and len(rows) > 4:
            raise ValueError(
                f"column {chosen[0] + 1} counts up like a time column, which leaves too few for the plant's "
                f"{outputs} outputs; if it is a measurement, name it with --columns"
            )
    return chosen


def _named(columns: Sequence[str], headers: list[list[str]], width: int) -> list[int]:
    names = [(cell.casefold(), column) for cells in headers for column, cell in enumerate(cells[:width]) if cell]
    known = {name for name, _ in names}
    chosen = []
    for given in columns:
        for part in [given] if given.strip().casefold() in known else given.split(","):
            key = part.strip().casefold()
            matches = {column for name, column in names if name == key}
            if len(matches) > 1:
                raise ValueError(f"several columns are named {part!r}; give --columns their numbers, from 1")
            if not matches and not (key.isdecimal() and 1 <= int(key) <= width):
                allowed = [name for column in range(width) if (name := _name(headers, column))]
                raise _validation.unknown("column", part, [*allowed, f"the numbers 1 to {width}"])
            chosen.append(matches.pop() if matches else int(key) - 1)
    return chosen


def _spacing_warnings(rows: list[Row], times: list[int]) -> list[str]:
    """The filter takes rows as consecutive steps, whatever the time column says."""
    stamps = _cells.instants([cells[times[-1]] for _, cells in rows]) if times else None
    if stamps is None or len(stamps) < 3:
        return []
    steps = np.diff(stamps)
    usual = np.median(steps)
    if usual < 0:
        return ["The time column runs backwards, but the rows were filtered from the top; sort them oldest first."]
    odd = np.flatnonzero(np.abs(steps - usual) > 0.4 * usual)
    if usual == 0 or not len(odd):
        return []
    return [f"The time column steps unevenly, first at row {rows[odd[0] + 1][0]}; every row was taken as one step."]
