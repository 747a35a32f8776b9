"""Numbers, tables, names and comments as C spells them."""

import re
import textwrap

import numpy as np

from etc_gym._base import Array

_LONGEST_TEXT = 2_000
_WIDTH = 116


def literal(value: float, real: str) -> str:
    """The shortest constant that gives this value in the C type ``real``. Infinity becomes the type's largest."""
    if value == np.inf:
        return "FLT_MAX" if real == "float" else "DBL_MAX"
    if real == "double":
        return repr(float(value))
    # A compiler warns of a constant that underflows.
    return f"{np.float32(value if abs(value) >= 1e-37 else 0)!s}f"


def declaration(name: str, array: Array, real: str, real_type: str, attribute: str = "") -> str:
    """A constant array of one dimension. ``real_type`` is the header's own name for the C type ``real``."""
    values = array.ravel().tolist()
    if array.dtype.kind == "f":
        kind, cells = real_type, [literal(each, real) for each in values]
    else:
        kind, cells = f"{array.dtype}_t", [str(each) for each in values]
    body = textwrap.fill(
        ", ".join(cells), _WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    size = " * ".join(f"{each}L" for each in array.shape)
    declarator = f"{name}[{size}] {attribute}".rstrip()
    return f"static const {kind} {declarator} = {{\n{body}\n}};"


def identifiers(names: tuple[str, ...]) -> list[str]:
    """A name that C cannot spell, or that would be another's, goes by its index."""
    spelt = [re.sub(r"[^A-Z0-9]+", "_", name.upper()).strip("_") for name in names]
    return [each if each[:1].isalpha() and spelt.count(each) == 1 else str(index) for index, each in enumerate(spelt)]


def comment_lines(text: str) -> str:
    """Lines for a block comment. Nothing in them can end it, open another, form a trigraph or join two lines."""
    plain = "".join(char if char.isprintable() else " " for char in text[:_LONGEST_TEXT]).replace("\\", "\N{SET MINUS}")
    plain = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)
    return textwrap.fill(plain, _WIDTH, initial_indent=" * ", subsequent_indent=" *   ")
