"""What silence costs the remote estimator when thresholds do not rise and the filter is steady.

After j silent steps, the last under the threshold u, its mean squared error is tr P̄ + β(j, u)·T_j, where
T_j = Σ_{i<j} tr AⁱWAⁱ′. T_j grows exponentially on an unstable plant, so it is kept as a logarithm.
"""

import math
from collections.abc import Iterator

import numpy as np

from etc_gym._base import Floats, limits
from etc_gym._plants import Plant, steady_filter


def aged_innovations(plant: Plant, count: int) -> Iterator[tuple[float, Floats]]:
    """For i = 0 … count−1, log tr AⁱWAⁱ′ and a factor of AⁱWAⁱ′ divided by that trace."""
    factor, log_trace = steady_filter(plant).factor, 0.0
    for _ in range(count):
        trace = float(np.vdot(factor, factor))
        if trace > 0:
            factor = factor / math.sqrt(trace)
        log_trace += math.log(trace) if trace > 0 else -math.inf
        yield log_trace, factor
        factor = plant.A.dot(factor)


def log_traces(plant: Plant, count: int) -> Floats:
    """log tr AⁱWAⁱ′ for i = 0 … count−1."""
    return np.array([log_trace for log_trace, _ in aged_innovations(plant, count)])


def saturating_exp(log_cost: Floats) -> Floats:
    """A cost from its logarithm, held at the largest that etc-gym reports."""
    return np.exp(np.minimum(log_cost, limits.LOG_LARGEST_COST))
