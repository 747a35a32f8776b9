"""What a command prints, as plain records, and the formats of the figures in it."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from etc_gym._base import Floats, Keywords

Thresholds = list[float] | list[list[float]]
"""Thresholds by age or, with a channel, by age and channel state."""


class Table(NamedTuple):
    """The first column holds names, and the others hold figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = str | Table
"""A line of text, or a table."""


class Summary(NamedTuple):
    """One result in two forms: ``data`` for ``--json``, and ``blocks`` for a reader."""

    data: Keywords
    blocks: list[Block]


def as_list(thresholds: Floats, digits: int = 14) -> Thresholds:
    """Thresholds as nested lists, without the noise that multiples of 0.1 carry in their last digits."""
    rounded = np.reshape([float(f"{value:.{digits}g}") for value in thresholds.flat], thresholds.shape)
    return cast(Thresholds, rounded.tolist())


def percent(fraction: float) -> str:
    return f"{fraction:z.3%}" if abs(fraction) < 1e3 else f"{100 * fraction:.3g}%"


def score(value: float | None, error: float | None = None) -> str:
    """A score, followed by its standard error if it is an estimate."""
    if value is None:
        return "n/a"
    figure = f"{value:z.3f}" if abs(value) < 1e4 else f"{value:.3g}"
    return f"{figure} ± {error:.2g}" if error else figure
