"""Cut a log into rows of cells. Rows count from 1."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice

from etc_gym._deploy.logs import spelling, times

Row = tuple[int, list[str]]
# A console puts a stamp before each line, whatever separates the rest. Python's logging adds a comma and milliseconds.
_LEADING = rf"(?:{spelling.DAY}, )??{spelling.STAMP}(?:,\d{{3}}(?= \S))?"
_PREFIX = re.compile(rf"(?im)^\[?({_LEADING})(?:(?:\]? *->|\]?:|\]) +| ++(?![,;|\t])|$)")
_QUOTED_OR_STAMP = re.compile(rf'(?i)"[^"\n]*"|(?<![^\s,;|])({spelling.STAMP})(?![^\s,;|])')


def most(lines: list[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(line)) for line in lines) > len(lines)


def split(text: str, skip: int, one_column: bool, decimal: str | None) -> tuple[str, bool, Iterator[Row], list[str]]:
    """The separator, whether a console's stamps make a first column, the rows, and warnings.

    It is judged on the lines with digits at the end of the file, which no title or header is among.
    """
    last = text[-20_000:].split("\n")[max(-41, skip - text.count("\n") - 1) :]
    tail = [line for line in last if re.search(r"\d", line)]
    tail = tail or [line.replace(" ", "") for line in last if line]  # a status such as "no ack" is one cell
    is_plain = most(tail, _is_spaced_values)  # then a day and a clock are two cells, and otherwise one
    has_prefix = not is_plain and most(tail, _PREFIX.match)
    tail = [_PREFIX.sub("", line) for line in tail] if has_prefix else tail
    declared, masked = re.match(r'"?sep=(.)"?\n', text), [_QUOTED_OR_STAMP.sub("0:00", line) for line in tail]
    separator, warnings = (declared[1], []) if declared else _separator(masked, text, one_column, decimal)
    header = _PREFIX.split(text[:20_000])[0].strip("\n#% ").rpartition("\n")[2]
    names_time = " " in header and times.TIME_NAME.fullmatch(header.split(" ")[0])
    if has_prefix and names_time and separator == "," and "," not in header + "".join(tail):
        separator = " "  # with one cell after the stamp, only the header shows it
    skip = max(skip, bool(declared))
    lines = (line[0] for line in islice(re.finditer(r".*\n|.+", text), skip, None))
    if has_prefix:
        lines = (_with_prefix_as_cell(line, separator) for line in lines)
    if not is_plain and any(separator in stamp for stamp in _QUOTED_OR_STAMP.findall("\n".join(tail))):
        lines = (_QUOTED_OR_STAMP.sub(lambda found: f'"{found[1]}"' if found[1] else found[0], line) for line in lines)
    if separator == " ":
        lines = (re.sub(r'^[#%]\s+([^\s"]*)', r'"# \1"', line.strip()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return separator, has_prefix, ((reader.line_num + skip, list(map(str.strip, row))) for row in reader), warnings


def _with_prefix_as_cell(line: str, separator: str) -> str:
    if found := _PREFIX.match(line):
        return f'"{found[1]}"{separator}{line[found.end() :]}'
    return f'""{separator}{line}' if re.match(r"[-+]?\d", line) else line  # a sample with no stamp keeps its columns


def _is_spaced_values(line: str) -> bool:
    cells = re.split(" +", line.strip(" "))
    others = [c for c in cells if c.lower() not in spelling.MISSING and ("," in c or not spelling.is_date(c))]
    return len(cells) > 1 and ", " not in line and all(map(spelling.is_number, others))


def _separator(tail: list[str], text: str, one_column: bool, decimal: str | None) -> tuple[str, list[str]]:
    for candidate in ";\t|":
        if most(tail, re.compile(re.escape(candidate)).search):
            return candidate, []
    if most(tail, lambda line: _is_spaced_values(line) if "," in line else " " in line.strip()):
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
            f"{name[:40]!r} names one column. Confirm that with --decimal comma, or for two add --decimal point."
        ]
    return ",", []
