"""Leave out the rows of a sheet that are no samples, and point out those that are in doubt."""

from dataclasses import replace

from etc_gym._deploy.logs import spelling, times
from etc_gym._deploy.logs.sheet import Sheet


def without_spacers(sheet: Sheet, everywhere: bool) -> Sheet:
    """An empty row is a missing sample, unless it is at the end, or lacks a time, or every other row is one."""
    filled = (sheet.cells != "").any(axis=1)
    end = len(filled) - filled[::-1].argmax()
    is_double_spaced = end > 4 and filled[:end:2].all() and not filled[1:end:2].any()
    return sheet.only(filled if (everywhere or is_double_spaced) and not filled.all() else slice(end))


def without_totals(sheet: Sheet) -> Sheet:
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


def check_full_rows(sheet: Sheet, time_columns: int) -> None:
    """Between spaces an empty cell leaves no trace, and the cells after it move left."""
    last = next(filter(sheet.has_number, reversed(range(sheet.cells.shape[1]))), 0)
    short = (sheet.cells[:, last] == "") & ((sheet.cells != "").sum(axis=1) > time_columns)
    if short.any():
        row = sheet.lines[short.argmax()]
        raise ValueError(f"row {row} has too few cells, and spaces do not show which is missing; write NA in its place")


def header_warnings(sheet: Sheet) -> list[str]:
    """With no time to show otherwise, a header can pass for a sample, and a faulty sample for a header."""
    first, line = sheet.cells[0].tolist(), sheet.lines[0]
    if len(sheet.headers) > 1:
        return [f"The row that begins {sheet.headers[-1][0][:40]!r} was taken as a header, not as a measurement."]
    if not sheet.headers and len(first) > 1 and times.is_numbering(first):
        advice = f"If it names the columns, add --skip-rows {line}."
        return [f"Row {line} is {', '.join(first)}, and was taken as a sample. {advice}"]
    return []
