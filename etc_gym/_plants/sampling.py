"""From continuous time to samples."""

import math

import numpy as np
import scipy.linalg

from etc_gym._base import Floats

_MOST_TERMS = 60


def sampled(A: Floats, Q: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
    """e^{A dt} − I, ∫ e^{At} Q e^{A′t} dt and ∫ e^{At} dt, which takes B to its zero-order hold.

    These are the blocks of Van Loan's exponential. That block matrix holds e^{−A dt}, which overflows for a fast stable
    mode, and a library's exponential is accurate only beside its largest entry, where intensities may be 10¹⁸ apart.
    So each block is summed as its own series over a short step, and the step is doubled up to dt.
    """
    balanced, (units, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    doublings = max(0, math.frexp(np.linalg.norm(balanced, 1) * dt)[1] + 1)
    step = math.ldexp(dt, -doublings)
    scaled = np.asarray(balanced, float) * step
    terms = np.array([step * np.eye(len(A)), step * Q / units / units[:, None]])
    sums, shift = terms.copy(), scaled.copy()
    for order in range(2, _MOST_TERMS):
        terms = scaled @ terms / order
        terms[1] += terms[1].T.copy()
        if (sums == (sums := sums + terms)).all():
            break
        shift += terms[0] @ scaled / step
    (hold, noise), identity = sums, np.eye(len(A))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            power = identity + shift
            noise, hold, shift = noise + power @ noise @ power.T, hold + power @ hold, 2 * shift + shift @ shift
    if not (np.isfinite(shift).all() and np.isfinite(noise).all()):
        raise ValueError(f"A is so unstable that the state overflows within dt = {dt:g}; use a shorter dt")
    np.fill_diagonal(noise, np.maximum(noise.diagonal(), 0))
    back = units[:, None] / units
    return shift * back, (noise + noise.T) / 2 * units * units[:, None], hold * back
