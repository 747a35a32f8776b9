"""The exact discretisation of dx/dt = Ax + Bu + w, where w is white noise of intensity Q."""

import math

import numpy as np
import scipy.linalg

from etc_gym._base import Floats

_MOST_TERMS = 60


def sampled(A: Floats, Q: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
    """The three (n, n) matrices of the plant sampled every ``dt``.

    They are the blocks of Van Loan's matrix exponential, which is not used itself for two reasons. It holds e^{−A
    dt}, which overflows for a fast stable mode. And a library's exponential is accurate only relative to its largest
    entry, while intensities may be 10¹⁸ apart. So each block is summed as its own Taylor series over a short step,
    and the step is doubled up to dt.

    Returns:
        e^{A dt} − I; the sampled noise covariance ∫ e^{At} Q e^{A′t} dt; and ∫ e^{At} dt, the zero-order hold for B.
    """
    balanced, (units, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    doublings = max(0, math.frexp(np.linalg.norm(balanced, 1) * dt)[1] + 1)
    step = math.ldexp(dt, -doublings)
    scaled = np.asarray(balanced, float) * step
    terms = np.array([step * np.eye(len(A)), step * Q / units / units[:, None]])
    sums = terms.copy()
    shift = scaled.copy()
    for order in range(2, _MOST_TERMS):
        terms = scaled @ terms / order
        terms[1] += terms[1].T.copy()
        extended = sums + terms
        has_converged = (extended == sums).all()
        sums = extended
        if has_converged:
            break
        shift += terms[0] @ scaled / step
    hold, noise = sums
    identity = np.eye(len(A))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            power = identity + shift
            noise = noise + power @ noise @ power.T
            hold = hold + power @ hold
            shift = 2 * shift + shift @ shift
    if not (np.isfinite(shift).all() and np.isfinite(noise).all()):
        raise ValueError(f"A is so unstable that the state overflows within dt = {dt:g}; use a shorter dt")
    np.fill_diagonal(noise, np.maximum(noise.diagonal(), 0))
    unbalance = units[:, None] / units
    return shift * unbalance, (noise + noise.T) / 2 * units * units[:, None], hold * unbalance
