"""Dates and clocks as seconds. Where they have several readings, the one that makes the steps even is taken."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from dateutil import parser

from etc_gym._base import Array, Floats

_CLOCK = re.compile(r"(.*?)(\d+):(\d\d?)(?::(\d\d?))?([.,]\d+)? ?([ap]m)?(.*)", re.IGNORECASE)
_TWO_FIELDS = re.compile(r"(\d{1,9}):(\d\d?)([.,]\d+)?")
_THREE_NUMBERS = re.compile(r"(?<![\d.])(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?!\d)")
_FIXED_ZONE = re.compile(r"\|.*([-+]\d|[A-Z]{3}|[Zz]$)")
_SUMMER_ZONE = re.compile(r"[A-Z]{1,2}DT|[CEMW]EST|MESZ|BST|IST")
"""Each is an hour ahead of the zone that it replaces. Only that difference matters, so all others count as UTC."""
_CLOCK_CHANGES = {(3, 25): 1, (10, 25): -1, (3, 8): 1, (11, 1): -1, (10, 1): 1, (4, 1): -1}
"""The hours by which clocks move on the first Sunday from a (month, day), in Europe, North America and Australia."""
_HOUR = 3_600
_DAY = 86_400
_EPOCH = datetime(2000, 1, 1)


def two_fields(cells: list[str]) -> Literal["HH:MM", "MM:SS", "either"] | None:
    """What the clocks such as 12:30 are, or ``None`` if there are none without a day."""
    if not any(map(_TWO_FIELDS.fullmatch, cells[:200] + cells[-200:])):
        return None
    found = [clock for clock in map(_TWO_FIELDS.fullmatch, cells) if clock]
    if any(clock[3] or (int(clock[1]), int(clock[2])) > (24, 0) for clock in found):
        return "MM:SS"
    passes_midnight = (np.abs(np.diff([int(clock[1]) for clock in found])) >= 23).any()
    omits_zero_seconds = any(cell.count(":") == 2 for cell in cells)
    return "HH:MM" if passes_midnight or omits_zero_seconds else "either"


def seconds(cells: list[str]) -> Floats:
    """The instant of each cell, or NaN where it spells none. A clock that may be HH:MM is read as that."""
    has_minutes_first = two_fields(cells) == "MM:SS"
    # dateutil reads the days, of which there are few; the clocks are too many for it.
    days: dict[str, int] = {}
    parts = np.fromiter(_split(cells, days, has_minutes_first), np.dtype((float, 2)), len(cells))
    index, clocks = parts[:, 0].astype(int), parts[:, 1]
    numeric = next(filter(None, map(_THREE_NUMBERS.search, days)), None)
    orders = ("mdy", "dmy", "ymd") if numeric else ("mdy", "dmy")
    readings = {order: clocks + np.array([_midnight(day, order) for day in days])[index] for order in orders}

    def faults(order: str) -> tuple[float, ...]:
        """01.01.2024, 01.02.2024 is even as days and as months, but a date with dots does not begin with the month."""
        stamps = readings[order]
        steps = np.diff(stamps[~np.isnan(stamps)])
        is_unusual = order == "mdy" and numeric is not None and numeric[2] == "."
        uneven = (~_is_even(steps, _usual(steps))).sum()
        span = np.round(np.log1p(np.abs(steps).sum()))  # days are likelier than years, but a leap day decides nothing
        return np.isnan(stamps).sum(), uneven, is_unusual, span

    stamps: Floats = readings[min(orders, key=faults)]
    known = ~np.isnan(stamps)
    if not any(re.match(r"\s*\d|.*\d.*\|", day) for day in days):  # clocks alone, which start again
        turn = _HOUR if has_minutes_first and clocks.max() < _HOUR else _DAY
        turns = np.round(np.diff(stamps[known], prepend=stamps[known][:1]) / -turn).clip(0)
        stamps[known] += turn * turns.cumsum()
    elif not any(map(_FIXED_ZONE.search, days)):
        stamps[known] = _without_clock_changes(stamps[known])
    return stamps


def _split(cells: Iterable[str], days: dict[str, int], has_minutes_first: bool) -> Iterable[tuple[int, float]]:
    """For each cell, the number of its day and zone in ``days``, and the seconds on its clock."""
    for cell in cells:
        day, seconds = cell or "?", 0.0
        if clock := _CLOCK.fullmatch(cell):
            before, hours, minutes, whole, fraction, half, after = clock.groups()
            count = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
            has_no_hours = not whole and (fraction or has_minutes_first)
            seconds = (count * 60 + int(minutes)) * (1 if has_no_hours else 60) + int(whole or 0)
            day, seconds = f"{before}|{after}", seconds + (float("." + fraction[1:]) if fraction else 0)
        yield days.setdefault(day, len(days)), seconds


def _midnight(day: str, order: str) -> float:
    """The instant at which a day begins, if its numbers are the year, month and day in this order."""

    def in_standard_order(found: re.Match[str]) -> str:
        part = dict(zip(order, map(int, found.group(1, 3, 4)), strict=True))
        year = part["y"] if part["y"] >= 100 else 1969 + (part["y"] - 69) % 100
        if not 1 <= part["m"] <= 12:
            raise ValueError("no such month")  # dateutil would take it for the day
        return f"{year}-{part['m']:02}-{part['d']:02}"

    text = re.sub(r"(?i)-?q(\d)", lambda quarter: f"-{3 * int(quarter[1]):02}", day.replace("|", "00:00 "))
    text = re.sub(r"(?:GMT|UTC)(?=[-+])|[A-Z]\w+/\w+", "", text.replace("_", " "))  # POSIX would turn GMT+2 round
    try:
        text = _THREE_NUMBERS.sub(in_standard_order, text, count=1)
        day_first = order == "dmy" and not re.search(r"\d{4}[-/.]\d|^\d{4}", text)
        moment = parser.parse(text, default=_EPOCH, dayfirst=day_first, tzinfos=_offset)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return np.nan


def _offset(zone: str | None, stated: int | None) -> int:
    return stated or (_HOUR if _SUMMER_ZONE.fullmatch(zone or "") else 0)


def _usual(steps: Floats) -> float:
    moves = steps[steps != 0]
    return float(np.quantile(moves, 0.5, method="lower")) if len(moves) else 0.0


def _is_even(steps: Floats, usual: float) -> Array:
    """The margin lets months be even, and rows that share a time."""
    return np.asarray((np.abs(steps - usual) <= 0.4 * abs(usual)) | (steps == 0))


def _without_clock_changes(stamps: Floats) -> Floats:
    """Local times that name no offset, less the hour that they gain or lose on a night when clocks are changed."""
    steps = np.diff(stamps)
    usual = _usual(steps)
    if not 0 < usual <= 2 * _HOUR:
        return stamps
    gains = np.zeros(len(stamps))
    skips_an_hour = (steps > _HOUR) & _is_even(steps - _HOUR, usual)
    repeats_an_hour = (
        (steps >= -_HOUR) & (steps < min(usual - _HOUR / 2, 0)) if usual < _HOUR else steps == usual - _HOUR
    )
    is_night = stamps[1:] % _DAY < 5 * _HOUR
    for row in np.flatnonzero((skips_an_hour | repeats_an_hour) & is_night).tolist():
        moment = datetime.fromtimestamp(stamps[row + 1], UTC)
        hours = 1 if skips_an_hour[row] else -1
        weeks = (week for week, change in _CLOCK_CHANGES.items() if change == hours)
        if moment.isoweekday() == 7 and any(moment.month == m and 0 <= moment.day - d < 7 for m, d in weeks):
            gains[row + 1] = hours * _HOUR
    return np.asarray(stamps - gains.cumsum())
