"""The stage cost and its mean given state and action. Each method takes plain numbers, or arrays of them."""

from typing import Any

import numpy as np

from etc_gym._model import Problem, chi2, derived, lattice_tables, log_silence, saturating_exp


class LatticeCosts:
    """Looks costs up in tables. A level is an index into the lattice."""

    def __init__(self, problem: Problem, batched: bool) -> None:
        tables = lattice_tables(problem)
        rewards = -derived(problem).floor - tables.error
        rewards[0] = -derived(problem).floor - problem.kappa
        self._width: Any = np.array(problem.n_thresholds) if batched else problem.n_thresholds
        self._reward = rewards.take if batched else rewards.item
        self._log_silent = tables.log_silent.take if batched else tables.log_silent.item

    def reward(self, age: Any, level: Any) -> Any:
        """Minus the stage cost of arriving at this age under this threshold."""
        return self._reward(age * self._width + level)

    def log_silent(self, age: Any, level: Any) -> Any:
        """log S_age, for 0 ≤ age ≤ M+1."""
        return self._log_silent(age * self._width + level)


class ContinuousCosts:
    """Computes costs as it goes. A level is the threshold itself."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def reward(self, age: Any, level: Any) -> Any:
        problem = self._problem
        _, log_error = log_silence(problem, np.minimum(np.maximum(age, 1), problem.max_age), level)
        return -derived(problem).floor - np.where(age == 0, problem.kappa, saturating_exp(log_error))

    def log_silent(self, age: Any, level: Any) -> Any:
        log_cdf = chi2.log_cdf(np.maximum(age, 1) * derived(self._problem).dof, level)
        return np.where(age == 0, 0.0, np.where(age > self._problem.max_age, -np.inf, log_cdf))


def expected_reward(costs: LatticeCosts | ContinuousCosts, age: Any, previous: Any, level: Any) -> Any:
    """Minus the mean stage cost of applying ``level`` in the state (age, previous)."""
    log_stay = chi2.log_ratio(costs.log_silent(age + 1, level), costs.log_silent(age, previous))
    return np.exp(log_stay) * costs.reward(age + 1, level) - np.expm1(log_stay) * costs.reward(age * 0, level)
