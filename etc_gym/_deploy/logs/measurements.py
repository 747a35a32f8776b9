"""Read recorded measurements, and keep an account of how they were read, so that a wrong guess shows."""

import csv
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from etc_gym._base import Array, Floats, files, limits
from etc_gym._deploy.logs import columns, spelling, times
from etc_gym._deploy.logs.sheet import Sheet, parse

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
_MARKS = {"point": ".", "comma": ",", None: None}
_SHOWN = 3
# Loggers write a row of nines, or a converter's limit, for a missing value. An input may well be at its limit.
_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(2, 9) for decimals in range(4)]
_CODES = [*_NINES, 127, 255, 32767, 32768, 65535, 9.9e37, 9.91e37]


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


@dataclass(frozen=True, eq=False)
class Measurements:
    values: Floats
    """Steps × outputs, with NaN where one is missing."""
    inputs: Floats | None
    times: Array | None
    """The time columns as they were written, if there are any."""
    reading: Reading
    warnings: list[str]


@dataclass(frozen=True)
class Hints:
    """What the user has settled. Columns are given by name or number, and ``decimal`` is "point" or "comma"."""

    columns: Sequence[str] = ()
    inputs: Sequence[str] = ()
    time: Sequence[str] = ()
    missing: Sequence[str] = ()
    decimal: str | None = None
    skip_rows: int = 0


def read_measurements(
    path: Path, outputs: int, hints: Hints, period: float | None = None, flags: bool = False
) -> Measurements:
    """``period`` is the plant's. With ``flags``, true and false are 1 and 0."""
    try:
        data = files.read_bytes(path, limits.MAX_LOG_BYTES)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError("this is a workbook or an archive, not text; save the sheet as CSV")
        text = files.decode(data).rstrip("\n ")
        del data
        if flags:
            text = re.sub(r"(?i)\b(?:(true)|false)\b", lambda word: "1" if word[1] else "0", text)
        return _read(text, outputs, hints, period)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _read(text: str, outputs: int, hints: Hints, period: float | None) -> Measurements:
    missing = {each.strip().lower() for each in hints.missing}
    one_column = outputs == 1 and not hints.inputs and (not hints.columns or hints.decimal == "comma")
    sheet = whole = parse(text, hints.skip_rows, one_column, hints.decimal, missing)
    chosen, inputs = columns.named(sheet, hints.columns, "--columns"), columns.named(sheet, hints.inputs, "--inputs")
    timed = columns.named(sheet, [each for each in hints.time if each.lower() != "none"], "--time")
    if both := set(chosen) & set(inputs) | set(timed) & {*chosen, *inputs}:
        raise ValueError(f"column {sheet.label(both.pop())} is named twice among --columns, --inputs and --time")
    sheet = _without_totals(_without_spacers(sheet, everywhere=False))
    timed, chosen = columns.roles(sheet, outputs, chosen, inputs, timed if hints.time else None)
    sheet = _without_spacers(whole if 0 in chosen else sheet, everywhere=bool(timed))
    if sheet.separator == " ":
        _check_full_rows(sheet, len(timed))
    used = chosen + inputs
    mark = _MARKS[hints.decimal] or spelling.decimal_mark([sheet.cells[:, c] for c in used], sheet.separator)
    values = np.column_stack([_numbers(sheet, column, mark, missing) for column in used])
    if np.isnan(values[:, outputs:]).any():
        step, which = np.argwhere(np.isnan(values[:, outputs:]))[0]
        place = f"row {sheet.lines[step]}, column {sheet.label(inputs[which])}"
        raise ValueError(f"{place} has no value, but both ends must know every input")
    if np.isnan(values[:, :outputs]).all():
        raise ValueError(f"column {sheet.label(chosen[0])} holds no measurement; choose another with --columns")

    def described(column: int, first: Array) -> Column:
        shown = [None if each != each else each for each in first[:_SHOWN].tolist()]
        return {"column": column + 1, "name": sheet.name(column), "first_values": shown}

    by_role = [described(column, each) for column, each in zip(used, values.T, strict=True)]
    reading: Reading = {
        "rows_used": len(values),
        "first_row": int(sheet.lines[0]),
        "last_row": int(sheet.lines[-1]),
        "rows_skipped": np.setdiff1d(np.arange(1, text.count("\n") + 2), sheet.lines, assume_unique=True).tolist(),
        "separator": _SEPARATORS.get(sheet.separator, sheet.separator) if sheet.cells.shape[1] > 1 else "none",
        "decimal": "point" if mark == "." else "comma",
        "time": [described(column, sheet.cells[:, column]) for column in timed],
        "outputs": by_role[:outputs],
        "inputs": by_role[outputs:],
    }
    stamps, warnings = _times(sheet, timed, period) if timed else (None, _header_warnings(sheet))
    for column, each in zip(used, values.T, strict=True):
        warnings += _value_warnings(sheet, column, each, _CODES if column in chosen else _NINES)
    warnings = sheet.warnings + warnings
    return Measurements(values[:, :outputs], values[:, outputs:] if inputs else None, stamps, reading, warnings)


def _without_spacers(sheet: Sheet, everywhere: bool) -> Sheet:
    """An empty row is a missing sample, unless it is at the end, or lacks a time, or every other row is one."""
    filled = (sheet.cells != "").any(axis=1)
    end = len(filled) - filled[::-1].argmax()
    is_double_spaced = end > 4 and filled[:end:2].all() and not filled[1:end:2].any()
    return sheet.only(filled if (everywhere or is_double_spaced) and not filled.all() else slice(end))


