"""How long a sensor that has restarted stays silent."""

import bisect

import numpy as np

from etc_gym._base import Floats
from etc_gym._plants import Plant, steady_filter

_COLD_ERROR = 1e6
"""The error that a restarted filter is taken to have in each state, as a multiple of its steady one."""
_LONGEST = 2**31 - 1


def warm_up_steps(plant: Plant, weight: Floats) -> int:
    """The samples after which a filter that started cold is no worse than a receiver that has only predicted.

    After k samples the cold error is Fᵏe, with F = (I − KC)A. The receiver's error has a covariance of at least P̂ and
    at least AᵏP̂Aᵏ′, so on an unstable plant the wait ends sooner. ``weight`` is the (n, n) matrix Γ.
    """
    steady = steady_filter(plant)
    closed_loop = plant.A - steady.gain @ plant.C @ plant.A
    cold_variance = _COLD_ERROR**2 * steady.prior.trace()

    def has_settled(steps: int) -> bool:
        left = np.linalg.matrix_power(closed_loop, steps)
        grown = np.linalg.matrix_power(plant.A, steps)
        sensor_error = cold_variance * np.vdot(weight, left @ left.T)
        receiver_error = np.maximum(np.vdot(weight, steady.prior), np.vdot(weight, grown @ steady.prior @ grown.T))
        return not sensor_error > receiver_error  # an overflow of the receiver's error gives NaN

    with np.errstate(over="ignore", invalid="ignore"):
        return bisect.bisect_left(range(_LONGEST), True, key=has_settled)
