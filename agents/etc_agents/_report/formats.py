"""Tables as Markdown and LaTeX, in which a user's names stay text."""

import re
import textwrap

from etc_agents._report.tables import Table

_PAGE = 345.0
"""The width of the text in LaTeX's ``article``, in points."""
_GAP = 5.0
_WIDTHS = {" .,:;'[]!|fijl": 2.7, "-()rstI": 3.5, "0123456789": 4.3, "abcdeghknopquvxyz/": 4.8}
"""In points at footnotesize, rounded up. No other character of that font is wider than the next."""
_WIDEST = 8.8


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(_markdown_text, cells)) + " |\n"

    rule = "|---|" + "--:|" * (len(table.header) - 1) + "\n"
    return line(table.header) + rule + "".join(map(line, table.rows))


def latex(table: Table) -> str:
    """It needs no package. Names wrap, and columns that would still not fit go on in another tabular."""
    rows = [[_lines(row[0], 26), *([cell] for cell in row[1:])] for row in table.rows]
    header = [_lines(cell, 11) for cell in table.header]
    widths = [
        _GAP + max(_width(line) for cell in column for line in cell) for column in zip(header, *rows, strict=True)
    ]
    parts = [[0]]
    for column in range(1, len(widths)):
        if len(parts[-1]) > 1 and sum(widths[each] for each in parts[-1]) + widths[column] > _PAGE:
            parts.append([0])
        parts[-1].append(column)

    def tabular(columns: list[int]) -> str:
        top, *body = (
            " & ".join(_latex_cell(row[c], "r" if c else "l") for c in columns) + " \\\\\n" for row in (header, *rows)
        )
        start = f"\\noindent\\begin{{tabular}}{{{'l' + 'r' * (len(columns) - 1)}}}"
        return f"{start}\n\\hline\n{top}\\hline\n{''.join(body)}\\hline\n\\end{{tabular}}\\par\\medskip\n"

    style = f"\\footnotesize\\setlength{{\\tabcolsep}}{{{_GAP / 2}pt}}"
    return f"% {table.title}\n{{{style}\n{''.join(map(tabular, parts))}}}\n"


def _lines(text: str, length: int) -> list[str]:
    return textwrap.wrap(text, length) or [""]


def _width(text: str) -> float:
    return sum(next((width for chars, width in _WIDTHS.items() if char in chars), _WIDEST) for char in text)


def _latex_cell(lines: list[str], side: str) -> str:
    # The braces keep a leading [ or * from being read as an option of the line break before it.
    cells = ["{" + _latex_text(line) + "}" for line in lines]
    stack = " \\\\ ".join(cells)
    return stack if len(cells) == 1 else f"\\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stack}\\end{{tabular}}"


def _markdown_text(text: str) -> str:
    text = re.sub(r"[\\`*_|~$@]|(?<=\])[(\[]|:(?=//|\w+:)|(?<=www)\.", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex_text(text: str) -> str:
    words = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "|": "textbar"}
    words |= {"<": "textless", ">": "textgreater"}
    escapes = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"\\{word}{{}}" for char, word in words.items()}
    return "".join(escapes.get(char, char) for char in " ".join(text.split()))
