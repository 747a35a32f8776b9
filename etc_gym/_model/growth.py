"""What silence costs the remote estimator when thresholds do not rise and the filter is steady.

After j silent steps, the last under the threshold u, its mean squared error is tr ΓP̄ + β(j, u)·T_j, where
T_j = Σ_{i<j} tr ΓAⁱWAⁱ′. T_j grows exponentially on an unstable plant, so it is kept as a logarithm.
"""

import math
from collections.abc import Iterator

import numpy as np

from etc_gym._base import Floats, limits
from etc_gym._plants import Plant, square_root, steady_filter

_TINY = 1e-300
"""Stands for an innovation that the weight does not see yet, so that differences of logarithms stay defined."""


def aged_innovations(plant: Plant, count: int) -> Iterator[tuple[float, Floats]]:
    """The covariance AⁱWAⁱ′ that an innovation contributes i steps later, for i = 0 … count−1.

    Yields:
        log tr AⁱWAⁱ′, and an (n, q) factor L with L·L′ = AⁱWAⁱ′ / tr AⁱWAⁱ′.
    """
    return _normalised_powers(plant.A, steady_filter(plant).factor, count)


def log_traces(plant: Plant, count: int, weight: Floats | None = None) -> Floats:
    """The terms of T_j, as a (count,) array of log tr ΓAⁱWAⁱ′. With no ``weight``, Γ is the identity."""
    if weight is None:
        return np.array([log_trace for log_trace, _ in aged_innovations(plant, count)])
    # A′ is applied to Γ's root rather than A to W's, so that a growing mode which Γ ignores cannot swamp the others.
    factor = steady_filter(plant).factor
    return np.array(
        [
            log_size + math.log(float(np.square(factor.T @ root).sum()) or _TINY)
            for log_size, root in _normalised_powers(plant.A.T, square_root(weight), count)
        ]
    )


def _normalised_powers(A: Floats, factor: Floats, count: int) -> Iterator[tuple[float, Floats]]:
    """For i = 0 … count−1, yield log ‖Aⁱ·factor‖², and Aⁱ·factor scaled to a Frobenius norm of 1."""
    log_trace = 0.0
    for _ in range(count):
        trace = float(np.vdot(factor, factor))
        if trace > 0:
            factor = factor / math.sqrt(trace)
        log_trace += math.log(trace) if trace > 0 else -math.inf
        yield log_trace, factor
        factor = A.dot(factor)


def saturating_exp(log_cost: Floats) -> Floats:
    """A cost from its logarithm, held at the largest that etc-gym reports."""
    return np.exp(np.minimum(log_cost, limits.LOG_LARGEST_COST))
