"""The few operations that are spelt differently for Python numbers and for NumPy arrays.

They let ``_step.py`` state the rules once. A single environment runs them on numbers, since NumPy's overhead would
dominate its step, and a vector environment runs them on arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

import numpy as np

from etc_gym._base import Array

_MAX_LIST_SIZE = 20_000
"""A table of up to this many entries is kept as a list, which is faster to read and four times as large."""

X = TypeVar("X", float, Array)
"""A Python number, or an array of shape (copies,). ``float`` here also stands for ``int`` and ``bool``."""


@dataclass(frozen=True)
class Arithmetic(Generic[X]):
    """The operations on one kind of ``X``. The two instances are ``NUMBERS`` and ``ARRAYS``."""

    minimum: Callable[[X, X], X]
    maximum: Callable[[X, X], X]
    three_indicators: Callable[[X], tuple[X, X, X]]
    """Maps a boolean b to (int(b), int(not b), float(not b)). Multiplying by these is several times faster than
    ``np.where`` on a mask that no branch predictor can guess."""
    two_indicators: Callable[[X], tuple[X, X]]
    """Maps a boolean b to (int(b), float(not b))."""
    constant: Callable[[float], X]
    """Prepares a constant. A batch gets a 0-d array, since NumPy would convert a Python number anew at every call."""
    from_numpy: Callable[[Array], X]
    """Converts the result of a NumPy function to an ``X``."""
    lookup: Callable[[Array], Callable[[X], X]]
    """Given a table, returns the function that reads it by flat index."""
    rows: Callable[[Array], list[X]]
    """Splits an array along its first axis."""


def _smaller(a: float, b: float) -> float:
    return a if a < b else b  # twice as fast as min


def _larger(a: float, b: float) -> float:
    return a if a > b else b


def _number_three_indicators(flag: float) -> tuple[int, int, float]:
    return (1, 0, 0.0) if flag else (0, 1, 1.0)


def _array_three_indicators(flags: Array) -> tuple[Array, Array, Array]:
    negated = ~flags
    return flags.astype(np.intp), negated.astype(np.intp), negated.astype(float)


def _number_two_indicators(flag: float) -> tuple[int, float]:
    return (1, 0.0) if flag else (0, 1.0)


def _array_two_indicators(flags: Array) -> tuple[Array, Array]:
    return flags.astype(np.intp), (~flags).astype(float)


def _identity(value: float) -> float:
    return value


def _number_lookup(table: Array) -> Callable[[float], float]:
    reader = table.item if table.size > _MAX_LIST_SIZE else table.ravel().tolist().__getitem__
    return cast(Callable[[float], float], reader)  # its indices are integers


def _number_rows(array: Array) -> list[float]:
    return array.tolist()  # type: ignore[no-any-return]


def _array_lookup(table: Array) -> Callable[[Array], Array]:
    return table.take


NUMBERS = Arithmetic[float](
    minimum=_smaller,
    maximum=_larger,
    three_indicators=_number_three_indicators,
    two_indicators=_number_two_indicators,
    constant=_identity,
    from_numpy=float,
    lookup=_number_lookup,
    rows=_number_rows,
)
ARRAYS = Arithmetic[Array](
    minimum=np.minimum,
    maximum=np.maximum,
    three_indicators=_array_three_indicators,
    two_indicators=_array_two_indicators,
    constant=np.array,
    from_numpy=np.asarray,
    lookup=_array_lookup,
    rows=list,
)
