"""Give each packet its step, and the trace its period."""

import re
from dataclasses import replace

import numpy as np

from etc_gym._base import Array, Floats, Ints, limits
from etc_gym._deploy.links import clocks, counters
from etc_gym._deploy.links.clocks import Clock
from etc_gym._deploy.links.records import Remarks

_SAME = 0.05
"""A period that the user gives stands for the log's own step, if it is this close to it."""
_ROUNDING = 0.002
"""How far a measured period may be moved to make it a round number."""
_DAY = 86_400
_USUAL_UNITS = (_DAY, 1, 1e-3, 1e-6, 1e-9)
_SERIAL_DAYS = (36_526, 54_789)
"""The years 2000 and 2050, as a spreadsheet counts days."""
_NEIGHBOURS = 15
"""The rows over which the phase of the grid is averaged."""


def by_counter(
    outcomes: Floats, counts: Ints, times: Floats | None, lines: Array, remarks: Remarks
) -> tuple[Floats, Floats | None, float | None, Array]:
    """From rows to packets. One that has no row is lost, and one that has several is delivered if any says so.

    Returns:
        Each packet's outcome and time, the step of those times if it is known, and the row at or after each packet.
    """
    kept = counts >= 0
    numbers, first_rows = np.unique(counts[kept], return_index=True)
    best, worst = np.full((2, numbers[-1] + 1), np.nan)
    np.fmax.at(best, counts[kept], outcomes[kept])
    np.fmin.at(worst, counts[kept], outcomes[kept])
    if mixed := int((best > worst).sum()):
        remarks.warnings.append(
            f"{mixed:,} number(s) have both a loss and a delivery, and each counts as one delivered packet. If each "
            "row is an attempt of its own, leave out --counter."
        )
    delivered = np.zeros(len(best))
    delivered[numbers] = best[numbers]
    packets = np.arange(len(delivered))
    rows = lines[kept][first_rows][np.searchsorted(numbers, packets)]
    if times is None:
        return delivered, None, None, rows

    # A late packet's time is that of its arrival, so only those that came in order are placed by it.
    arrivals = times[kept][first_rows]
    is_timely = first_rows == np.minimum.accumulate(first_rows[::-1])[::-1]
    numbers, arrivals = numbers[is_timely], arrivals[is_timely]
    pace = counters.steady_pace(arrivals, 1.0 * numbers)
    if pace is None:
        if len(numbers) < len(packets):
            remarks.warnings.append(
                "The packets were not sent at a steady pace, so the times of the lost ones are not known. They were "
                "spread evenly between their neighbours. To take each packet as one step, add --time none."
            )
        return delivered, np.interp(packets, numbers, arrivals), clocks.regular_step(arrivals), rows
    durations, sent = np.diff(arrivals), 1.0 * np.diff(numbers)
    steps = np.where(pace.agrees(durations, sent), sent, np.maximum(sent, np.round(durations / pace.interval)))
    # A packet that is only delayed shortens the next interval as much, and is no pause.
    is_made_up = pace.agrees(durations[:-1] + durations[1:], sent[:-1] + sent[1:])
    steps[:-1][is_made_up] = sent[:-1][is_made_up]
    anchors = np.append(0, steps.cumsum())
    pauses = np.round(np.interp(packets, numbers, anchors - numbers))
    return delivered, pace.interval * (packets + pauses), pace.interval, rows


def by_time(
    outcomes: Floats,
    times: Floats,
    step: float | None,
    clock: Clock,
    period: float | None,
    lines: Array,
    remarks: Remarks,
) -> tuple[Floats, float | None]:
    """The outcome at each step, with NaN where there is no packet, and the seconds in a step if they are known.

    Args:
        outcomes, times, lines: of each packet, from the oldest.
        step: that of the times, in their own unit, if it is known.
        period: the seconds in a step, if the user gave them.
    """
    if times[-1] == times[0]:
        if len(times) > 1:
            remarks.warnings.append("All the rows have one time, so each was taken as one step.")
        return outcomes, period
    is_coarse = step is None and not clock.counts_steps and clocks.is_coarse(times)
    if is_coarse:
        times, step = clocks.spread(times)
    step = 1.0 if clock.counts_steps else step or clocks.regular_step(times)
    if clock.may_be_minutes:
        clock = _hours_or_minutes(clock, step or float(np.median(np.diff(np.unique(times)))), period, remarks)
    grid, seconds = _grid(times, step, clock, period, remarks)
    if is_coarse and (period is None or grid != step):
        confirmed = f" If they are, confirm it with --period {seconds:g}." if seconds and grid == step else ""
        remarks.warnings.append(
            f"Several rows share a time, and were taken as evenly spaced.{confirmed} If they are those of several "
            f"links, {remarks.one_link}."
        )
    steps = _steps(times, grid, period is not None, lines, remarks)
    trace = np.full(steps[-1] + 1, np.nan)
    trace[steps] = outcomes
    if idle := len(trace) - len(steps):
        remarks.notes.append(f"The packets were placed by their time, which leaves {idle:,} steps with none.")
    return trace, seconds


