"""The stage cost without a channel, and its mean given the state and the action.

A step that sends costs tr P̄ + κ. The j-th silent step in a row, under the threshold u, costs tr P̄ + β(j, u)·T_j.
S_j(u) = F_{jq}(u) is the probability that a silence lasts j steps. ``docs/maths.md`` defines the symbols.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic

import numpy as np

from etc_gym._base import Array
from etc_gym._model import Problem, chi2, derived, lattice_errors, lattice_table, log_silence, saturating_exp
from etc_gym.envs._arithmetic import Arithmetic, X


class Costs(ABC, Generic[X]):
    """The rewards of a problem without a channel. Off the lattice, a ``level`` argument is the threshold itself."""

    threshold: Callable[[X], X]
    """The threshold that a level stands for."""
    _arithmetic: Arithmetic[X]

    @abstractmethod
    def reward(self, age: X, level: X) -> X:
        """Minus the stage cost of a step that applied ``level`` and ended at ``age``. Age 0 means that it sent."""

    @abstractmethod
    def _log_silent(self, age: X, level: X) -> Array:
        """log S_j(u) for j = ``age``, from 0 to M+1, and the threshold u of ``level``."""

    def expected_reward(self, age: X, ceiling: X, level: X) -> X:
        """Minus the mean stage cost of applying ``level`` (u) at ``age`` (t), under ``ceiling`` (δ).

        The sensor stays silent with probability S_{t+1}(u) / S_t(δ), and otherwise sends.
        """
        log_stay = chi2.log_ratio(self._log_silent(age + 1, level), self._log_silent(age, ceiling))
        silent_reward = self.reward(age + 1, level)
        sending_reward = self.reward(age * 0, level)
        mean = np.exp(log_stay) * silent_reward - np.expm1(log_stay) * sending_reward
        return self._arithmetic.from_numpy(mean)


class LatticeCosts(Costs[X]):
    """Reads the costs from tables of shape (M+2, N), by age and level."""

    def __init__(self, problem: Problem, arithmetic: Arithmetic[X]) -> None:
        rewards = -derived(problem).filter_error - lattice_errors(problem)
        rewards[0] = -derived(problem).filter_error - problem.kappa
        self._arithmetic = arithmetic
        self.threshold = arithmetic.lookup(problem.lattice)
        self._n_thresholds: X = arithmetic.constant(problem.n_thresholds)
        self._reward_at: Callable[[X], X] = arithmetic.lookup(rewards)
        self._log_silent_at: Callable[[X], X] = arithmetic.lookup(lattice_table(problem).log_silent)

    def reward(self, age: X, level: X) -> X:
        cell = age * self._n_thresholds
        cell += level
        return self._reward_at(cell)

    def _log_silent(self, age: X, level: X) -> Array:
        return np.asarray(self._log_silent_at(age * self._n_thresholds + level))


class ContinuousCosts(Costs[X]):
    """Computes the costs from the χ² distribution at each step, for any threshold."""

    def __init__(self, problem: Problem, arithmetic: Arithmetic[X]) -> None:
        self._problem = problem
        self._arithmetic = arithmetic
        self.threshold = _identity

    def reward(self, age: X, level: X) -> X:
        problem = self._problem
        _, log_error = log_silence(problem, np.minimum(np.maximum(age, 1), problem.max_age), level)
        return self._arithmetic.from_numpy(
            -derived(problem).filter_error - np.where(age == 0, problem.kappa, saturating_exp(log_error))
        )

    def _log_silent(self, age: X, level: X) -> Array:
        log_cdf = chi2.log_cdf(np.maximum(age, 1) * derived(self._problem).dof, level)
        return np.where(age == 0, 0.0, np.where(age > self._problem.max_age, -np.inf, log_cdf))


def _identity(level: X) -> X:
    return level
