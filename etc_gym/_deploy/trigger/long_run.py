"""The long-run means of simulated cycles, with their standard errors.

The channel's states at successive deliveries form a Markov chain. Let P be its transition matrix, π its stationary
distribution, and c_h and τ_h the mean total and the mean length of a cycle from the state h. Then the long-run mean per
step is g = π·c / π·τ.

The standard error is that of the delta method. With the relative values v, which solve v = c − gτ + Pv, one cycle's
residual is its total, less g times its length, plus v at its end. The variance of g is then

    Σ_h π_h²·Var(residual | h) / K_h  /  (π·τ)²,

where K_h is the number of cycles from h. That allows for the sampling error of P, however slowly the chain mixes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etc_gym._base import Floats, limits
from etc_gym._deploy.trigger.cycles import Cycles
from etc_gym._deploy.trigger.terms import Terms
from etc_gym._oracle import chain


class Figures(NamedTuple):
    """Three figures per step. The first two leave out the sensor's own error, tr ΓP̄."""

    cost: float
    error: float
    rate: float


@dataclass(frozen=True, eq=False)
class LongRun:
    """One rule's long-run figures."""

    means: Figures
    standard_errors: Figures
    starts: Floats
    """(H,): π, the share of the cycles that start in each state."""


def long_run(terms: Terms, cycles: Cycles, rule: int) -> LongRun | None:
    """The figures of one of the simulated rules, or ``None`` if it was given up or its error overflowed."""
    channel = terms.channel
    counts = cycles.counts
    due = cycles.due[:, rule]
    error = cycles.error[:, rule]
    totals = np.stack([error + due @ terms.fee, error, due @ (1.0 - channel.blocked)])
    if cycles.is_too_long[rule] or not np.abs(totals).max() < limits.LARGEST_COST:
        return None
    lengths = cycles.silent[:, rule] + due.sum(axis=1)
    delivered_moves = channel.delivery[:, None] * channel.sending
    # Squares of the totals could overflow, or underflow, in the problem's own units.
    units = np.abs(totals).max(axis=1)
    units[units == 0] = 1
    totals = totals / units[:, None]

    def by_start(values: Floats) -> Floats:
        """The means of (..., K) values over the paths from each state: (..., H)."""
        return np.asarray(np.add.reduceat(values, counts.cumsum() - counts, axis=-1) / counts)

    # The roulette's bookings can make an entry that is near 0 negative.
    sampled_moves = by_start(due.T).T @ delivered_moves
    moves = sampled_moves.clip(min=0)
    moves /= moves.sum(axis=1, keepdims=True)
    length = by_start(lengths)
    total = by_start(totals).T
    frequencies = chain.long_run(moves.copy(), terms.start, length, np.eye(len(counts)))  # π / π·τ
    means = frequencies @ total

    values = np.linalg.lstsq(np.eye(len(counts)) - moves, total - np.outer(length, means), rcond=1e-14)[0]
    means += frequencies @ (sampled_moves - moves) @ values  # undoes that clipping, to first order
    residuals = totals - np.outer(means, lengths) + (due @ (delivered_moves @ values)).T
    residuals -= by_start(residuals).repeat(counts, axis=1)
    variances = by_start(residuals**2) @ (frequencies**2 / (counts - 1))
    return LongRun(
        Figures(*(means * units).clip(min=0).tolist()),
        Figures(*(np.sqrt(variances) * units).tolist()),
        frequencies / frequencies.sum(),
    )
