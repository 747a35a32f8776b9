"""A log's times as numbers, their unit, and what is wrong with their spacing for a filter that takes a row a step."""

import re

import numpy as np

from etc_gym._base import Array, Floats
from etc_gym._deploy.logs import dates, spelling

TIME_NAME = re.compile(
    r"((?P<vague>|t|k|n|#|id|ms)|(?P<count>index|step|sample|year|month|week|unnamed: 0)|day|date|time|date.?time"
    r"|when|(time.?)?stamp|(milli|micro)?seconds?|millis|micros)([ _]*[(\[].*[)\]]|[ _](s|ms|us|ns|sec))?",
    re.IGNORECASE,
)
_UNITS = {"s": 1, "sec": 1, "second": 1, "ms": 1e-3, "milli": 1e-3, "us": 1e-6, "µs": 1e-6, "micro": 1e-6, "ns": 1e-9}
_UNITS |= {"millisecond": 1e-3, "microsecond": 1e-6, "min": 60, "minute": 60, "h": 3600, "hour": 3600, "day": 86_400}
_UNITS |= {"msec": 1e-3, "usec": 1e-6, "μs": 1e-6, "nsec": 1e-9, "nano": 1e-9, "nanosecond": 1e-9, "hr": 3600}


def instants(cells: list[str]) -> tuple[Floats, bool]:
    """A time column as numbers, with NaN for a cell that spells none, and whether they are seconds from dates."""
    sample = cells[:200]
    is_compact = all(re.fullmatch(r"(19|20)\d\d(0\d|1[012])[0-3]\d", cell) for cell in sample)
    if not is_compact and sum(map(spelling.is_number, sample)) >= sum(map(spelling.is_date, sample)):
        mark = max(".,", key=lambda mark: sum(spelling.number(cell, mark) is not None for cell in sample))
        return np.array([spelling.number(cell, mark) for cell in cells], float), False
    return dates.seconds(cells), True


def unit(names: list[str]) -> float | None:
    """The seconds in one unit of a time column, if its headers say, as ``t (ms)``, ``time_s`` and ``uptimeMs`` do."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", " ".join(names))
    words = reversed(re.findall(r"[a-zµμ]+", spaced.lower()))
    return next((_UNITS[each] for word in words for each in (word, word.removesuffix("s")) if each in _UNITS), None)


def is_numbering(cells: list[str]) -> bool:
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def counts_up(cells: list[str]) -> bool:
    """Whether the cells rise in mostly equal steps, as a time column does."""
    steps = np.diff(instants(cells)[0])
    if not len(steps) or not steps.min() > 0:
        return False
    return bool(np.mean(np.abs(steps - np.median(steps)) <= 0.3 * np.median(steps)) > 0.7)


def spacing(stamps: Floats, lines: Array) -> tuple[float | None, list[str]]:
    """The period, and warnings. Several rows may share a time, where the clock is coarser than the samples."""
    known, warnings = np.flatnonzero(~np.isnan(stamps)), []
    if len(known) < len(stamps):
        warnings.append(f"The time in row {lines[np.isnan(stamps)][0]} cannot be read, so a gap there would go unseen.")
    steps = np.diff(stamps[known])
    if len(steps) < 2 or not steps.any():
        return None, warnings
    is_coarse = np.mean(steps == 0) >= 0.2
    steps = steps if is_coarse else steps / np.diff(known)
    moves = steps != 0 if is_coarse else np.ones(len(steps), bool)
    usual = float(np.quantile(steps[moves], 0.5, method="lower"))
    if usual < 0:
        return None, ["The time column runs backwards, but the rows were taken from the top; sort them oldest first."]
    odd = moves & (np.abs(steps - usual) > 0.4 * usual)
    if odd.any():
        first, others = odd.argmax(), f", and at {odd.sum() - 1:,} more" if odd.sum() > 1 else ""
        kind = f"a gap of {steps[first] / usual:.4g} usual steps" if steps[first] > usual else "too short a step"
        warnings.append(
            f"The time column steps unevenly at row {lines[known[first + 1]]} ({kind}){others}; every row was taken "
            "as one step. To bridge a gap, add a row with no measurement for each sample that is missing. If "
            "the wrong column was taken for the time, add --time."
        )
    ticks = np.flatnonzero(moves)
    return float(steps[moves & ~odd].mean() / (np.diff(ticks).mean() if len(ticks) > 1 else np.nan)), warnings


def against_period(found: float, names: list[str], period: float) -> list[str]:
    """A warning if the log's period is not the plant's. If its names give no unit, it may be in any, or count steps."""
    stated = unit(names)
    is_count = not stated and (found == 1 or any(each["count"] for each in map(TIME_NAME.fullmatch, names) if each))
    units = [stated] if stated else [1, 1e-3, 1e-6, 1e-9]
    if is_count or np.isnan(found) or any(abs(found * each / period - 1) < 0.05 for each in units):
        return []
    own = f"{found * stated:.6g} s" if stated else f"{found:.6g}"
    return [f"The log's period is {own}, but the plant's dt is {period:g}; give the plant the log's dt."]
