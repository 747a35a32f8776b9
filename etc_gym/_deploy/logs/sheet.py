"""The layout of a log: the rows above the data, and the data by column."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile
from pathlib import Path
from statistics import median_high

import numpy as np

from etc_gym._base import Array, files, limits
from etc_gym._deploy.logs import spelling
from etc_gym._deploy.logs.cells import Row, most, split
from etc_gym._deploy.logs.times import TIME_NAME

Rows = list[list[str]]

_HEAD = 2_000
_SAMPLE = 200
_DECORATION = re.compile(r"\x1b\[[\d;]*[mK]|^```\w*$", re.MULTILINE)
"""A terminal's colour codes, and the fence around a text that was copied from Markdown."""
_REMARK = re.compile(r"(comment|note|remark)s?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Sheet:
    separator: str
    headers: list[list[str]]
    """Each has one cell for each column. A header that cannot be lined up with them names nothing."""
    lines: Array
    cells: Array
    """Strings, a row for each of ``lines``."""
    warnings: list[str]

    def name(self, column: int) -> str:
        """From the first header row with no number in it, if there is one."""
        return min(self.headers, key=_has_number)[column] if self.headers else ""

    def label(self, column: int) -> str:
        return f"{column + 1} ({self.name(column)[:40]!r})" if self.name(column) else str(column + 1)

    def sample(self, column: int) -> list[str]:
        return [str(cell) for cell in self.cells[:_SAMPLE, column]]

    def has_number(self, column: int) -> bool:
        cells = self.cells[:, column]
        return _has_number(cells[cells != ""][:_SAMPLE].tolist())

    def only(self, rows: Array | slice) -> "Sheet":
        return replace(self, lines=self.lines[rows], cells=self.cells[rows])


def read_text(path: Path) -> str:
    """The caller adds the file's name to any error."""
    data = files.read_bytes(path, limits.MAX_LOG_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive, not text; save the sheet as CSV")
    text = files.decode(data)
    if "\x1b" in text or text.startswith("```"):
        text = _DECORATION.sub("", text)
    text = text.rstrip("\n ")
    if (count := text.count("\n")) > limits.MAX_STEPS + _HEAD:
        raise ValueError(f"the file has {count:,} rows, and the limit is {limits.MAX_STEPS:,}; split it")
    return text


def parse(text: str, skip_rows: int, one_column: bool, decimal: str | None, as_data: Callable[[Rows], Rows]) -> Sheet:
    """Find the headers and the data.

    Args:
        one_column: whether one is all that is needed, so that its commas could be decimal ones.
        as_data: rewrites the first rows for finding where the data begins. A word marks a title or a header, so this
            puts a number or NA in place of each word that is data.
    """
    text = re.sub(r'(?m)^""$', "NA", text)  # unlike a blank line, it is surely a sample
    separator, has_prefix, rows, warnings = split(text, skip_rows, one_column, decimal)
    head = list(islice(rows, _HEAD))
    usual, start = _layout(as_data([cells for _, cells in head]))
    data = [cells for _, cells in head[start:] if not _is_comment(cells)]
    if not data:
        raise ValueError("there are no rows of numbers under the header")
    fullest = _padded(max(data, key=_filled), max(map(len, data)))
    above = [row for row in head[:start] if any(row[1])]
    above = [row for row in above if not _is_comment(row[1]) and "".join(row[1]).strip("#")] or above[-1:]
    headers = _headers([(line, _lined_up(row, fullest, separator, has_prefix)) for line, row in above], usual, warnings)
    # Counting is all that ties a name to its cells, so only cells that are always empty may go unnamed.
    headers = [names for names in headers if _filled(fullest) <= len(names) <= len(fullest)]
    if headers:
        warnings += _misfits(headers[0], fullest, separator)
    # A slow sensor leaves its column empty in most rows, but the header or the separators show it.
    width = max(usual, _filled(headers[-1]) if headers else median_high(map(len, data)))
    lines, cells = _body(chain(head[start:], rows), width, usual, warnings)
    return Sheet(separator, [_padded(names, width) for names in headers], lines, cells, warnings)


def _filled(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _has_number(cells: list[str]) -> bool:
    return any(map(spelling.is_number, cells))


def _has_data(cells: list[str]) -> bool:
    return _has_number(cells) or any(map(spelling.is_date, cells))


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet writes #N/A for an error, and ##### for a number that does not fit."""
    first = cells[0] if cells else ""
    if first.startswith("#"):
        return spelling.is_word(first) and (first != "#" or len(cells) == 1)
    return first.startswith("% ") and len(cells) == 1


def _layout(rows: list[list[str]]) -> tuple[int, int]:
    """The usual width of the data, and the index of its first row."""
    numeric = [cells for cells in rows if _has_number(cells) and not _is_comment(cells)]
    if not numeric:
        raise ValueError("there are no numbers in the file; give one row of measurements for each step")
    widths = Counter(map(_filled, late := numeric[-max(3, len(numeric) // 3) :]))
    width = max(widths, key=lambda each: (widths[each], each))
    late = [cells for cells in late if _filled(cells) == width]
    # Where the data has no word, a word marks a title, a setting or a header.
    first_number = min(c for c in range(width) if any(spelling.is_number(cells[c]) for cells in late))
    keys = [c for c in range(first_number + 1) if not most([cells[c] for cells in late], spelling.is_word)]

    def is_heading(cells: list[str]) -> bool:
        is_pandas = width > 1 and cells[:width] == ["", *map(str, range(width - 1))]
        is_units = "-" in cells and not _has_data(cells)
        words = [column for column, cell in enumerate(cells) if spelling.is_word(cell)]
        return is_pandas or is_units or any(column in keys or not _has_number(cells) for column in words)

    def is_sample(cells: list[str]) -> bool:
        return not is_heading(cells) and _filled(cells) >= width and _has_number(cells)

    first = next((index for index, cells in enumerate(rows) if is_sample(cells)), len(rows))
    start = 1 + max((index for index in range(first) if is_heading(rows[index])), default=-1)
    if start > 1 and _has_number(rows[start - 1]) and not TIME_NAME.fullmatch(rows[start - 1][0]):
        above = rows[start - 2]
        if _filled(above) >= width and not _has_number(above) and not _is_comment(above):
            start -= 1  # under a header, a row with a word among its numbers is data
    while start < first and not "".join(rows[start]).strip("#"):  # blank lines, and a rule that closes a comment
        if any(rows[start]) and not _is_comment(rows[start - 1]):
            break
        start += 1
    return width, start


def _lined_up(names: list[str], row: list[str], separator: str, has_prefix: bool) -> list[str]:
    """The names, allowing for units between spaces, for remarks that no row has, and for the cells of a time stamp."""
    if separator == " ":
        names = [name.replace("\n", " ") for name in re.findall(r".+(?:\n[(\[].*[)\]])?", "\n".join(names))]
    if has_prefix and len(names) < len(row) and not _has_data(names):
        leaves_stamp_unnamed = len(names) < _filled(row) or not TIME_NAME.fullmatch(names[0].lstrip("#% "))
        return ["", *names] if leaves_stamp_unnamed else names
    may_lack_remarks = separator != " " and row[-1]
    while len(names) > len(row) and (not names[-1] or (may_lack_remarks and _REMARK.fullmatch(names[-1]))):
        names = names[:-1]
    start = next((column for column, cell in enumerate(row) if spelling.is_date(cell)), len(row))
    size = len(list(takewhile(spelling.is_date, row[start : None if separator == " " else start + 1])))
    end = start + size + len(names) - len(row)  # the stamp takes the names that the other cells leave
    name, rest = " ".join(names[start:end]).lstrip("#% "), names[end:]
    if (
        size
        and len(names) != len(row)
        and end > start
        and TIME_NAME.fullmatch(name)
        and "time" not in map(str.lower, rest)
    ):
        return names[:start] + [name] * size + rest
    return names


def _misfits(names: list[str], row: list[str], separator: str) -> list[str]:
    """A name of two words, or a number cut at its comma, can make the count right by chance."""
    warnings = []
    for column, (before, name, cell) in enumerate(zip(["", *names], names, row, strict=False), 1):
        is_clock = separator == " " and ":" in cell and re.search("(?i)time|stamp", before)
        if (is_clock and not TIME_NAME.fullmatch(name)) or (_REMARK.fullmatch(name) and spelling.is_number(cell)):
            warnings.append(
                f"Column {column} is named {name[:40]!r} but holds {cell[:40]!r}; the names may be shifted."
            )
    return warnings


def _headers(above: list[Row], width: int, warnings: list[str]) -> list[list[str]]:
    """The last of these rows that are as wide as the data. One other row may follow them."""
    found: list[list[str]] = []
    for line, cells in reversed(above):
        label, is_last, has_data = cells[0].lstrip("#% "), line == above[-1][0], _has_data(cells)
        is_setting = re.fullmatch(r"\D+( \D+|:)" if has_data else r"\D+:", label) and not TIME_NAME.fullmatch(label)
        if _filled(cells) < width or (is_setting and (has_data or not is_last)):
            if is_last:
                continue
            break
        if is_last and has_data and not TIME_NAME.fullmatch(label) and not _is_comment(cells):
            column = next((column for column, cell in enumerate(cells) if spelling.is_word(cell)), 0)
            if _has_number(cells):
                raise ValueError(
                    f"row {line}, column {column + 1} holds {cells[column][:40]!r}, so the row is either a heading "
                    f"or a faulty measurement; if it is a heading, add --skip-rows {line}"
                )
            warnings.append(f"Row {line} has a time and {cells[column][:40]!r}, and was taken as a header.")
        found.insert(0, [label, *cells[1:]])
    return found


def _body(rows: Iterator[Row], width: int, usual: int, warnings: list[str]) -> tuple[Array, Array]:
    lines, blocks, previous = [], [], 0
    doubts: dict[str, int] = {}  # each with the first row that raises it
    while block := list(islice(rows, 20_000)):
        kept = []
        for line, cells in block:
            if previous and line > previous + 1:
                doubts.setdefault("opens a quote, and the lines up to its end were taken as one row", previous + 1)
            previous = line
            if cells and cells[0][:1] in "#%" and _is_comment(cells):
                if len(cells) == width > 1:
                    doubts.setdefault("is as wide as the data, but was left out as a comment", line)
            elif len(cells) == width:
                kept.append((line, cells))
            elif _filled(cells) > width:
                raise ValueError(
                    f"row {line} has {_filled(cells)} cells where the others have {width}; "
                    "remove the extra ones or, if a comma in it is a decimal one, add --decimal comma"
                )
            elif width == 1 or any(cells):  # a blank line is a sample only where a missing one would leave it blank
                if len(cells) < usual and _has_number(cells[1:]):
                    doubts.setdefault("has too few cells, and it is the last ones that were taken as missing", line)
                kept.append((line, _padded(cells, width)))
        lines.append(np.array([line for line, _ in kept], int))
        blocks.append(np.array([cells for _, cells in kept], np.dtypes.StringDType()).reshape(-1, width))
    warnings += [f"Row {line} {doubt}." for doubt, line in doubts.items()]
    return np.concatenate(lines), np.concatenate(blocks)
