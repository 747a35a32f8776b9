"""The simple policies that the optimum is measured against."""

import numpy as np

from etc_gym._base import Floats
from etc_gym._model import Problem, derived
from etc_gym._oracle import continuous, renewal

_TIE = 1e-9


def best_fixed(problem: Problem) -> tuple[float, renewal.Figures]:
    """The best threshold that stays the same at every age, within the problem's action space."""
    grid = problem.lattice
    if problem.continuous:
        grid = np.unique(np.concatenate([[0.0], grid, derived(problem).top * np.geomspace(1e-12, 1, 600)]))
    for _ in range(12 if problem.continuous else 1):
        index = int(renewal.cycles(problem, grid[None]).excess(problem).argmin())
        threshold = float(grid[index])
        below, above = grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)]
        grid = np.unique(np.concatenate([np.linspace(below, threshold, 6), np.linspace(threshold, above, 6)]))
    return threshold, renewal.cycles(problem, np.array([threshold])).figures(problem)


def periodic_schedule(problem: Problem, period: int) -> Floats:
    """Thresholds that send every ``period`` steps, whatever the measurements."""
    return np.where(np.arange(1, problem.max_age + 1) < period, np.inf, 0.0)


def best_periodic(problem: Problem) -> tuple[int, renewal.Figures]:
    """The best period, from 1 to M+1."""
    never = renewal.cycles(problem, np.array([np.inf]))
    weights = problem.discount ** np.arange(problem.max_age + 1)
    errors = np.append(0, np.cumsum(weights * never.error)[:-1])
    period = int(((errors + weights * problem.kappa) / np.cumsum(weights)).argmin()) + 1
    return period, renewal.cycles(problem, periodic_schedule(problem, period)).figures(problem)


def fixed_is_optimal(problem: Problem, fixed_cost: float, optimal_cost: float) -> bool:
    """Whether a schedule has nothing to gain over a fixed threshold.

    Where T_j / j never grows, as for a stable scalar plant or a random walk, the continuous optimum is flat. A
    lattice schedule can then lead by rounding one threshold both ways, which is nothing to score an agent on.
    """
    flat = (np.diff(continuous.log_error_per_step(problem)) < 1e-12).all()
    return bool(flat) or fixed_cost - optimal_cost <= _TIE * optimal_cost
