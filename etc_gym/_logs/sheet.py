"""The layout of a CSV file as a spreadsheet saves it: its delimiter, its titles and headers, and its rows of data."""

import csv
import io
import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from etc_gym._base import files
from etc_gym._logs import spelling

Row = tuple[int, list[str]]
"""A line number and its cells."""


class Sheet(NamedTuple):
    headers: list[list[str]]
    """The nearest to the data is last."""
    rows: list[Row]
    """Each is padded to ``width``."""
    width: int
    delimiter: str


def parse(data: bytes, outputs: int, decimal: str | None) -> Sheet:
    """``outputs`` and ``decimal`` help to tell one column with decimal commas from two columns."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive, not text; save the sheet as CSV")
    text = files.decode(data)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter(text, outputs, decimal)
    return Sheet(*_table(_split(text, delimiter)), delimiter)


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text).replace("# ", "#:")  # a comment's mark is not a cell of its own
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    # A spreadsheet writes #N/A for an error and ##### for a number that does not fit. Beside comments, that is a rule.
    comments = {line for line, cells in rows if cells and re.match(r"#(?![A-Z]|#*$)", cells[0])}
    rules = {line for line, cells in rows if len(cells) == 1 and re.fullmatch("#+", cells[0])}
    comments |= {line for line in rules if {line - 1, line + 1} & comments}
    return [(line, cells) for line, cells in rows if line not in comments]


def _delimiter(text: str, outputs: int, decimal: str | None) -> str:
    """Judged on the lines with digits at the end of the file, which no title or header is among."""
    lines = [re.sub(r'"[^"]*"', "0", line) for line in text[-20_000:].split("\n")[-41:] if re.search(r"\d", line)]
    for candidate in ";\t|":
        if 2 * sum(candidate in line for line in lines) > len(lines):
            return candidate
    numbers = r"[-+]?[\d.,]*\d([eE][-+]?\d+)?"
    if 2 * sum(bool(re.fullmatch(rf"\s*{numbers}( +{numbers})+\s*", line)) for line in lines) > len(lines):
        return " "
    # One column with decimal commas looks like two columns, unless its header or its whole numbers give it away.
    top = [line.strip() for line in text[:20_000].split("\n") if line.strip()]
    heading = next((before for before, line in pairwise(["", *top]) if re.fullmatch(numbers, line)), "")
    if outputs == 1 and all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", line) for line in lines[1:]):
        firsts = [line.split(",")[0] for line in lines]
        if decimal == "comma" or (heading and "," not in heading and not spelling.evenly_spaced(firsts)):
            return ";"
    return ","


def _table(rows: list[Row]) -> tuple[list[list[str]], list[Row], int]:
    while rows and not any(rows[-1][1]):
        rows = rows[:-1]
    widths = Counter(_filled(cells) for _, cells in rows if any(map(spelling.is_data, cells)))
    if not widths:
        raise ValueError("there are no numbers in the file; give one row of measurements for each step")
    width = max(widths, key=lambda each: (widths[each], each))
    start = next(index for index, (_, cells) in enumerate(rows) if not _is_heading(cells, width))
    if (header := _header_under_metadata(rows, width)) is not None and header >= start:
        headers, start = [rows[header][1]], header + 1
    else:
        headers = [cells for _, cells in rows[:start] if _filled(cells) >= width]
    width = max(width, _filled(headers[-1]) if headers and width > 1 else 0)
    # A blank line is a missing measurement only where a missing measurement would leave the line blank.
    data = [(line, cells) for line, cells in rows[start:] if width == 1 or len(cells) > 1 or any(cells)]
    for line, cells in data:
        if _filled(cells) > width:
            raise ValueError(
                f"row {line} has {_filled(cells)} cells where the others have {width}; "
                "remove the extra ones or, if a comma in it is a decimal one, add --decimal comma"
            )
    return headers, [(line, cells + [""] * (width - len(cells))) for line, cells in data], width


def _header_under_metadata(rows: list[Row], width: int) -> int | None:
    """The index of a header that follows lines such as "Sample rate,1000", which look like data but for their label."""
    first = next((index for index, (_, cells) in enumerate(rows) if cells and spelling.is_data(cells[0])), 0)
    above = rows[first - 1][1] if first else []
    return first - 1 if _filled(above) >= width and not any(map(spelling.is_data, above)) else None


def _filled(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _is_heading(cells: list[str], width: int) -> bool:
    if not any(map(spelling.is_data, cells)):
        return True
    if width > 1 and cells[:width] == ["", *map(str, range(width - 1))]:  # pandas names columns 0, 1, …
        return True
    return bool(cells[0]) and not spelling.is_data(cells[0]) and _filled(cells) != width
