"""What the text of a cell means: a number in some locale's spelling, a time, a missing value, or a word."""

import math
import re
from itertools import product

import numpy as np

from etc_gym._base import Array

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "none", "null", "missing", "--"})
"""In lower case."""
MARKS = {"point": ".", "comma": ",", None: None}
"""The decimal marks, by the names that a user gives them."""
# The 14n and 20d in a row of column formats are words.
_FAULT = re.compile(r"[-+]?inf(inity)?|[-?.]|(?-i:#[A-Z/0]+[!?]?)|#{3,}|(?!\d+[dn]$)[-+−<>~]?[.,]?\d\S*", re.IGNORECASE)
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NAMED_DAY = rf"\d\d?[- ]{_MONTH}[- .]+\d+|{_MONTH}[- .]+\d+(?:, \d{{4}})?"
DAY = rf"(?:{_NAMED_DAY}|\d{{1,4}}[-/]\d\d?(?:[-/]\d+)?|\d{{1,4}}\.\d\d?\.\d{{2,4}})"
_ZONE = r"(?-i:[A-Z]{1,3}T|UTC|MES?Z|[A-Z]\w+/\w+)(?![\w.])"
_OFFSET = r"[-+](?:0\d[03]0|\d\d:\d\d)"
_CLOCK = rf"\d+:\d\d(?::\d\d)?(?:\.\d+)?(?: ?[ap]m)?(?: ?{_ZONE})?(?:z|[-+][\d:]*\d| {_OFFSET}(?![\d.]))?"
STAMP = rf"(?>{_CLOCK}|{_WEEKDAY}{_MONTH} +\d+ {_CLOCK} \d{{4}}|(?:{_WEEKDAY})?{DAY}(?: +|[T_]){_CLOCK})"
"""A clock, with its day and its zone."""
_DATE = re.compile(rf"(?i)({STAMP}|{DAY}|\d+:\d\d|\d{{4}}-?q\d)([-+:.,\d tz]|[ap]m|{_ZONE}|utc|gmt)*|{_OFFSET}")
_PLAIN = re.compile(r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d\d?)?")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{others}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, others in ((".", ", '’"), (",", ". '’"))
}


def number(cell: str, mark: str) -> float | None:
    """The finite number that a cell spells with this decimal mark, and perhaps thousands separators."""
    plain = cell if mark == "." else cell.replace(".", " ").replace(",", ".")
    if not _PLAIN.fullmatch(plain):
        if not _NUMBER[mark].fullmatch(cell.replace("\N{MINUS SIGN}", "-")):
            return None
        plain = re.sub(r"[, '’]", "", plain).replace("\N{MINUS SIGN}", "-")
    return value if math.isfinite(value := float(plain)) else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell could be a title's or a header's, rather than a measurement, even a faulty or missing one."""
    return not (cell.lower() in MISSING or is_number(cell) or is_date(cell) or _FAULT.fullmatch(cell))


def decimal_mark(columns: list[Array], separator: str) -> str:
    """The mark that most of the cells need. Where "1,120" or "1.120" could be read either way, it does not guess."""
    marked = []
    for cells, mark in product(columns, ".,"):
        found = np.flatnonzero(np.strings.find(cells, mark) >= 0)
        marked += [(cell, number(cell, "."), number(cell, ",")) for cell in cells[found[:: 1 + len(found) // 2_000]]]
    only_point = sum(comma is None and point is not None for _, point, comma in marked)
    only_comma = sum(point is None and comma is not None for _, point, comma in marked)
    if only_point or only_comma:
        return "," if only_comma > only_point else "."
    usual = "," if separator == ";" else "."
    for cell, point, comma in marked:
        if point is not None and usual not in cell:
            raise ValueError(
                f"{cell!r} could be {point:g} or {comma:g}; say which with --decimal point or --decimal comma"
            )
    return usual
