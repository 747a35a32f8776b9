"""Read recorded measurements from CSV, as spreadsheets save it. Rows and columns are counted from 1."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from etc_gym._base import Floats, files, validation
from etc_gym._logs import sheet, spelling
from etc_gym._logs.sheet import Row

_TIME_NAME = re.compile(
    r"((?P<vague>|t|k|n|#|id)|index|step|sample|year|month|day|week|date|time|date.?time|time.?stamp|seconds"
    r"|unnamed: 0)([ _]*[(\[].*[)\]]|[ _](s|ms|sec))?",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Measurements:
    values: Floats
    """Steps × outputs."""
    times: list[str] | None
    """The time column as it was written, if there is one."""
    warnings: list[str]


def read_measurements(
    path: Path, outputs: int, columns: Sequence[str] = (), decimal: str | None = None
) -> Measurements:
    """``columns`` are names or numbers; by default, all but a time column. ``decimal`` is "point" or "comma"."""
    try:
        return _read(files.read_bytes(path), outputs, columns, decimal)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _read(data: bytes, outputs: int, columns: Sequence[str], decimal: str | None) -> Measurements:
    headers, rows, width, delimiter = sheet.parse(data, outputs, decimal)
    rows, totals = _without_totals(rows)
    times = _time_columns(headers, rows, width)
    chosen = _named(columns, headers, width) if columns else _unnamed(times, headers, rows, width, outputs)
    if len(chosen) != outputs:
        listing = ", ".join(_label(headers, column) for column in range(width))
        hint = "; if the commas are decimal ones, add --decimal comma" if delimiter == "," and not headers else ""
        raise ValueError(
            f"the plant has {outputs} output(s), but {len(chosen)} column(s) of measurements were found; "
            f"choose with --columns from {listing}{hint}"
        )
    if 0 in chosen:  # then a word there is a faulty measurement
        rows, totals = rows + totals, []
    mark = spelling.decimal_mark([cells[column] for _, cells in rows for column in chosen], delimiter, decimal)
    values = np.empty((len(rows), outputs))
    for step, (line, cells) in enumerate(rows):
        for output, column in enumerate(chosen):
            if (value := spelling.number(cells[column], mark)) is None:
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
    warnings = [f"Row {line} has {cells[0][:40]!r} in place of a time, so it was left out." for line, cells in totals]
    if len(headers) > 1 and not times:  # with no time to show otherwise, it may be a faulty first measurement
        warnings.append(f"The row that begins {headers[-1][0][:40]!r} was taken as a header, not as a measurement.")
    return Measurements(values, stamps if times else None, warnings + _spacing_warnings(rows, times))


def _without_totals(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Split off the last rows if they begin with a word, such as "Total", where the others begin with a time."""
    end = len(rows)
    while end and not spelling.is_data(rows[end - 1][1][0]):
        end -= 1
    times = [cells[0] for _, cells in rows[: min(end, 200)]]
    if len(times) > 2 and (all(map(spelling.is_date, times)) or spelling.evenly_spaced(times)):
        return rows[:end], rows[end:]
    return rows, []


def _name(headers: list[list[str]], column: int) -> str:
    return headers[0][column] if headers and column < len(headers[0]) else ""


def _label(headers: list[list[str]], column: int) -> str:
    return f"{column + 1} ({_name(headers, column)!r})" if _name(headers, column) else str(column + 1)


def _time_columns(headers: list[list[str]], rows: list[Row], width: int) -> list[int]:
    found: list[int] = []
    for column in range(width):
        name = _name(headers, column) if headers else None
        after_named_time = any(_name(headers, each) for each in found)
        if _is_time(name, [cells[column] for _, cells in rows[:200]], after_named_time):
            found.append(column)
    return found


def _is_time(name: str | None, cells: list[str], after_named_time: bool) -> bool:
    if not any(cells):
        return False
    if all(map(spelling.is_date, cells)):
        return True
    named = None if name is None else _TIME_NAME.fullmatch(name)
    if named and named["vague"] is not None and (stamps := spelling.instants(cells)) is not None:
        steps = np.diff(stamps)  # T may be a temperature, and n a speed
        return not after_named_time and bool((steps > 0).all() or (steps < 0).all())
    return bool(named)


def _unnamed(times: list[int], headers: list[list[str]], rows: list[Row], width: int, outputs: int) -> list[int]:
    """The columns of measurements when the user names none. Adds a time column known only by its steps to ``times``."""
    used = [column for column in range(width) if _name(headers, column) or any(cells[column] for _, cells in rows)]
    chosen = [column for column in used if column not in times]
    if len(chosen) > outputs:  # a column of remarks holds no measurement
        chosen = [column for column in chosen if any(spelling.is_data(cells[column]) for _, cells in rows)]
    if chosen and spelling.evenly_spaced([cells[chosen[0]] for _, cells in rows]):
        if len(chosen) > outputs:
            times.append(chosen.pop(0))
        elif outputs > 1 and not times and len(rows) > 4:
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
                raise validation.unknown("column", part, [*allowed, f"the numbers 1 to {width}"])
            chosen.append(matches.pop() if matches else int(key) - 1)
    return chosen


def _spacing_warnings(rows: list[Row], times: list[int]) -> list[str]:
    """The filter takes rows as consecutive steps, whatever the time column says."""
    stamps = spelling.instants([cells[times[-1]] for _, cells in rows]) if times else None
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
