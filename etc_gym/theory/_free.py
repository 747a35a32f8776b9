"""Beyond Assumption 3: schedules whose thresholds may rise.

The renewal formula holds for them too, with S_j the probability of j silent steps and

    E_j = Σ_{i≤j} tr(A^{j−i} W A^{j−i}′) · η_i · S_j,

where η_i is the variance of the i-th whitened innovation given the silence (see ``_silence``). Each η_i·S_j is the
probability of the same silence with two more degrees of freedom at step i. The other symbols are those of
``_oracle.renewal``.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtr

from etc_gym._base import Array, Floats, validation
from etc_gym._model import Problem, checked, chi2, derived, log_traces, saturating_exp
from etc_gym._oracle import continuous, renewal
from etc_gym._scoring import Evaluation, scored, solve
from etc_gym.theory import _running_sum

MAX_FREE_AGE = 200
_CANDIDATES = 240


@dataclass(frozen=True, eq=False)
class FreeSchedule(Evaluation):
    """The result of ``free_thresholds``: ``thresholds`` for ages 0 … M−1, and their exact ``Evaluation``."""

    thresholds: Floats


def evaluate_schedule(problem: Problem, thresholds: ArrayLike) -> Evaluation:
    """Score thresholds by age that may rise, and whose last repeats. The sensor still sends at age M.

    ``gap`` and ``score`` compare with the ordered optimum, so the gap can be negative and the score above 1.
    """
    refuse_channel(problem, "theory.evaluate_schedule")
    values = validation.by_age(validation.schedule(thresholds), problem.max_age)
    return scored(problem, _cycles(problem, values).figures(problem))


def free_thresholds(problem: Problem) -> FreeSchedule:
    """Search for the best schedule in any order, off the lattice and with no highest threshold.

    The result is a local optimum, and never costs more than the ordered optimum. It starts from that, and gives each
    age in turn the best of 240 thresholds until none moves.
    """
    refuse_channel(problem, "theory.free_thresholds")
    best = solve(problem).thresholds
    if problem.kappa > 0:
        trials = [best, solve(continuous.unbounded(problem)).thresholds]
        # Where each age's own best threshold falls with age, the ordering does not bind and there is nothing to gain.
        if not continuous.is_decoupled(problem):
            if problem.max_age > MAX_FREE_AGE:
                raise ValueError(f"the search for free thresholds takes max_age up to {MAX_FREE_AGE}; lower it")
            trials.append(_coordinate_descent(problem, trials[-1]))
        best = min(trials, key=lambda trial: float(_cycles(problem, trial).excess(problem)))
    else:
        best = np.zeros(problem.max_age)
    return FreeSchedule(**vars(evaluate_schedule(problem, best)), thresholds=best)


def refuse_channel(problem: Problem, what: str) -> None:
    """Raise if the problem has a channel. ``what`` names the caller in the message."""
    if checked(problem, what).channel is not None:
        raise ValueError(
            f"{what} is the paper's theory, in which every packet arrives, and this problem has a channel; "
            "leave the channel out, or use thresholds that do not rise"
        )


def _cycles(problem: Problem, thresholds: Floats) -> renewal.Cycles:
    """The course of a cycle under ``thresholds``, (M,), in any order."""
    thresholds = np.where(np.minimum.accumulate(thresholds) > 0, thresholds, 0.0)  # no silence outlasts a 0
    if (thresholds[1:] <= thresholds[:-1]).all():
        return renewal.cycles(problem, thresholds)
    # The closed form ignores the earlier thresholds, so it bounds S_j and E_j from above. Ages at which even the
    # bounds are negligible are left out of the quadrature.
    log_silent, log_error = renewal.log_terms(problem, thresholds)
    small = np.log(chi2.NEGLIGIBLE)
    matters = (log_silent > small) | (log_error > small + derived(problem).log_growth[0])
    n_ages = 1 + int(np.flatnonzero(matters).max(initial=0))
    grid = _running_sum.grid_for(thresholds[:n_ages], [derived(problem).dof] * n_ages)
    traces = saturating_exp(log_traces(problem.plant, n_ages, problem.weight))
    silent, error = np.zeros((2, problem.max_age))
    masses = None
    for age in range(n_ages):
        masses = _advance(grid, derived(problem).dof, masses) * grid.below(thresholds[age])[:, None]
        totals = np.maximum(masses.sum(axis=0), 0)
        silent[age] = min(totals[0], 1.0)
        error[age] = totals[1:] @ traces[age::-1]
    with np.errstate(divide="ignore"):
        return renewal.from_logs(np.log(silent), np.log(error))


def _advance(grid: _running_sum.Grid, dof: int, masses: Floats | None) -> Floats:
    """Add one step to the running sum: ``masses``, (nodes, j+1), becomes (nodes, j+2). ``None`` stands for j = 0.

    Column 0 is the sum's density, and column i is its density with two more degrees of freedom at step i.
    """
    if masses is None:
        return np.column_stack([grid.first(dof), grid.first(dof + 2)])
    return np.column_stack([grid.step(dof) @ masses, grid.step(dof + 2) @ masses[:, 0]])


def _coordinate_descent(problem: Problem, start: Floats) -> Floats:
    """Coordinate descent on Σ α^{j−1}(E_j − p·S_j), with p renewed after each sweep.

    As a function of one threshold, that sum is the integral, up to the threshold, of the density so far times the
    cost-to-go. So one cumulative sum finds the best candidate for that age.
    """
    dof = derived(problem).dof
    price = renewal.price(problem, float(_cycles(problem, start).excess(problem)))
    top = min(2 * continuous.unconstrained(problem, price).max(), chi2.ceiling(problem.max_age * dof))
    grid = _running_sum.Grid(top * np.linspace(0, 1, _CANDIDATES + 1) ** 1.5, order=4)
    n_ages = max(1, int((chdtr(np.arange(1, problem.max_age + 1) * dof, top) > 1e-12).sum()))
    traces = saturating_exp(log_traces(problem.plant, n_ages, problem.weight))
    weights = problem.discount ** np.arange(1, n_ages + 1)
    chosen = np.minimum(grid.edges.searchsorted(start[:n_ages]), _CANDIDATES)
    for _ in range(100):
        before = chosen.copy()
        masses = None
        silent, error = np.empty((2, n_ages))
        for age, to_go in enumerate(_costs_to_go(problem, grid, chosen, traces, price)):
            masses = _advance(grid, dof, masses)
            by_panel = (masses * to_go).sum(axis=1).reshape(-1, grid.order).sum(axis=1)
            costs = np.append(0, by_panel.cumsum())  # with the threshold at each edge
            if costs.min() < costs[chosen[age]] - 1e-12 * abs(costs.min()):
                chosen[age] = costs.argmin()
            masses *= grid.below(grid.edges[chosen[age]])[:, None]
            silent[age] = masses[:, 0].sum()
            error[age] = masses[:, 1:].sum(axis=0) @ traces[age::-1]
        price = (problem.kappa + weights @ error) / (1 + weights @ silent)
        if (chosen == before).all():
            break
    return validation.by_age(grid.edges[chosen], problem.max_age)


def _costs_to_go(
    problem: Problem, grid: _running_sum.Grid, chosen: Array, traces: Floats, price: float
) -> list[Floats]:
    """For each age, the cost-to-go of a unit of silent mass: (nodes, age+2), laid out like ``_advance``'s result.

    ``chosen`` holds each age's threshold as an index into the grid's edges, and ``traces[i]`` is tr ΓAⁱWAⁱ′.
    """
    result: list[Floats] = []
    for age in reversed(range(len(chosen))):
        costs = np.tile(np.append(-price, traces[age::-1]), (len(grid), 1))
        if result:
            later = problem.discount * result[-1] * grid.below(grid.edges[chosen[age + 1]])[:, None]
            costs += grid.step(derived(problem).dof).T @ later[:, :-1]
            costs[:, 0] += later[:, -1] @ grid.step(derived(problem).dof + 2)
        result.append(costs)
    return result[::-1]
