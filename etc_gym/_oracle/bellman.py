"""Optimal values and actions in every lattice state, including those that the optimal schedule never visits.

Let D(j, δ) be the value of the state (j, δ), less that of sending at once. Then D(M, ·) = 0, and

    D(j, δ) = min over u ≤ δ of S_{j+1}(u) / S_j(δ) · h_{j+1}(u),      h_j(u) = β(j, u)·T_j − p + α·D(j, u).
"""

from dataclasses import dataclass

import numpy as np

from etc_gym._base import Floats, Ints, limits
from etc_gym._model import Problem, applied_levels, chi2, lattice_table, log_lattice_errors, saturating_exp
from etc_gym._oracle import ties

_VAST = limits.LARGEST_COST * 1e-10


@dataclass(frozen=True, eq=False)
class Backup:
    """Tables with a row for each age and a column for each δ, or for each u."""

    actions: Ints
    savings: Floats
    """D."""
    sign: Floats
    log_onward: Floats
    """With ``sign``, h_{j+1}. It can be too large for a float and still matter, under a chance that is too small."""


def backup(problem: Problem, price: float) -> Backup:
    log_silent = lattice_table(problem).log_silent
    log_error = log_lattice_errors(problem)
    error = saturating_exp(log_error)
    shape = (problem.max_age + 1, problem.n_thresholds)
    actions, savings, sign = np.zeros(shape, np.intp), np.zeros(shape), np.zeros(shape)
    log_onward, log_savings = np.full(shape, -np.inf), np.full(shape[1], -np.inf)
    for age in range(problem.max_age - 1, -1, -1):
        onward = error[age + 1] - price + problem.discount * savings[age + 1]
        with np.errstate(divide="ignore"):
            sign[age], log_onward[age] = np.sign(onward), np.log(np.abs(onward))
            if (vast := onward > _VAST).any():  # there the price is negligible, and both other terms are costs
                later = np.log(problem.discount) + log_savings[vast]
                log_onward[age, vast] = np.logaddexp(log_error[age + 1, vast], later)
        log_size = log_silent[age + 1] + log_onward[age]
        least = running_argmin(sign[age], log_size)
        chosen = ties.best_under_each(log_silent[age + 1], onward, least, np.where(vast, -_VAST, ties.TIE * price))
        actions[age], least = (chosen, least) if age else (chosen[-1], least[-1])
        log_savings = log_size[least] - log_silent[age]
        savings[age] = sign[age, least] * saturating_exp(log_savings)
    return Backup(actions, savings, sign, log_onward)


def action_savings(problem: Problem, solved: Backup) -> Floats:
    """The quantity that D minimises, for each age, δ and action."""
    log_silent = lattice_table(problem).log_silent
    count = problem.n_thresholds
    result = np.empty((problem.max_age + 1, count, count))
    for age in range(problem.max_age + 1):
        applied = applied_levels(age, count)
        log_stay = chi2.log_ratio(log_silent[age + 1][applied], log_silent[age][:, None])
        result[age] = solved.sign[age][applied] * saturating_exp(log_stay + solved.log_onward[age][applied])
    return result


def running_argmin(sign: Floats, log_size: Floats) -> Ints:
    """Where sign·exp(log_size), which may not fit a float, is least so far along the last axis."""
    gains = np.where(sign < 0, log_size, -np.inf)
    losses = np.where(sign < 0, np.inf, log_size)
    best_gain = np.maximum.accumulate(gains, -1)
    is_record = np.where(best_gain > -np.inf, gains == best_gain, losses == np.minimum.accumulate(losses, -1))
    return ties.last_so_far(is_record)
