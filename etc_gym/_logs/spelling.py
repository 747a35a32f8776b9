"""What the text of a spreadsheet's cell means: a number in some locale's spelling, a date, or a gap."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from etc_gym._base import Floats

_GAP = re.compile(r"[-+]?(nan|inf(inity)?)|n/?a|null|none|missing|[-?.]|#[a-z/0]+[!?]?|#{3,}", re.IGNORECASE)
_DATE = re.compile(
    r"(\d{1,4}[-/]\d{1,2}([-/]\d{1,4})?|\d{1,2}\.\d{1,2}\.\d{2,4}|\d{1,2}:\d\d"
    r"|(\d{1,2}[- ])?[a-z]{3,9}[- .]+\d{1,4}(, \d{4})?|\d{4}-?q\d)([-+:.,\d tz]|[ap]m|utc|gmt)*",
    re.IGNORECASE,
)
_MONTH = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_DAYS = ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d-%m-%Y", "%d-%b-%Y", "%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "")
_CLOCKS = ("", "%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%H:%M:%S,%f", "%I:%M %p", "%I:%M:%S %p")
_LAYOUTS = [f"{day} {clock}".strip() for day in _DAYS for clock in _CLOCKS if day or clock]


def _grouped(separator: str) -> str:
    return rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+"


_NUMBER = {
    mark: re.compile(rf"[-+]?(?:(?:{_grouped(others)}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")
    for mark, others in ((".", ", '’"), (",", ". '’"))
}


def number(cell: str, mark: str) -> float | None:
    """The finite number that a cell spells with this decimal mark, and perhaps thousands separators."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER[mark].fullmatch(cell):
        return None
    value = float(re.sub(r"[, '’]" if mark == "." else r"[. '’]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell)) and (cell[0].isdigit() or bool(_MONTH.match(cell)))


def is_data(cell: str) -> bool:
    """Whether a cell belongs to the table's body, even as a faulty measurement, rather than to a title or header."""
    return (
        is_date(cell) or bool(_GAP.fullmatch(cell) or re.match(r"[-+−<>~]?[.,]?\d\S*$", cell)) or _any(cell) is not None
    )


def decimal_mark(cells: Sequence[str], delimiter: str, choice: str | None) -> str:
    """The mark that most of the cells need. Where "1,120" or "1.120" could be read either way, it does not guess."""
    if choice is not None:
        return "," if choice == "comma" else "."
    marked = [(cell, number(cell, "."), number(cell, ",")) for cell in cells if "." in cell or "," in cell]
    only_point = sum(comma is None and point is not None for _, point, comma in marked)
    only_comma = sum(point is None and comma is not None for _, point, comma in marked)
    if only_point or only_comma:
        return "," if only_comma > only_point else "."
    usual = "," if delimiter == ";" else "."
    for cell, point, comma in marked:
        if point is not None and usual not in cell:
            raise ValueError(
                f"{cell!r} could be {point:g} or {comma:g}; say which with --decimal point or --decimal comma"
            )
    return usual


def instants(cells: Sequence[str]) -> Floats | None:
    """A time column as numbers, if it holds numbers, dates or times of day."""
    for mark in ".,":
        values = [number(cell, mark) for cell in cells]
        if None not in values:
            return np.array(values)
    try:
        return np.array([datetime.fromisoformat(cell).replace(tzinfo=UTC).timestamp() for cell in cells])
    except ValueError:
        readings = [each for layout in _LAYOUTS if (each := _seconds(cells, layout)) is not None]
    # 01/02/2024 has two readings, and the one with the steadier steps is taken.
    return min(readings, key=lambda each: np.ptp(np.diff(each)) if len(each) > 1 else 0, default=None)


def _seconds(cells: Sequence[str], layout: str) -> Floats | None:
    try:
        moments = [datetime.strptime(cell, layout).replace(tzinfo=UTC).timestamp() for cell in cells]
    except ValueError:
        return None
    return np.unwrap(moments, period=86_400) if layout in _CLOCKS else np.array(moments)  # past midnight


def evenly_spaced(cells: Sequence[str]) -> bool:
    """Whether the cells count up in about equal steps, as a time column does."""
    values = instants(cells)
    if values is None or len(values) < 2:
        return False
    steps = np.diff(values)
    return bool(steps.min() > 0 and np.mean(np.abs(steps - np.median(steps)) <= 0.1 * np.median(steps)) > 0.9)


def _any(cell: str) -> float | None:
    point = number(cell, ".")
    return number(cell, ",") if point is None else point
