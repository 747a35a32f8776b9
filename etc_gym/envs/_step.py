"""One step of the model, from the action to the reward, for one environment or for a batch."""

from typing import Generic, Protocol

import numpy as np

from etc_gym._base import Array, validation
from etc_gym._model import REWARDS, Problem, derived
from etc_gym.envs._arithmetic import Arithmetic, X
from etc_gym.envs._costs import ContinuousCosts, Costs, LatticeCosts


class Errors(Protocol[X]):
    """The simulated plant, filter and remote estimator."""

    def next_energy(self) -> X:
        """Move the plant and the filter on, and return ‖ε‖²."""

    def squared_error(self, lag: X, kept: X) -> X:
        """Move the remote estimator on, given the steps since its last packet, and 1 where none came."""


class Link(Generic[X]):
    """The state between sensor and remote estimator.

    A level stands for a threshold: it is an index on the lattice, and the threshold itself off it.

    Attributes:
        age: τ⁺.
        ceiling: the highest level that the ordering allows next.
        shown: the δ of the observation.
        statistic: the cumulative ‖ε‖² that the last step compared with its threshold.
    """

    def __init__(self, problem: Problem, reward: str, errors: Errors[X], do: Arithmetic[X], zero: X) -> None:
        if reward not in REWARDS:
            raise validation.unknown("reward", reward, REWARDS)
        self._problem, self._reward, self._continuous = problem, reward, problem.continuous
        self._kappa, self._highest = problem.kappa, derived(problem).top
        self._errors: Errors[X] = errors
        self._do: Arithmetic[X] = do
        self._costs: Costs[X] = ContinuousCosts(problem, do) if problem.continuous else LatticeCosts(problem, do)
        self._zero: X = zero
        self._one: X = do.constant(1)
        self._max_age: X = do.constant(problem.max_age)
        self._top: X = do.constant(self._highest if problem.continuous else problem.n_thresholds - 1)
        self.restart()

    def restart(self) -> None:
        """Put every copy just after a transmission."""
        zero = self._zero
        self.age: X = zero
        self.ceiling: X = zero + self._top
        self.shown: X = zero + self._highest
        self.statistic: X = zero + 0.0
        self._carried: X = zero + 0.0

    def restart_some(self: "Link[Array]", mask: Array) -> None:
        """Put the copies in ``mask`` just after a transmission."""
        self.age, self._carried = self.age * ~mask, self._carried * ~mask
        self.ceiling = np.where(mask, self._top, self.ceiling)
        self.shown = np.where(mask, self._highest, self.shown)

    def step(self, level: X) -> tuple[X, X, X, X]:
        """Returns the reward, whether the sensor sent, the threshold as applied, and ‖x − x̂‖²."""
        do, costs, age, ceiling = self._do, self._costs, self.age, self.ceiling

        # 1. Within a silence the threshold may not rise.
        level = do.minimum(level, ceiling)
        threshold = costs.threshold(level)

        # 2. The plant moves, the sensor filters, and the innovation joins the statistic.
        self.statistic = statistic = self._carried + self._errors.next_energy()

        # 3. The sensor sends if the statistic exceeds the threshold, or at age M. A channel would come in here, between
        # a packet that falls due and one that is sent or arrives.
        sent = statistic > threshold
        sent |= age == self._max_age

        # 4. The next observation is (τ⁺+1, u) after silence, and after sending (0, u), or (0, Nζ) off the lattice.
        whole, real = do.unless(sent)
        self.age = (age + self._one) * whole
        self._carried = statistic * real
        self.ceiling = do.maximum(level, (self._one - whole) * self._top)
        self.shown = self.ceiling if self._continuous else threshold

        # 5. The reward is minus the cost.
        squared_error = self._errors.squared_error(self.age, real)
        if self._reward == "stage":
            reward = costs.reward(self.age, level)
        elif self._reward == "realized":
            reward = -self._kappa * sent - squared_error
        else:
            reward = costs.expected_reward(age, ceiling, level)
        return reward, sent, threshold, squared_error
