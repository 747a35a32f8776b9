"""The stage cost and its mean given state and action, from tables on the lattice and from χ² off it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic

import numpy as np

from etc_gym._base import Array
from etc_gym._model import Problem, chi2, derived, lattice_errors, lattice_table, log_silence, saturating_exp
from etc_gym.envs._arithmetic import Arithmetic, X


class Costs(ABC, Generic[X]):
    threshold: Callable[[X], X]
    """The threshold that a level stands for."""
    _do: Arithmetic[X]

    @abstractmethod
    def reward(self, age: X, level: X) -> X:
        """Minus the stage cost of arriving at this age under this threshold."""

    @abstractmethod
    def _log_silent(self, age: X, level: X) -> Array:
        """log S_age, for 0 ≤ age ≤ M+1."""

    def expected_reward(self, age: X, previous: X, level: X) -> X:
        """Minus the mean stage cost of applying ``level`` in the state (age, previous)."""
        log_stay = chi2.log_ratio(self._log_silent(age + 1, level), self._log_silent(age, previous))
        mean = np.exp(log_stay) * self.reward(age + 1, level) - np.expm1(log_stay) * self.reward(age * 0, level)
        return self._do.result(mean)


class LatticeCosts(Costs[X]):
    def __init__(self, problem: Problem, do: Arithmetic[X]) -> None:
        rewards = -derived(problem).filter_error - lattice_errors(problem)
        rewards[0] = -derived(problem).filter_error - problem.kappa
        self._do, self.threshold = do, do.lookup(problem.lattice)
        self._width: X = do.constant(problem.n_thresholds)
        self._reward_at: Callable[[X], X] = do.lookup(rewards)
        self._log_silent_at: Callable[[X], X] = do.lookup(lattice_table(problem).log_silent)

    def reward(self, age: X, level: X) -> X:
        cell = age * self._width
        cell += level
        return self._reward_at(cell)

    def _log_silent(self, age: X, level: X) -> Array:
        return np.asarray(self._log_silent_at(age * self._width + level))


class ContinuousCosts(Costs[X]):
    def __init__(self, problem: Problem, do: Arithmetic[X]) -> None:
        self._problem, self._do, self.threshold = problem, do, _itself

    def reward(self, age: X, level: X) -> X:
        problem = self._problem
        _, log_error = log_silence(problem, np.minimum(np.maximum(age, 1), problem.max_age), level)
        return self._do.result(
            -derived(problem).filter_error - np.where(age == 0, problem.kappa, saturating_exp(log_error))
        )

    def _log_silent(self, age: X, level: X) -> Array:
        log_cdf = chi2.log_cdf(np.maximum(age, 1) * derived(self._problem).dof, level)
        return np.where(age == 0, 0.0, np.where(age > self._problem.max_age, -np.inf, log_cdf))


def _itself(level: X) -> X:
    return level
