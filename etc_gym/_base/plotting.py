"""What all the pictures share. They are drawn without pyplot, so they need no screen and leave no state behind."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from etc_gym._base import files, validation


def panels(rows: int, columns: int, width: float, height: float, sharex: bool = False) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), dpi=120, layout="constrained")
    return figure, tidy(figure.subplots(rows, columns, squeeze=False, sharex="col" if sharex else False).flat)


def tidy(panels: Iterable[Axes]) -> list[Axes]:
    axes = list(panels)
    for each in axes:
        each.grid(alpha=0.25)
        each.spines[["top", "right"]].set_visible(False)
    return axes


def picture_format(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".") or "png"
    if kind not in FigureCanvasBase.get_supported_filetypes() or kind == "pgf":
        raise validation.unknown("picture format", kind, ("png", "pdf", "svg", "jpg"))
    return kind


def save(figure: Figure, path: Path) -> None:
    with files.atomic(path) as file:
        figure.savefig(file, format=picture_format(path))


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not take for mathematics, or for a label to hide."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")
