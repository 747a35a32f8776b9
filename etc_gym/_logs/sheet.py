"""The layout of a log: its separator, the rows above the data, and the data by column. Rows count from 1."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from etc_gym._base import Array, files, limits
from etc_gym._logs import spelling, times

Row = tuple[int, list[str]]
TIME_NAME = re.compile(
    r"((?P<vague>|t|k|n|#|id|ms)|(?P<count>index|step|sample|year|month|week|unnamed: 0)|day|date|time|date.?time"
    r"|time.?stamp|(milli|micro)?seconds?|millis|micros)([ _]*[(\[].*[)\]]|[ _](s|ms|us|ns|sec))?",
    re.IGNORECASE,
)
# A console or a logger puts this before each line, whatever separates the rest.
_STAMP = rf"(?:{spelling.DAY}[ T])?\d+:\d\d[\d:]*(?<!:)(?:\.\d+)?(?: ?[ap]m)?(?:z|[-+][\d:]+)?"
_PREFIX = re.compile(rf"(?im)^\[?((?>{_STAMP}))\]?(?: *->|:)? +(?![,;|])")
_HEAD = 2_000


@dataclass(frozen=True, eq=False)
class Sheet:
    separator: str
    headers: list[list[str]]
    skipped: list[Row]
    lines: Array
    cells: Array
    """Strings, a row for each of ``lines``."""
    warnings: list[str]


def parse(data: bytes, skip_rows: int, one_column: bool, decimal: str | None) -> Sheet:
    """``one_column`` says that it is all that is needed, so that its commas could be decimal ones."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive, not text; save the sheet as CSV")
    text = re.sub(r'(?m)^""$', "NA", files.decode(data).rstrip())  # unlike a blank line, it is surely a sample
    if (count := text.count("\n")) > limits.MAX_STEPS + _HEAD:
        raise ValueError(f"the file has {count:,} rows, and the limit is {limits.MAX_STEPS:,}; split it")
    declared = re.match(r'"?sep=(.)"?\n', text)
    tail = [line for line in text[-20_000:].split("\n")[max(-41, skip_rows - count - 1) :] if re.search(r"\d", line)]
    has_prefix = _most(tail, _PREFIX.match) and not _most(tail, _is_spaced)
    tail = [re.sub(r'"[^"]*"', "0", _PREFIX.sub("", line) if has_prefix else line) for line in tail]
    separator, warnings = (declared[1], []) if declared else _separator(tail, text, one_column, decimal)
    if has_prefix:
        text = _PREFIX.sub(rf'"\1"{separator}', text)
    rows = _rows(text, separator, max(skip_rows, bool(declared)))
    head = list(islice(rows, _HEAD))
    width, start, headers = _layout(head, warnings)
    skipped = [row for row in head[:start] if any(row[1])]
    lines, cells = _body(chain(head[start:], rows), width, skipped)
    return Sheet(separator, [(each + [""] * width)[:width] for each in headers], skipped, lines, cells, warnings)


def _most(lines: list[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(line)) for line in lines) > len(lines)


def _is_spaced(line: str) -> bool:
    cells = line.split()
    return len(cells) > 1 and all(
        spelling.is_number(c) or (spelling.is_date(c) and "," not in c) or c.lower() in spelling.MISSING for c in cells
    )


def _separator(tail: list[str], text: str, one_column: bool, decimal: str | None) -> tuple[str, list[str]]:
    """Judged on the lines with digits at the end of the file, which no title or header is among."""
    for candidate in ";\t|":
        if _most(tail, re.compile(re.escape(candidate)).search):
            return candidate, []
    if _most(tail, _is_spaced):
        return " ", []
    # One column with decimal commas looks like two columns, unless its header or its whole numbers give it away.
    whole = [re.fullmatch(r"\s*([-+]?\d+)(,\d+)?([eE][-+]?\d+)?\s*", line) for line in tail]
    if not one_column or decimal == "point" or not all(whole[1:]) or not any(each and each[2] for each in whole):
        return ",", []
    heading = re.search(r"(?m)^(.*\S)\s*\n[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*$", text[:20_000])
    name = heading[1] if heading and spelling.is_word(heading[1]) and "," not in heading[1] else ""
    if decimal == "comma" or (name and not all(each[2] for each in whole if each)):
        return ";", []
    if re.fullmatch(r"\S+( ?[(\[].*[)\]])?", name) and not times.counts_up([each[1] for each in whole if each]):
        return ";", [
            f"A row such as {tail[-1].strip()!r} was read as one number with a decimal comma, since the header "
            f"{name[:40]!r} names one column. Confirm that with --decimal comma, or choose one of two with --columns."
        ]
    return ",", []


def _rows(text: str, separator: str, skip: int) -> Iterator[Row]:
    lines = (line[0] for line in islice(re.finditer(r".*\n|.+", text), skip, None))
    if separator == " ":
        lines = (re.sub(r'^#\s+([^\s"]*)', r'"# \1"', line.strip()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num + skip, [cell.strip() for cell in cells]) for cells in reader)


