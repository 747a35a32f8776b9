"""The few operations that are spelt differently for plain numbers and for arrays.

With them the step is written once, for one environment, where NumPy's overhead would dominate, and for a batch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from etc_gym._base import Array

X = TypeVar("X", float, Array)
"""A number, or one for each copy. Whole numbers and truth values count."""


@dataclass(frozen=True)
class Arithmetic(Generic[X]):
    minimum: Callable[[X, X], X]
    maximum: Callable[[X, X], X]
    unless: Callable[[X], tuple[X, X]]
    """0 where true and 1 where false, as a whole number and as a float. Multiplying by these is several times faster
    than ``np.where`` on a mask that no branch predictor can guess."""
    constant: Callable[[float], X]
    """NumPy converts a Python number anew at every call, which a 0-d array spares it."""
    result: Callable[[Array], X]
    """What a NumPy function returned."""
    lookup: Callable[[Array], Callable[[X], X]]
    """From a table to the function that reads it, by flat index."""


def _smaller(a: float, b: float) -> float:
    return a if a < b else b  # twice as fast as min


def _larger(a: float, b: float) -> float:
    return a if a > b else b


def _unless_number(flag: float) -> tuple[int, float]:
    return (0, 0.0) if flag else (1, 1.0)


def _unless_array(flags: Array) -> tuple[Array, Array]:
    others = ~flags
    return others.astype(np.intp), others.astype(float)


def _itself(value: float) -> float:
    return value


def _number_lookup(table: Array) -> Callable[[float], float]:
    return table.item  # type: ignore[return-value]  # its indices are whole numbers


def _array_lookup(table: Array) -> Callable[[Array], Array]:
    return table.take


NUMBERS = Arithmetic[float](_smaller, _larger, _unless_number, _itself, float, _number_lookup)
ARRAYS = Arithmetic[Array](np.minimum, np.maximum, _unless_array, np.array, np.asarray, _array_lookup)
