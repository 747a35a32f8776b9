"""Aliases for annotations."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Keywords = dict[str, Any]
"""Values by name whose types only their receiver checks: a user's file, or the keywords of a library's call."""
Floats = NDArray[np.float64]
Ints = NDArray[np.intp]


class Sparse(Protocol):
    def toarray(self) -> Array: ...


MatrixLike = ArrayLike | Sparse
"""Also a string such as ``"[1 1; 0 1]"``."""
