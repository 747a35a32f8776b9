"""The χ² distribution function F_d, in logarithms so that its ratios hold far into both tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, gammainc, gammaincc, gammaln, hyp1f1

from etc_gym._base import Floats

NEGLIGIBLE = 1e-18
_UNDERFLOW = 1e-280


def log_cdf(dof: ArrayLike, u: ArrayLike) -> Floats:
    """log F_dof(u) for dof > 0 and 0 ≤ u ≤ ∞, to full relative accuracy in both F and 1 − F."""
    a = np.multiply(dof, 0.5)
    x = np.multiply(u, 0.5)
    cdf = np.asarray(gammainc(a, x))
    result = np.asarray(np.log(np.maximum(cdf, _UNDERFLOW)))
    low = cdf <= _UNDERFLOW
    high = cdf > 0.999
    if (low | high).any():
        a, x = np.broadcast_arrays(a, x)
        result[high] = np.log1p(-gammaincc(a[high], x[high]))
        # Where F underflows, its logarithm comes from Kummer's series for the incomplete gamma function.
        a = a[low]
        x = x[low]
        with np.errstate(divide="ignore"):
            result[low] = a * np.log(x) - x - gammaln(a + 1) + np.log(hyp1f1(1.0, a + 1, x))
    return result


def log_beta(dof: ArrayLike, u: ArrayLike) -> Floats:
    """log β, where β = F_{dof+2}(u) / F_dof(u) = E[χ² | χ² ≤ u] / dof; β = 0 at u = 0."""
    return log_ratio(log_cdf(np.add(dof, 2), u), log_cdf(dof, u))


def log_ratio(log_part: Floats, log_whole: Floats) -> Floats:
    """log P(E | F), from log P(E) and log P(F) for events E ⊂ F. It is −∞ where F is impossible."""
    return np.minimum(log_part - np.where(log_whole > -np.inf, log_whole, 0.0), 0.0)


def ceiling(total_dof: int) -> float:
    """A value that χ² with ``total_dof`` degrees of freedom practically never exceeds: a threshold as good as ∞."""
    return float(chdtri(total_dof + 2, NEGLIGIBLE))


def density(dof: int, u: Floats) -> Floats:
    """The χ² density at u > 0."""
    return np.asarray(np.exp((dof / 2 - 1) * np.log(u / 2) - u / 2 - gammaln(dof / 2)) / 2)


def cdf_tables(dof: int, rows: int, u: Floats) -> tuple[Floats, Floats]:
    """F_{j·dof}(u) and F_{j·dof+2}(u) for j = 1 … rows and finite u > 0, as plain numbers that may underflow.

    For K values of u, both tables are (rows, K).

    The recurrence F_d = F_{d+2} + (u/2)^{d/2} e^{−u/2} / Γ(d/2+1) only adds, so it is stable downwards in d. It is
    used because an exponential costs a fiftieth of an incomplete gamma function.
    """
    x = u / 2
    a = np.arange(1, rows + 1)[:, None] * (dof / 2)
    increments = np.exp(a * np.log(x) - x - gammaln(a + 1))
    if dof > 2:
        upper = gammainc(a + 1, x)
        return upper + increments, upper
    stride = 2 // dof
    cdf = np.empty((rows + stride, len(u)))
    cdf[rows:] = gammainc(np.arange(rows + 1, rows + stride + 1)[:, None] * (dof / 2), x)
    for row in range(rows - 1, -1, -1):
        np.add(cdf[row + stride], increments[row], out=cdf[row])
    return cdf[:rows], cdf[stride:]
