"""A log's times: put in order, and searched for the step that they keep."""

from dataclasses import dataclass

import numpy as np

from etc_gym._base import Array, Floats, Ints
from etc_gym._deploy.links.records import Remarks

_COARSE = 0.05
"""If this share of the rows has the time of the row before, the clock is coarser than the rows."""
_SOON = 16
"""The rows within which a time that is merely out of order is passed again."""


@dataclass(frozen=True, eq=False)
class Clock:
    """A time column.

    Attributes:
        name: its header, which may be empty.
        unit: the seconds in one unit of it, if they are known.
        counts_steps: whether each unit is a step, however seldom the rows come.
        may_be_minutes: whether its cells were read as hours and minutes, but could be minutes and seconds.
    """

    name: str
    unit: float | None
    counts_steps: bool = False
    may_be_minutes: bool = False


def runs_backwards(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps < 0).sum() > 2 * (steps > 0).sum())


def in_order(times: Floats, lines: Array, remarks: Remarks) -> tuple[Ints, Floats]:
    """The rows from the oldest, and their times.

    A time that cannot be read is interpolated. Where the clock starts again, the later rows follow on.
    """
    rows = np.arange(len(times))
    if (unread := np.isnan(times)).any():
        if unread.mean() > 0.2:
            raise ValueError(
                f"the time cannot be read in {unread.sum():,} rows, first in row {lines[unread][0]}; "
                f"{remarks.other_time}"
            )
        remarks.warnings.append(
            f"The time cannot be read in {unread.sum():,} row(s), first in row {lines[unread][0]}. They were placed "
            "between their neighbours."
        )
        times = np.interp(rows, rows[~unread], times[~unread])
    steps = np.diff(times)
    falls = np.flatnonzero(steps < 0)
    if len(falls) > max(0.2 * len(steps), 1):
        raise ValueError(
            f"the time falls in {len(falls):,} rows, first in row {lines[falls[0] + 1]}; {remarks.other_time}"
        )
    if not len(falls):
        return rows, times
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    # The row before the last is the reference, since the last may be the one that is out of place.
    before = np.minimum(times[falls], times[np.maximum(falls - 1, 0)])
    restarts = falls[times[np.minimum(falls + _SOON, len(steps))] < before]
    if len(restarts):
        remarks.warnings.append(
            f"The time starts again {len(restarts):,} time(s), first at row {lines[restarts[0] + 1]}. The rows were "
            f"taken to follow on. If they are those of several links, {remarks.one_link}."
        )
        shifts = np.zeros(len(times))
        shifts[restarts + 1] = usual - steps[restarts]
        times = times + shifts.cumsum()
    if len(restarts) < len(falls):
        remarks.notes.append(f"{len(falls) - len(restarts):,} row(s) were out of order, and were sorted by their time.")
    order = np.argsort(times, kind="stable")
    return order, times[order]


def is_coarse(times: Floats) -> bool:
    return len(times) > 1 and bool(np.mean(np.diff(times) == 0) >= _COARSE)


def spread(times: Floats) -> tuple[Floats, float]:
    """Even times for the rows of a coarse clock, and their step. A tick of the clock that has no row stays a gap."""
    ticks, counts = np.unique(times, return_counts=True)
    resolution = float(np.median(np.diff(ticks)))
    step = resolution / float((counts[1:-1] if len(counts) > 2 else counts).mean())
    skipped = np.maximum(np.round(np.diff(times) / resolution) - 1, 0)
    return step * np.append(0, 1 + np.round(skipped * resolution / step)).cumsum(), step


def regular_step(times: Floats) -> float | None:
    """The longest step of which the times between rows are whole multiples, if there is one.

    A sender that is often silent shows its step in its shortest intervals, or as their common divisor. Such a guess
    must fit closely. If none does, the rows may be a jittered sequence, whose usual interval need fit only loosely.
    """
    intervals = np.diff(times)
    intervals = intervals[intervals > 0]
    if not len(intervals):
        return None
    low = np.quantile(intervals, 0.02, method="lower")
    shortest = float(np.median(intervals[(intervals >= low) & (intervals <= 1.25 * low)]))
    close = [(shortest / parts, 0.1, 0.95) for parts in (1, 2, 3, 4)]
    loose = [(guess, 0.3, 0.85) for guess in (float(np.median(intervals)), shortest)]
    for step, tolerance, share in close + loose:
        # The error of a guess grows with the multiple, so it is refined on the short intervals first.
        for longest in (8, 20):
            judged = intervals[intervals <= longest * step]
            multiples = np.maximum(np.round(judged / step), 1)
            fits = np.abs(judged / step - multiples) <= tolerance
            step = float(judged[fits].sum() / multiples[fits].sum()) if fits.any() else step
        if len(judged) >= len(intervals) / 4 and fits.mean() >= share:
            return step
    return None
