"""The χ² distribution function F_d, in logarithms so that its ratios hold far into both tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, gammainc, gammaincc, gammaln, hyp1f1

from etc_gym._base import Floats

NEGLIGIBLE = 1e-18
_UNDERFLOW = 1e-280


def log_cdf(dof: ArrayLike, u: ArrayLike) -> Floats:
    """log F_dof(u) for dof > 0 and 0 ≤ u ≤ ∞, to full relative accuracy in both F and 1 − F."""
    a, x = np.multiply(dof, 0.5), np.multiply(u, 0.5)
    cdf = np.asarray(gammainc(a, x))
    result = np.asarray(np.log(np.maximum(cdf, _UNDERFLOW)))
    low, high = cdf <= _UNDERFLOW, cdf > 0.999
    if (low | high).any():
        a, x = np.broadcast_arrays(a, x)
        result[high] = np.log1p(-gammaincc(a[high], x[high]))
        a, x = a[low], x[low]
        with np.errstate(divide="ignore"):
            result[low] = a * np.log(x) - x - gammaln(a + 1) + np.log(hyp1f1(1.0, a + 1, x))
    return result


def log_beta(dof: ArrayLike, u: ArrayLike) -> Floats:
    """log β, where β = F_{dof+2}(u) / F_dof(u) = E[χ² | χ² ≤ u] / dof; β = 0 at u = 0."""
    return log_ratio(log_cdf(np.add(dof, 2), u), log_cdf(dof, u))


def log_ratio(log_part: Floats, log_whole: Floats) -> Floats:
    """log of the probability of an event, given a larger one. Given an impossible one, the probability is 0."""
    return np.minimum(log_part - np.where(log_whole > -np.inf, log_whole, 0.0), 0.0)


def ceiling(total_dof: int) -> float:
    """A value that the sum practically never reaches, so that any higher threshold is as good as infinite."""
    return float(chdtri(total_dof + 2, NEGLIGIBLE))


def density(dof: int, u: Floats) -> Floats:
    """The χ² density at u > 0."""
    return np.asarray(np.exp((dof / 2 - 1) * np.log(u / 2) - u / 2 - gammaln(dof / 2)) / 2)


def cdf_tables(dof: int, rows: int, u: Floats) -> tuple[Floats, Floats]:
    """F_{j·dof}(u) and F_{j·dof+2}(u) for j = 1 … rows and finite u > 0, as plain numbers that may underflow.

    F_d = F_{d+2} + (u/2)^{d/2} e^{−u/2} / Γ(d/2+1) only adds, so it is stable downwards in d, and an exponential
    costs a fiftieth of an incomplete gamma function.
    """
    x = u / 2
    a = np.arange(1, rows + 1)[:, None] * (dof / 2)
    steps = np.exp(a * np.log(x) - x - gammaln(a + 1))
    if dof > 2:
        upper = gammainc(a + 1, x)
        return upper + steps, upper
    stride = 2 // dof
    ladder = np.empty((rows + stride, len(u)))
    ladder[rows:] = gammainc(np.arange(rows + 1, rows + stride + 1)[:, None] * (dof / 2), x)
    for row in range(rows - 1, -1, -1):
        np.add(ladder[row + stride], steps[row], out=ladder[row])
    return ladder[:rows], ladder[stride:]
