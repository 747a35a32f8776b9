"""Read recorded measurements, and keep an account of how they were read, so that a wrong guess shows."""

import csv
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from etc_gym._base import Array, Floats
from etc_gym._deploy.logs import account, columns, dates, spelling, tidying, times
from etc_gym._deploy.logs.sheet import Rows, Sheet, parse, read_text

_LONGEST_HEADER = 3
"""Rows."""
# Loggers write a row of nines, or a converter's limit, for a missing value. An input may well be at its limit.
_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(2, 9) for decimals in range(4)]
_CODES = [*_NINES, 127, 255, 32767, 32768, 65535, 9.9e37, 9.91e37]


@dataclass(frozen=True, eq=False)
class Measurements:
    values: Floats
    """Steps × outputs, with NaN where one is missing."""
    inputs: Floats | None
    times: Array | None
    """The time columns as they were written, if there are any."""
    reading: account.Reading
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


def read_measurements(path: Path, outputs: int, hints: Hints, period: float | None = None) -> Measurements:
    """``period`` is the plant's."""
    try:
        return _read(read_text(path), outputs, hints, period)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _read(text: str, outputs: int, hints: Hints, period: float | None) -> Measurements:
    missing = {each.strip().lower() for each in hints.missing}

    def as_data(rows: Rows) -> Rows:
        return [["NA" if cell.lower() in missing else cell for cell in cells] for cells in rows]

    one_column = outputs == 1 and not hints.inputs and (not hints.columns or hints.decimal == "comma")
    sheet = whole = parse(text, hints.skip_rows, one_column, hints.decimal, as_data)
    chosen, inputs = columns.named(sheet, hints.columns, "--columns"), columns.named(sheet, hints.inputs, "--inputs")
    timed = columns.named(sheet, [each for each in hints.time if each.lower() != "none"], "--time")
    if both := set(chosen) & set(inputs) | set(timed) & {*chosen, *inputs}:
        raise ValueError(f"column {sheet.label(both.pop())} is named twice among --columns, --inputs and --time")
    sheet = tidying.without_totals(tidying.without_spacers(sheet, everywhere=False))
    timed, chosen = columns.roles(sheet, outputs, chosen, inputs, timed if hints.time else None)
    sheet = tidying.without_spacers(whole if 0 in chosen else sheet, everywhere=bool(timed))
    if sheet.separator == " ":
        tidying.check_full_rows(sheet, len(timed))
    used = chosen + inputs
    mark = spelling.MARKS[hints.decimal] or spelling.decimal_mark([sheet.cells[:, c] for c in used], sheet.separator)
    values = np.column_stack([_numbers(sheet, column, mark, missing) for column in used])
    if np.isnan(values[:, outputs:]).any():
        step, which = np.argwhere(np.isnan(values[:, outputs:]))[0]
        place = f"row {sheet.lines[step]}, column {sheet.label(inputs[which])}"
        raise ValueError(f"{place} has no value, but both ends must know every input")
    if np.isnan(values[:, :outputs]).all():
        raise ValueError(f"column {sheet.label(chosen[0])} holds no measurement; choose another with --columns")

    by_role = [account.column(sheet, column, each) for column, each in zip(used, values.T, strict=True)]
    reading = account.reading(text, sheet, mark, timed, by_role[:outputs], by_role[outputs:])
    stamps, warnings = _times(sheet, timed, period) if timed else (None, tidying.header_warnings(sheet))
    for column, each in zip(used, values.T, strict=True):
        warnings += _value_warnings(sheet, column, each, _CODES if column in chosen else _NINES)
    warnings = sheet.warnings + warnings
    return Measurements(values[:, :outputs], values[:, outputs:] if inputs else None, stamps, reading, warnings)


def _numbers(sheet: Sheet, column: int, mark: str, missing: set[str]) -> Floats:
    cells, absent = sheet.cells[:, column].tolist(), spelling.MISSING | missing
    values = np.array([spelling.number(cell, mark) for cell in cells], float)
    for step in np.flatnonzero(np.isnan(values)).tolist():
        if cells[step].lower() not in absent:
            cell, place = cells[step][:40], f"row {sheet.lines[step]}, column {sheet.label(column)}"
            advice = f"if it marks a missing measurement, add --missing {shlex.quote(cell)}"
            if step < _LONGEST_HEADER and not sheet.headers:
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


def _times(sheet: Sheet, timed: list[int], period: float | None) -> tuple[Array, list[str]]:
    """The times as text, and warnings."""
    joint = columns.joint_time(sheet, timed)
    for group in filter(None, [joint, *([column] for column in reversed(timed) if column not in joint)]):
        stamps, in_seconds = columns.instants(sheet, group)
        found, warnings = times.spacing(stamps, sheet.lines)
        if period and found:
            names = ["s"] if in_seconds else [cells[group[0]] for cells in sheet.headers]
            mismatch = times.against_period(found, names, period)
            if mismatch and dates.two_fields(columns.joined(sheet, group).tolist()) == "either":
                fits_as_minutes = not times.against_period(found / 60, names, period)
                mismatch = [] if fits_as_minutes else mismatch
            warnings += mismatch
        if warnings:
            break
    return columns.joined(sheet, [c for c in timed if sheet.name(c) or c in joint or c == timed[-1]]), warnings
