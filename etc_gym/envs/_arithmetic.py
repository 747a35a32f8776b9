"""The few operations that are spelt differently for plain numbers and for arrays.

With them the step is written once, for one environment, where NumPy's overhead would dominate, and for a batch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

import numpy as np

from etc_gym._base import Array

_LISTED = 20_000
"""Up to this size a table is kept as a list, which is faster to read and four times as large."""

X = TypeVar("X", float, Array)
"""A number, or one for each copy. Whole numbers and truth values count."""


@dataclass(frozen=True)
class Arithmetic(Generic[X]):
    minimum: Callable[[X, X], X]
    maximum: Callable[[X, X], X]
    split: Callable[[X], tuple[X, X, X]]
    """A truth value as a whole number, and its opposite as a whole number and as a float. Multiplying by these is
    several times faster than ``np.where`` on a mask that no branch predictor can guess."""
    opposite: Callable[[X], tuple[X, X]]
    """The first and last of those."""
    constant: Callable[[float], X]
    """NumPy converts a Python number anew at every call, which a 0-d array spares it."""
    result: Callable[[Array], X]
    """What a NumPy function returned."""
    lookup: Callable[[Array], Callable[[X], X]]
    """From a table to the function that reads it, by flat index."""
    rows: Callable[[Array], list[X]]
    """Split an array along its first axis."""


def _smaller(a: float, b: float) -> float:
    return a if a < b else b  # twice as fast as min


def _larger(a: float, b: float) -> float:
    return a if a > b else b


def _split_number(flag: float) -> tuple[int, int, float]:
    return (1, 0, 0.0) if flag else (0, 1, 1.0)


def _split_array(flags: Array) -> tuple[Array, Array, Array]:
    others = ~flags
    return flags.astype(np.intp), others.astype(np.intp), others.astype(float)


def _opposite_number(flag: float) -> tuple[int, float]:
    return (1, 0.0) if flag else (0, 1.0)


def _opposite_array(flags: Array) -> tuple[Array, Array]:
    return flags.astype(np.intp), (~flags).astype(float)


def _itself(value: float) -> float:
    return value


def _number_lookup(table: Array) -> Callable[[float], float]:
    reader = table.item if table.size > _LISTED else table.ravel().tolist().__getitem__
    return cast(Callable[[float], float], reader)  # its indices are whole numbers


def _number_rows(array: Array) -> list[float]:
    return array.tolist()  # type: ignore[no-any-return]


def _array_lookup(table: Array) -> Callable[[Array], Array]:
    return table.take


NUMBERS = Arithmetic[float](
    _smaller, _larger, _split_number, _opposite_number, _itself, float, _number_lookup, _number_rows
)
ARRAYS = Arithmetic[Array](
    np.minimum, np.maximum, _split_array, _opposite_array, np.array, np.asarray, _array_lookup, list
)
