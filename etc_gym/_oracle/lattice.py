"""The best schedule among N given thresholds, in time and memory proportional to M·N.

The symbols are those of ``renewal``. The cost is a ratio, which Dinkelbach's method minimises by alternating two steps:

1. For a fixed price p, find the schedule that minimises Σ α^{j−1}(E_j − p·S_j), by a backward pass of running minima.
2. Set p to that schedule's price, (κ + Σ α^j E_j) / (1 + Σ α^j S_j).

The cost falls at each pass and there are finitely many schedules, so the method ends at the exact optimum, at any α.
"""

import numpy as np

from etc_gym._base import Floats, Ints
from etc_gym._model import Problem, chi2, derived, saturating_exp
from etc_gym._oracle import renewal, ties

_LOG_MODEST_GROWTH = 200.0
"""While log T_j is below this, an F that underflows leaves E_j = T_j·F negligible."""


def best_levels(problem: Problem, grid: Floats) -> Ints:
    """The optimal schedule as (M,) levels, that is, indices into ``grid``: (N,) increasing, positive thresholds."""
    silent, error = _silence_and_error(problem, grid)
    ages = np.arange(problem.max_age)
    weights = problem.discount**ages
    # κ is the price under "always send". No schedule on the grid attains it, so the first pass may raise the price.
    price = problem.kappa
    is_attained = False
    while True:
        totals = backward_pass(error - price * silent, problem.discount)
        levels = _trace_forward(totals)
        length = 1 + problem.discount * weights.dot(silent[ages, levels])
        new_price = (problem.kappa + problem.discount * weights.dot(error[ages, levels])) / length
        if is_attained and new_price >= price:
            return _trace_forward(totals, ties.TIE * price * silent)  # optimal even at ages too rare to move the price
        price = new_price
        is_attained = True


def _silence_and_error(problem: Problem, grid: Floats) -> tuple[Floats, Floats]:
    """S_j and E_j, each (M, N), by age and level."""
    if derived(problem).log_growth[-1] < _LOG_MODEST_GROWTH:
        silent, biased = chi2.cdf_tables(derived(problem).dof, problem.max_age, grid)
        return silent, biased * np.exp(derived(problem).log_growth)[:, None]
    log_silent, log_error = renewal.log_terms(problem, grid[None])
    return np.exp(log_silent), saturating_exp(log_error)


def backward_pass(terms: Floats, discount: float) -> Floats:
    """Turn ``terms``, (M, N) by age and level, into costs-to-go, in place.

    From the last row back, total[j, u] = terms[j, u] + α·min over v ≤ u of total[j+1, v].
    """
    rows = list(terms)
    for age in range(len(rows) - 1, 0, -1):
        later = np.minimum.accumulate(rows[age])
        later *= discount
        rows[age - 1] += later
    return terms


def _trace_forward(totals: Floats, slack: Floats | None = None) -> Ints:
    """Read the schedule's (M,) levels off the costs-to-go ``totals``, (M, N), from age 0 on.

    Each age takes its best level that is no higher than the previous age's. With ``slack``, (M, N), it takes the
    highest of those that tie.
    """
    levels = []
    allowed = totals.shape[1]
    for age, row in enumerate(totals):
        levels.append(row[:allowed].argmin() if slack is None else ties.last_least(row[:allowed], slack[age, :allowed]))
        allowed = levels[-1] + 1
    return np.array(levels)
