"""Turn the ordinary spellings of a number or a matrix into one form, or say by name what is wrong with it."""

import difflib
import math
import operator
import re
import reprlib
from collections.abc import Iterable
from typing import cast

import numpy as np
import scipy.sparse

from etc_gym._base.limits import MAX_DIMENSION, MAX_SCHEDULE
from etc_gym._base.types import Floats, Sparse

_ROUND_OFF = 1e-6
"""Relative asymmetry that is forgiven: that of single precision, or of seven printed digits."""


def number(name: str, value: object, low: float, high: float = math.inf, *, above: bool = False) -> float:
    """A finite number from ``low`` (excluded if ``above``) to ``high``."""
    try:
        result = math.nan if isinstance(value, bool | np.bool_) else float(np.asarray(value).item())
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not (math.isfinite(result) and low <= result <= high) or (above and result == low):
        allowed = f"above {low:g}" if above else f"of at least {low:g}"
        allowed += f" and at most {high:g}" if high < math.inf else ""
        raise ValueError(f"{name} must be a finite number {allowed}, got {reprlib.repr(value)}")
    return result


def whole_number(name: str, value: object, low: int, high: float = math.inf) -> int:
    """An integer from ``low`` to ``high``."""
    whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
    if whole and not isinstance(value, bool) and low <= (result := int(cast(float, value))) <= high:
        return result
    allowed = f"from {low:,} to {int(high):,}" if high < math.inf else f"of at least {low:,}"
    raise ValueError(f"{name} must be a whole number {allowed}, got {reprlib.repr(value)}")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def unknown(kind: str, given: object, allowed: Iterable[str]) -> ValueError:
    """The error for a name that is not among the allowed ones, with the nearest as a suggestion."""
    by_lower = {name.lower(): name for name in allowed}
    nearest = difflib.get_close_matches(str(given).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" (did you mean {by_lower[nearest[0]]}?)" if nearest else ""
    return ValueError(f"unknown {kind} {given!r}{hint}; choose from {', '.join(by_lower.values())}")


def schedule(thresholds: object) -> Floats:
    """One or more thresholds, each from 0 to ∞."""
    if (count := operator.length_hint(thresholds)) > MAX_SCHEDULE:
        raise ValueError(f"there are {count:,} thresholds, and the limit is {MAX_SCHEDULE:,}; the last one repeats")
    try:
        result = np.array(thresholds, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        result = np.empty(0)
    if result.ndim != 1 or not result.size or not (result >= 0).all():
        raise ValueError(f"thresholds must be a flat list of one or more numbers ≥ 0, got {reprlib.repr(thresholds)}")
    return result


def by_age(thresholds: Floats, ages: int) -> Floats:
    """The thresholds for ages 0 … ages−1 of a schedule whose last value repeats."""
    return thresholds[np.minimum(np.arange(ages), len(thresholds) - 1)]


def check_size(name: str, shape: tuple[int, ...]) -> None:
    if max(shape, default=0) > MAX_DIMENSION or math.prod(shape) > MAX_DIMENSION**2:
        raise ValueError(
            f"{name} is {_shape(shape)}, and the limit is {MAX_DIMENSION:,} states or outputs; reduce the model"
        )


def matrix(name: str, value: object) -> Floats:
    """A finite, real, two-dimensional array. A scalar is 1×1 and a flat list is one row."""
    if value is None:
        raise ValueError(f"{name} is missing; give its numbers")
    if hasattr(value, "shape"):
        check_size(name, tuple(value.shape))
    if scipy.sparse.issparse(value):
        value = cast(Sparse, value).toarray()
    elif isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1:
        value = value.item()
    array = _real(name, _matlab_rows(name, value) if isinstance(value, str) else value)
    if array.ndim > 2 or not array.size:
        raise ValueError(f"{name} must be a matrix with at least one entry, but it is {_shape(array.shape)}")
    array = np.atleast_2d(array)
    check_size(name, array.shape)
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        entry = "NaN" if np.isnan(array[row, column]) else "an infinity"
        raise ValueError(f"{name} holds {entry} in row {row + 1}, column {column + 1}; replace it with a finite number")
    return array + 0.0  # a copy, with no negative zeros


def state_matrix(value: object) -> Floats:
    A = matrix("A", value)
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"A must be square, but it is {_shape(A.shape)}; give one row and one column for each state")
    return A


def output_matrix(value: object, states: int) -> Floats:
    C = matrix("C", value)
    if C.shape[1] != states:
        advice = "transpose it" if len(C) == states else "give one row for each output and one column for each state"
        raise ValueError(f"C is {_shape(C.shape)}, but A is {states}×{states}, so C must be m×{states}; {advice}")
    return C


def input_matrix(name: str, value: object, states: int, of: str) -> Floats:
    """A row for each state. A flat list is one column."""
    array = matrix(name, value)
    array = array.T if array.shape == (1, states) else array
    if len(array) != states:
        raise ValueError(
            f"{name} is {_shape(array.shape)}, but A is {states}×{states}; give one row for each state and one column "
            f"for each {of}"
        )
    return array


def vector(name: str, value: object, size: int, of: str) -> Floats:
    if type(value) is np.ndarray and value.dtype == float and value.shape == (size,) and np.isfinite(value).all():
        return value + 0.0  # as at each step of a running filter
    array = matrix(name, value)
    if array.size != size or 1 not in array.shape:
        raise ValueError(f"{name} is {_shape(array.shape)}; give {size} number(s), one for each {of}")
    return array.ravel()


def covariance(name: str, value: object, size: int, of: str) -> Floats:
    """A symmetric positive semidefinite matrix, from itself, from its diagonal or from a multiple of the identity."""
    array = matrix(name, value)
    if array.size == 1 or (array.size == size and 1 in array.shape):
        array = np.eye(size) * array.ravel()
    if array.shape != (size, size):
        raise ValueError(
            f"{name} is {_shape(array.shape)}, but the plant has {size} {of}(s); "
            f"give a {size}×{size} matrix, its diagonal, or one number for that multiple of the identity"
        )
    variances = np.diag(array)
    if variances.min() < 0:
        raise ValueError(
            f"{name} has the negative variance {variances.min():g} in row {variances.argmin() + 1}, so it is not "
            "positive semidefinite; make each diagonal entry 0 or more"
        )
    # Judged as correlations, so that a state in small units is held to the same standard as one in large units.
    deviations = np.sqrt(np.where(variances > 0, variances, variances.max() * 1e-16 or 1e-300))
    correlation = array / deviations / deviations[:, None]
    skew = np.abs(correlation - correlation.T)
    if skew.max() > _ROUND_OFF:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"{name} is not symmetric: row {i + 1}, column {j + 1} is {array[i, j]:.9g} "
            f"but row {j + 1}, column {i + 1} is {array[j, i]:.9g}; make them equal"
        )
    if np.linalg.eigvalsh(correlation)[0] < -_ROUND_OFF:
        raise ValueError(
            f"{name} is not positive semidefinite: it gives a negative variance in some direction (eigenvalue "
            f"{np.linalg.eigvalsh(array)[0]:.3g}); check its off-diagonal entries, or give them with more digits"
        )
    return (array + array.T) / 2 + 0.0


