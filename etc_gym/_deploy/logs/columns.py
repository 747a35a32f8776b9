"""Which of a log's columns is time, and which are the outputs. Columns count from 1 for users, and from 0 here."""

import re
from collections.abc import Sequence

import numpy as np

from etc_gym._base import Array, Floats, validation
from etc_gym._deploy.logs import spelling, times
from etc_gym._deploy.logs.cells import most
from etc_gym._deploy.logs.sheet import Sheet
from etc_gym._deploy.logs.times import TIME_NAME

_PART = re.compile(r"|y+|yr|year|m+|mo|month|d+|dy|day|h+|hr|hour|mn|min(ute)?|s+|sec(ond)?", re.IGNORECASE)
_CALENDAR = (range(1900, 2101), range(1, 13), range(1, 32), range(25), range(60), range(61))


def named(sheet: Sheet, given: Sequence[str], flag: str) -> list[int]:
    width = sheet.cells.shape[1]
    names = [(cell.casefold(), column) for cells in sheet.headers for column, cell in enumerate(cells) if cell]
    known = {each for each, _ in names}
    chosen: list[int] = []
    for part in (part for each in given for part in ([each] if each.strip().casefold() in known else each.split(","))):
        key = part.strip().casefold()
        by_name = {column for each, column in names if key in (each, f"name:{each}", f"%{each}", f"% {each}")}
        number = key.removeprefix("number:")
        by_number = {int(number) - 1} if number.isdecimal() and 1 <= int(number) <= width else set()
        if len(by_name) > 1 and flag != "--time":
            raise ValueError(f"several columns are named {part!r}; give {flag} their numbers, from 1")
        if by_name and by_number - by_name:
            raise ValueError(
                f"{flag} {part} is ambiguous: it is the number of column {part}, and the header's name for column "
                f"{by_name.pop() + 1}; write {flag} number:{part} or {flag} name:{part}"
            )
        if not by_name | by_number:
            reason = "" if sheet.headers else f", since no row above the data has {width} names"
            allowed = [*filter(None, map(sheet.name, range(width))), f"the numbers 1 to {width}{reason}"]
            raise validation.unknown("column", part, allowed)
        chosen += sorted(by_name | by_number)
    return chosen


def roles(
    sheet: Sheet, outputs: int, chosen: list[int], inputs: list[int], given: list[int] | None
) -> tuple[list[int], list[int]]:
    """The time columns, unless they are ``given``, and the outputs' columns, which unless ``chosen`` are the rest."""
    free = [column for column in range(sheet.cells.shape[1]) if column not in chosen + inputs]
    timed = declared_times(sheet, free, 0 if chosen else outputs) if given is None else given
    rest = [c for c in free if c not in timed and (sheet.name(c) or (sheet.cells[:, c] != "").any())]
    if len(rest) > outputs:  # a column of remarks holds no measurement
        rest = list(filter(sheet.has_number, rest))
    counting = [column for column in rest if given is None and times.counts_up(sheet.sample(column))]
    if chosen:
        for column in counting:
            if all(times.is_numbering(sheet.sample(each)) for each in timed):  # the rows' own numbers show no gap
                timed.append(column)
    elif rest and rest[0] in counting:
        if len(rest) > outputs:
            timed.append(rest.pop(0))
        elif outputs > 1 and not timed and len(sheet.cells) > 4:
            raise ValueError(
                f"column {rest[0] + 1} counts up like a time column, which leaves too few for the plant's "
                f"{outputs} outputs; if it is a measurement, name it with --columns, or add --time none"
            )
    if len(chosen := chosen or rest) != outputs:
        listing = ", ".join(map(sheet.label, range(sheet.cells.shape[1])))
        if sheet.separator == "," and len(chosen) == 2 * outputs and not any(map(sheet.name, chosen)):
            row = ",".join(sheet.cells[0, chosen])
            listing += f"; this is ambiguous, and if {row[:40]} has decimal commas instead, add --decimal comma"
        raise ValueError(
            f"the plant has {outputs} output(s), but {len(chosen)} column(s) of measurements were found; "
            f"choose with --columns from {listing}"
        )
    return timed, chosen


def calendar(sheet: Sheet, columns: list[int]) -> list[int]:
    """The longest run of them that holds a year and a month, and perhaps the day, hour, minute and second."""
    for size in (6, 5, 4, 3, 2):
        for run in (columns[start : start + size] for start in range(len(columns) - size + 1)):
            parts = ((cell, values) for c, values in zip(run, _CALENDAR, strict=False) for cell in sheet.sample(c))
            if all(cell.isdecimal() and int(cell) in values for cell, values in parts):
                return run
    return []


def joint_time(sheet: Sheet, timed: list[int]) -> list[int]:
    """Those of the time columns that spell one time together: a date and a clock, or the parts of a calendar."""
    dated = [column for column in timed if spelling.is_date(str(sheet.cells[0, column]))]
    other_clocks = [column for column in dated if ":" in sheet.cells[0, column]][1:]
    return calendar(sheet, timed) or [column for column in dated if column not in other_clocks]


def instants(sheet: Sheet, group: list[int]) -> tuple[Floats, bool]:
    """As ``times.instants``, for columns that spell one time together."""
    if group != calendar(sheet, group):
        return times.instants(joined(sheet, group).tolist())
    minutes = ":00" if len(group) == 4 else ""
    return times.instants([text + minutes for text in joined(sheet, group, "-- ::").tolist()])


def joined(sheet: Sheet, group: list[int], marks: str = "") -> Array:
    """Each row's cells in these columns as one text, with the ``marks`` between them, or else spaces."""
    result: Array = sheet.cells[:, group[0]]
    for column, mark in zip(group[1:], marks.ljust(len(group)), strict=False):
        result = result + mark + sheet.cells[:, column]
    return result


def declared_times(sheet: Sheet, free: list[int], outputs: int) -> list[int]:
    """The columns that their dates or their names show to be times. A calendar leaves the last ones for the outputs."""
    parts = [column for column in free[: len(free) - outputs] if _PART.fullmatch(sheet.name(column))]
    parts = calendar(sheet, sorted(parts, key=lambda c: {"year": 0, "month": 1}.get(sheet.name(c).lower(), 2)))
    timed = parts if len(parts) >= 3 else []
    for column in free:
        cells = [cell for cell in sheet.sample(column) if cell]
        match = TIME_NAME.fullmatch(sheet.name(column)) if sheet.headers and cells else None
        is_named = match is not None
        if match and match["vague"] is not None:  # T may be a temperature, and n a speed
            steps = np.diff(times.instants(cells)[0])
            steps = steps[~np.isnan(steps)]
            is_named = not any(map(sheet.name, timed)) and bool((steps > 0).all() or (steps < 0).all())
        if column not in timed and (is_named or most(cells, spelling.is_date)):
            timed.append(column)
    return timed
