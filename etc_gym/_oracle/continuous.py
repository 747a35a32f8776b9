"""The best schedule when any threshold from 0 to Nζ may be chosen.

The symbols are those of ``renewal``, and the method is Dinkelbach's, as in ``lattice``. The term E_j − p·S_j is least
at u_j = p·q·j / T_j. If those thresholds do not rise with j, they are the optimum. Otherwise the constraint
u_1 ≥ … ≥ u_M binds, and runs of ages share one threshold: they are *pooled*, as in isotonic regression. A pool's cost
can have several local minima, so a fine grid finds the best, and ever finer grids around it refine the answer.
"""

import dataclasses

import numpy as np

from etc_gym._base import Floats
from etc_gym._model import Problem, chi2, derived, saturating_exp
from etc_gym._oracle import lattice, renewal, ties

_GRID_POINTS = 300
_NEIGHBOUR_OFFSETS = np.arange(-8, 9)


def best_thresholds(problem: Problem) -> Floats:
    """The optimal thresholds for ages 0 … M−1: (M,)."""
    if problem.kappa == 0:
        return np.zeros(problem.max_age)
    # Without the ordering this is a relaxation, so if its optimum is ordered, that is the answer.
    price = problem.kappa
    while True:
        relaxed = np.minimum(unconstrained(problem, price), derived(problem).top_threshold)
        log_silent, log_error = renewal.log_terms(problem, relaxed)
        weights = problem.discount ** np.arange(1, problem.max_age + 1)
        new_price = (problem.kappa + weights @ saturating_exp(log_error)) / (1 + weights @ np.exp(log_silent))
        if new_price >= price:
            break
        price = new_price
    ordered = np.minimum.accumulate(relaxed)
    return ordered if (relaxed <= ordered * (1 + 1e-12)).all() else _pooled_optimum(problem, relaxed)


def unconstrained(problem: Problem, price: float) -> Floats:
    """The minimisers u_j = p·q·j / T_j of each age's own term, with no ordering and no highest threshold: (M,)."""
    return saturating_exp(np.log(price * derived(problem).dof) - log_error_per_step(problem))


def is_decoupled(problem: Problem) -> bool:
    """Whether the unconstrained u_j never rise with j, so that each age can be given its own best threshold."""
    return problem.kappa == 0 or bool((np.diff(log_error_per_step(problem)) > -1e-12).all())


def log_error_per_step(problem: Problem) -> Floats:
    """log(T_j / j) for j = 1 … M: (M,)."""
    return derived(problem).log_growth - np.log(np.arange(1, problem.max_age + 1))


def best_under(problem: Problem, price: float, age: int, ceiling: float) -> float:
    """The best threshold at an age between 1 and M−1 when δ is ``ceiling``, given the optimal price p."""
    lowest = max(unconstrained(problem, price)[age:].min(), ceiling * 1e-12)
    if ceiling <= lowest:
        return ceiling
    grid = np.geomspace(lowest, ceiling, _GRID_POINTS)
    log_silent, log_error = (table[age:] for table in renewal.log_terms(problem, grid[None]))
    # Dividing every term by the largest S keeps them from underflowing at an age that is rarely reached.
    scale = log_silent[0, -1]
    terms = saturating_exp(log_error - scale) - price * np.exp(log_silent - scale)
    slack = ties.TIE * price * np.exp(log_silent[0] - scale)
    return float(grid[ties.last_least(lattice.backward_pass(terms, problem.discount)[0], slack)])


def _pooled_optimum(problem: Problem, relaxed: Floats) -> Floats:
    """The optimal schedule, (M,), when the optimum without the ordering, ``relaxed``, rises somewhere."""
    top = derived(problem).top_threshold
    lowest = max(relaxed.min() / 2, relaxed.max() * 1e-12)
    # With the lattice in the grid, the result is never worse than the lattice's optimum.
    parts = (problem.lattice, np.geomspace(lowest, top, _GRID_POINTS), np.linspace(lowest, relaxed.max(), _GRID_POINTS))
    grid = np.unique(np.minimum(np.concatenate(parts), top))
    best = grid[lattice.best_levels(problem, grid)]
    least = float(renewal.cycles(problem, best).excess(problem))
    step = np.log(top / lowest) / _GRID_POINTS
    while step > 1e-9:
        # All ages draw on one geometric grid, so that pools can move together, merge and split.
        candidates = top * np.exp(
            step * np.minimum(np.round(np.log(best / top) / step)[:, None] + _NEIGHBOUR_OFFSETS, 0)
        )
        trial = best_among(problem, candidates, renewal.price(problem, least))
        if (excess := float(renewal.cycles(problem, trial).excess(problem))) < least * (1 - ties.TIE):
            best, least = trial, excess
        step /= 4
    return best


def best_among(problem: Problem, candidates: Floats, price: float) -> Floats:
    """The schedule, (M,), that minimises Σ α^{j−1}(E_j − p·S_j) when each age has its own candidate thresholds.

    ``candidates`` is (M, K), and increases along each row. No row's lowest may exceed the lowest of the row before, so
    that every choice leaves the next age a candidate.
    """
    log_silent, log_error = renewal.log_terms(problem, candidates)
    terms = saturating_exp(log_error) - price * np.exp(log_silent)
    for age in range(problem.max_age - 1, 0, -1):
        allowed = candidates[age].searchsorted(candidates[age - 1], side="right") - 1
        terms[age - 1] += problem.discount * np.minimum.accumulate(terms[age])[allowed]
    chosen = [np.inf]
    for row, slack, options in zip(terms, ties.TIE * price * np.exp(log_silent), candidates, strict=True):
        allowed = options.searchsorted(chosen[-1], side="right")
        chosen.append(options[ties.last_least(row[:allowed], slack[:allowed])])
    return np.array(chosen[1:])


def unbounded(problem: Problem, max_age: int | None = None, top: float | None = None) -> Problem:
    """The problem with continuous actions, thresholds up to ``top``, and optionally another ``max_age``.

    By default ``top`` is so high that the trigger's statistic practically never reaches it.
    """
    max_age = max_age or problem.max_age
    top = top or chi2.ceiling(max_age * derived(problem).dof)
    return dataclasses.replace(problem, continuous=True, max_age=max_age, max_threshold=top, spacing=top / 100)