def _without_totals(sheet: Sheet) -> Sheet:
    """Leave out the last rows if they begin with a word, such as "Total", where the others begin with a time."""
    end = len(sheet.lines)
    while end and (spelling.is_word(str(sheet.cells[end - 1, 0])) or not any(sheet.cells[end - 1])):
        end -= 1
    first = [cell for cell in sheet.sample(0)[:end] if cell]
    if end == len(sheet.lines) or len(first) < 3 or not (all(map(spelling.is_date, first)) or times.counts_up(first)):
        return sheet
    words = [(line, cell) for line, cell in zip(sheet.lines[end:], sheet.cells[end:, 0], strict=True) if cell]
    notes = [f"Row {line} has {cell[:40]!r} in place of a time, so it was left out." for line, cell in words[:5]]
    return replace(sheet.only(slice(end)), warnings=sheet.warnings + notes)


def _check_full_rows(sheet: Sheet, time_columns: int) -> None:
    """Between spaces an empty cell leaves no trace, and the cells after it move left."""
    last = next(filter(sheet.has_number, reversed(range(sheet.cells.shape[1]))), 0)
    short = (sheet.cells[:, last] == "") & ((sheet.cells != "").sum(axis=1) > time_columns)
    if short.any():
        row = sheet.lines[short.argmax()]
        raise ValueError(f"row {row} has too few cells, and spaces do not show which is missing; write NA in its place")


def _numbers(sheet: Sheet, column: int, mark: str, missing: set[str]) -> Floats:
    cells, absent = sheet.cells[:, column].tolist(), spelling.MISSING | missing
    values = np.array([spelling.number(cell, mark) for cell in cells], float)
    for step in np.flatnonzero(np.isnan(values)).tolist():
        if cells[step].lower() not in absent:
            cell, place = cells[step][:40], f"row {sheet.lines[step]}, column {sheet.label(column)}"
            advice = f"if it marks a missing measurement, add --missing {shlex.quote(cell)}"
            if step < _SHOWN and not sheet.headers:
                advice += f", or if the row is no sample, --skip-rows {sheet.lines[step]}"
            raise ValueError(f"{place} holds {cell!r}, which is not a number; {advice}")
    codes = [spelling.number(each, mark if mark in each else ".") for each in missing]
    return np.where(np.isin(values, np.array(codes, float)), np.nan, values)


def _value_warnings(sheet: Sheet, column: int, values: Floats, codes: list[float]) -> list[str]:
    if np.isnan(values).all():
        return [f"Column {sheet.label(column)} has no measurement at all."]
    is_odd = np.isin(np.abs(values), codes)
    if len(others := values[~is_odd & ~np.isnan(values)]):
        is_odd &= np.abs(values - others.mean()) > np.ptp(others) + 3 * others.std()
    return [
        f"Row {sheet.lines[step]}, column {sheet.label(column)} holds {values[step]:.12g}, which is out of the "
        f"ordinary, and was taken as it stands. If it marks a missing one, add --missing {values[step]:.12g}."
        for step in np.flatnonzero(is_odd)[:1]
    ]


def _header_warnings(sheet: Sheet) -> list[str]:
    """With no time to show otherwise, a header can pass for a sample, and a faulty sample for a header."""
    first, line = sheet.cells[0].tolist(), sheet.lines[0]
    if len(sheet.headers) > 1:
        return [f"The row that begins {sheet.headers[-1][0][:40]!r} was taken as a header, not as a measurement."]
    if not sheet.headers and len(first) > 1 and times.is_numbering(first):
        advice = f"If it names the columns, add --skip-rows {line}."
        return [f"Row {line} is {', '.join(first)}, and was taken as a sample. {advice}"]
    return []


def _times(sheet: Sheet, timed: list[int], period: float | None) -> tuple[Array, list[str]]:
    """The times as text, and warnings. A date and a clock are one time, as are the parts of a calendar."""
    parts = columns.calendar(sheet, timed)
    dated = [column for column in timed if spelling.is_date(str(sheet.cells[0, column]))]
    other_clocks = [column for column in dated if ":" in sheet.cells[0, column]][1:]
    joint = parts or [column for column in dated if column not in other_clocks]
    for group in filter(None, [joint, *([column] for column in reversed(timed) if column not in joint)]):
        marks, minutes = ("-- ::", ":00" if len(parts) == 4 else "") if group is parts else ("", "")
        stamps, in_seconds = times.instants([text + minutes for text in _joined(sheet, group, marks).tolist()])
        found, warnings = times.spacing(stamps, sheet.lines)
        if period and found:
            names = ["s"] if in_seconds else [cells[group[0]] for cells in sheet.headers]
            warnings += times.against_period(found, names, period)
        if warnings:
            break
    return _joined(sheet, [c for c in timed if sheet.name(c) or c in joint or c == timed[-1]]), warnings


def _joined(sheet: Sheet, group: list[int], marks: str = "") -> Array:
    result: Array = sheet.cells[:, group[0]]
    for column, mark in zip(group[1:], marks.ljust(len(group)), strict=False):
        result = result + mark + sheet.cells[:, column]
    return result