def _filled(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet writes #N/A for an error, and ##### for a number that does not fit."""
    return (
        bool(cells) and cells[0].startswith("#") and spelling.is_word(cells[0]) and (cells[0] != "#" or len(cells) == 1)
    )


def _layout(head: list[Row], warnings: list[str]) -> tuple[int, int, list[list[str]]]:
    """The width of the data, the index of its first row, and the header rows."""
    numeric = [cells for _, cells in head if _has_number(cells) and not _is_comment(cells)]
    if not numeric:
        raise ValueError("there are no numbers in the file; give one row of measurements for each step")
    late = numeric[-max(3, len(numeric) // 3) :]
    widths = Counter(map(_filled, late))
    width = max(widths, key=lambda each: (widths[each], each))
    late = [cells for cells in late if _filled(cells) == width]
    # Where the data has no word, a word marks a title, a setting or a header.
    wordless = [c for c in range(width) if not _most([cells[c] for cells in late], spelling.is_word)]
    first_number = min(c for c in range(width) if any(spelling.is_number(cells[c]) for cells in late))
    keys = [c for c in wordless if c <= first_number]

    def is_heading(cells: list[str]) -> bool:
        if cells[:width] == ["", *map(str, range(width - 1))] and width > 1:  # as pandas names its columns
            return True
        if "-" in cells and not any(_has_number([cell]) or spelling.is_date(cell) for cell in cells):  # units
            return True
        words = [column for column, cell in enumerate(cells) if spelling.is_word(cell)]
        return bool(words) and (not _has_number(cells) or any(column in keys for column in words))

    def is_data(cells: list[str]) -> bool:
        return not is_heading(cells) and _filled(cells) >= width and _has_number(cells)

    first = next((index for index, (_, cells) in enumerate(head) if is_data(cells)), len(head))
    start = 1 + max((index for index in range(first) if is_heading(head[index][1])), default=-1)
    if start > 1 and _is_faulty_sample(head[start - 2][1], head[start - 1][1], width):
        start -= 1
    headers = _headers([row for row in head[:start] if any(row[1])], width, warnings)
    is_blank_or_rule = re.compile("#*").fullmatch
    while (
        start < first
        and all(map(is_blank_or_rule, head[start][1]))
        and (not any(head[start][1]) or _is_comment(head[start - 1][1]))
    ):
        start += 1
    # A slow sensor leaves its column empty in most rows, but the header or the separators show it.
    named = _filled(headers[-1]) if headers else len(late[0])
    return max(width, named if width > 1 else min(named, len(late[0]))), start, headers


def _has_number(cells: list[str]) -> bool:
    return any(map(spelling.is_number, cells))


def _is_faulty_sample(above: list[str], cells: list[str], width: int) -> bool:
    """Under a header, a row with a word among its numbers is data."""
    is_header = _filled(above) >= width and not _has_number(above) and not _is_comment(above)
    return is_header and _has_number(cells) and not TIME_NAME.fullmatch(cells[0])


def _headers(above: list[Row], width: int, warnings: list[str]) -> list[list[str]]:
    """The rows just above the data that are as wide as it is. A comment counts only if there is no other."""
    plain = [row for row in above if not _is_comment(row[1]) and set(row[1][0]) != {"#"}] or above[-1:]
    found: list[list[str]] = []
    for line, cells in reversed(plain):
        label, is_last = cells[0].lstrip("# "), line == plain[-1][0]
        has_data = any(spelling.is_number(cell) or spelling.is_date(cell) for cell in cells)
        is_setting = has_data and re.fullmatch(r"\D+( \D+|:)", label) and not TIME_NAME.fullmatch(label)
        if _filled(cells) < width or is_setting:
            if found or not is_last:
                break
            continue
        if is_last and has_data and not TIME_NAME.fullmatch(label) and not _is_comment(cells):
            column = next(column for column, cell in enumerate(cells) if spelling.is_word(cell))
            if _has_number(cells):
                raise ValueError(
                    f"row {line}, column {column + 1} holds {cells[column][:40]!r}, so the row is either a heading "
                    f"or a faulty measurement; if it is a heading, add --skip-rows {line}"
                )
            warnings.append(f"Row {line} has a time and {cells[column][:40]!r}, and was taken as a header.")
        found.insert(0, [label, *cells[1:]])
    return found


def _body(rows: Iterator[Row], width: int, skipped: list[Row]) -> tuple[Array, Array]:
    lines, blocks = [], []
    while block := list(islice(rows, 20_000)):
        kept = []
        for line, cells in block:
            if cells and cells[0][:1] == "#" and _is_comment(cells):
                skipped.append((line, cells))
            elif len(cells) == width:
                kept.append((line, cells))
            elif _filled(cells) > width:
                raise ValueError(
                    f"row {line} has {_filled(cells)} cells where the others have {width}; "
                    "remove the extra ones or, if a comma in it is a decimal one, add --decimal comma"
                )
            elif width == 1 or any(cells):  # a blank line is a sample only where a missing one would leave it blank
                kept.append((line, (cells + [""] * width)[:width]))
        lines.append(np.array([line for line, _ in kept], int))
        blocks.append(np.array([cells for _, cells in kept], np.dtypes.StringDType()).reshape(-1, width))
    if not sum(map(len, lines)):
        raise ValueError("there are no rows of numbers under the header")
    return np.concatenate(lines), np.concatenate(blocks)