def _real(name: str, value: object) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; give every row the same number of entries") from None
    if array.dtype.kind == "c":
        if np.any(array.imag != 0):
            raise ValueError(f"{name} has complex entries; give the plant in real coordinates")
        array = array.real
    if array.dtype.kind != "b" or isinstance(value, np.ndarray):
        try:
            return array.astype(float)
        except (TypeError, ValueError, OverflowError):
            pass
    raise ValueError(f"{name} must hold numbers, as in [[1, 1], [0, 1]], but it is {reprlib.repr(value)}")


def _matlab_rows(name: str, text: str) -> list[list[float]]:
    """The rows of a literal such as ``[1 1; 0 1]``, or of a nested list as NumPy prints it."""
    body = re.sub(r"\.\.\.\s*\n", " ", text.replace("\N{MINUS SIGN}", "-")).strip().rstrip(";")
    if re.search(r"\d,\d", body) and ("[" not in body or re.search(r"\d[ \t]+[-+.\d]", body)):
        raise ValueError(f"{name} = {reprlib.repr(text)} seems to have a decimal comma; write decimals with a point")
    if re.search(r"\]\s*,?\s*\[", body):  # brackets mark the rows, so a line may break within one
        body = re.sub(r"\]\s*,?\s*\[", ";", body.replace("\n", " "))
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\r\n]", re.sub(r"[\[\]]", " ", body))]
    try:
        return [[float(entry) for entry in row] for row in rows if row]
    except ValueError:
        raise ValueError(
            f'{name} = {reprlib.repr(text)} is not a matrix of plain numbers; write it like "[1 1; 0 1]"'
        ) from None


def _shape(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
