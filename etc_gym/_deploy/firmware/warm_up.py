"""How long a sensor that has restarted stays silent.

Its filter starts with an unknown cold error e. After k samples that is Fᵏe, with F = (I − KC)A, and it adds HFᵏe to the
next whitened innovation, with H = whitener·CA. So the sensor sums the squared whitened innovations over a window of w
samples. If the sum is small, then so is e′We, where W = Σ_{k<w} Fᵏ′H′HFᵏ, and that bounds what is left of e.
"""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from etc_gym._base import Floats
from etc_gym._plants import Plant, steady_filter

_COLD_ERROR = 1e6
"""The most error that a restarted filter is taken to have in each state, as a multiple of its steady one."""
_LONGEST = 2**31 - 1


class WarmUp(NamedTuple):
    window: int
    """The samples after which the sensor first may send, and between one look at its innovations and the next."""
    most_misfit: float
    """The largest sum over a window that ends the wait."""
    longest: int
    """The samples after which the wait ends in any case. It is a whole number of windows."""
    receiver_error: float
    """The receiver's mean squared error after one window with no packet."""


def warm_up(plant: Plant, weight: Floats) -> WarmUp:
    """The wait after which the cold error is no worse than that of a receiver that has only predicted.

    The receiver's error has a covariance of at least P̂ and at least AᵏP̂Aᵏ′, so on an unstable plant the wait ends
    sooner. ``weight`` is the (n, n) matrix Γ.
    """
    steady = steady_filter(plant)
    closed_loop = plant.A - steady.gain @ plant.C @ plant.A
    shown = steady.whitener @ plant.C @ plant.A
    cold_precision = 1 / (_COLD_ERROR**2 * steady.prior.trace())

    def most_misfit(steps: int) -> float:
        """Twice what a settled filter has on average, and a margin for short windows."""
        return 2.0 * steps * steady.dof + 10

    def has_settled(steps: int, information: Floats) -> bool:
        """``information`` is the (n, n) precision that the innovations give of the cold error."""
        precisions, axes = np.linalg.eigh(information)
        left = np.linalg.matrix_power(closed_loop, steps) @ axes / np.sqrt(precisions.clip(min=0) + cold_precision)
        grown = np.linalg.matrix_power(plant.A, steps)
        sensor_error = np.vdot(weight, left @ left.T)
        receiver_error = np.maximum(np.vdot(weight, steady.prior), np.vdot(weight, grown @ steady.prior @ grown.T))
        return not sensor_error > receiver_error  # an overflow of the receiver's error gives NaN

    def is_long_enough_window(steps: int) -> bool:
        # Noise can cancel a part of the cold error's share in the sum, hence the factor 2.
        return has_settled(steps, _series(closed_loop.T, shown.T @ shown, steps) / (2 * most_misfit(steps)))

    with np.errstate(over="ignore", invalid="ignore"):
        blind = _fewest_steps(lambda steps: has_settled(steps, np.zeros_like(plant.A)), _LONGEST)
        window = _fewest_steps(is_long_enough_window, blind)
        grown = np.linalg.matrix_power(plant.A, window)
        covariance = grown @ steady.posterior @ grown.T + _series(plant.A, plant.Q, window)
        receiver_error = float(np.vdot(weight, covariance))
    return WarmUp(window, most_misfit(window), window * math.ceil(blind / window), receiver_error)


def _fewest_steps(is_enough: Callable[[int], bool], most: int) -> int:
    return 1 + bisect.bisect_left(range(1, most), True, key=is_enough)


def _series(M: Floats, X: Floats, count: int) -> Floats:
    """Σ_{k<count} MᵏXMᵏ′, by doubling."""
    total = np.zeros_like(X)
    while count:
        if count % 2:
            total = X + M @ total @ M.T
        X = X + M @ X @ M.T
        M = M @ M
        count //= 2
    return total
