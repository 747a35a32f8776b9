"""The learning curve, in the one form that runs and benchmark results both use and store."""

from collections.abc import Iterable, Mapping
from typing import Any, Final

import numpy as np

from etc_gym._base import Floats

FIGURES: Final = ("score", "gap", "discounted_cost", "average_cost", "rate", "mean_squared_error")
ERRORS: Final = ("exact", "score_error", "cost_error")
"""Both in the order of the CSV files' columns."""

Curve = dict[str, list[Any]]
"""Columns of equal length, with a row for each report, in the order of ``steps``.

Every curve has ``steps``, ``score`` and ``score_error``. A run's has the other figures of each policy too.
"""


def from_points(points: Iterable[Mapping[str, object]]) -> Curve:
    """The curve with these rows. A figure that only some of them have is ``None`` in the others."""
    rows = list(points)
    names = dict.fromkeys(["steps", "score", "score_error", *(name for row in rows for name in row)])
    return {name: [row.get(name) for row in rows] for name in names}


def points(curve: Curve) -> list[dict[str, Any]]:
    """The curve's rows."""
    return [dict(zip(curve, row, strict=True)) for row in zip(*curve.values(), strict=True)]


def column(curve: Curve, name: str) -> Floats:
    """One figure at each report, with NaN where it is not known."""
    return np.array(curve.get(name, [None] * len(curve["steps"])), float)