def rounded(period: float) -> float:
    """The number with the fewest digits that a measured period may stand for."""
    candidates = (float(f"{period:.{digits}g}") for digits in range(1, 5))
    return next(each for each in candidates if abs(each - period) <= _ROUNDING * period)


def _hours_or_minutes(clock: Clock, step: float, period: float | None, remarks: Remarks) -> Clock:
    """Settle whether 12:30 is HH:MM, which gives this ``step``, or MM:SS, whose step is 60 times shorter.

    Rows cannot come faster than the period, so it is MM:SS only if that leaves them at least a period apart.
    """
    is_minutes = period is not None and step / 60 >= (1 - _SAME) * period
    unit, words = (1 / 60, "minutes and seconds") if is_minutes else (1.0, "hours and minutes")
    reading = f"The times were read as {words}, so they step by {rounded(step * unit):g} s."
    if period is not None and abs(step * unit / period - 1) <= _SAME:
        remarks.notes.append(reading)
    else:
        remarks.warnings.append(
            f"{reading} Give --period {rounded(step):g} if they are HH:MM, or --period {rounded(step / 60):g} if they "
            "are MM:SS."
        )
    return replace(clock, unit=unit)


def _grid(
    times: Floats, step: float | None, clock: Clock, period: float | None, remarks: Remarks
) -> tuple[float, float | None]:
    """The trace's step, in the unit of the times and in seconds."""
    if clock.unit is not None and period is not None:
        is_same = step is not None and abs(step * clock.unit / period - 1) <= _SAME
        return step if step and is_same else period / clock.unit, period
    if clock.unit is not None:
        if step is None:
            raise ValueError(
                "the times show no regular step; give the plant's with --period SECONDS, or take each row as a step "
                "with --time none"
            )
        return step, rounded(step * clock.unit)

    renaming = "put its unit in its name, as in time_s or time_ms"
    if step is None and (times == np.round(times)).all():
        step = float(np.gcd.reduce(np.diff(times).clip(max=2**53).astype(np.int64)))
    if step is None:
        raise ValueError(
            f"the time column shows neither a regular step nor a unit; {renaming} and add --period SECONDS, or take "
            "each row as a step with --time none"
        )
    counts_steps = step == 1 and not re.search("(?i)time|stamp", clock.name)
    if period is None and not counts_steps:
        is_serial = _SERIAL_DAYS[0] < times[0] < _SERIAL_DAYS[1] and step < 1
        unit, word = (_DAY, "days, as in a spreadsheet") if is_serial else (1, "seconds")
        remarks.warnings.append(
            f"The time column steps by {rounded(step):g} but has no unit, so the channel has no period, and fits only "
            f"a plant with that step. If those are {word}, add --period {rounded(step * unit):g}; if not, {renaming}."
        )
    elif period and not counts_steps and all(abs(step * each / period - 1) > _SAME for each in _USUAL_UNITS):
        remarks.warnings.append(
            f"The time column has no unit, so its step of {rounded(step):g} was taken for {period:g} s. If it is not, "
            f"{renaming}."
        )
    return step, period


def _steps(times: Floats, grid: float, has_period: bool, lines: Array, remarks: Remarks) -> Ints:
    """Each packet's step, from 0 and strictly rising.

    Rounding each time would let the logger's clock drift, and rounding each interval would double its jitter. So
    times are rounded to a grid whose phase follows that of the rows nearby, where they have one.
    """
    from scipy.ndimage import uniform_filter1d

    exact = (times - times[0]) / grid
    if not exact[-1] < limits.MAX_STEPS - 0.5:
        widest = int(np.diff(exact).argmax())
        raise ValueError(
            f"the times span {exact[-1] + 1:.4g} steps, and the limit is {limits.MAX_STEPS:,}; the longest gap, of "
            f"{exact[widest + 1] - exact[widest]:.4g} steps, is before row {lines[widest + 1]}, so split the file "
            "there, or take each row as a step with --time none"
        )
    cosine, sine = (uniform_filter1d(wave(2 * np.pi * exact), _NEIGHBOURS) for wave in (np.cos, np.sin))
    if np.median(np.hypot(cosine, sine)) > 0.45:
        exact = exact - np.unwrap(np.arctan2(sine, cosine)) / (2 * np.pi)
    nearest = np.round(exact).astype(np.intp)
    if len(shared := np.flatnonzero(np.diff(nearest) <= 0)):
        crowding = f"{len(shared):,} packet(s) fall in the step of the one before, first at row {lines[shared[0] + 1]}"
        if len(shared) > max(0.2 * len(times), 2):
            remedies = [
                f"if links are interleaved, {remarks.one_link}",
                "or take each row as a step with --time none",
            ]
            if has_period:
                remedies.insert(
                    0, "if the plant is slower than the log, leave out --period, since the chain is converted anyway"
                )
            raise ValueError("; ".join([crowding, *remedies]))
        remarks.warnings.append(f"{crowding}. Each was moved to the next free step.")
    order = np.arange(len(nearest))
    return np.asarray(np.maximum.accumulate(nearest - order) + order - nearest[0])
