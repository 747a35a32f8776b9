"""One step of the model, from the action to the reward, for one environment or for a batch."""

from collections.abc import Callable
from typing import Generic, Protocol

import numpy as np

from etc_gym._base import Array, Keywords, validation
from etc_gym._model import REWARDS, Problem, channel_terms, derived, on_lattice
from etc_gym.envs._arithmetic import Arithmetic, X
from etc_gym.envs._channel_costs import ChannelCosts
from etc_gym.envs._costs import ContinuousCosts, Costs, LatticeCosts
from etc_gym.envs._moves import Moves


def info_at_reset(problem: Problem) -> Keywords:
    """The keys that a step gives, for recorders that need them all alike. Nothing has happened yet, so all are 0."""
    info: Keywords = {"sent": False, "threshold": 0.0, "squared_error": 0.0}
    return info if problem.channel is None else info | {"delivered": False}


class Errors(Protocol[X]):
    """The simulated plant, filter and remote estimator."""

    def next_energy(self) -> X:
        """Move the plant and the filter on, and return ‖ε‖²."""

    def squared_error(self, kept: X) -> X:
        """Move the remote estimator on, given 1 where no packet came and 0 where one did."""


class Link(Generic[X]):
    """The state between sensor and remote estimator.

    A level stands for a threshold: it is an index on the lattice, and the threshold itself off it. While a packet
    waits, the ceiling is the level −1, whose threshold of 0 keeps the packet due whatever the action.

    Attributes:
        age: τ⁺.
        ceiling: the highest level that the ordering allows next.
        shown: the δ of the observation.
        statistic: the cumulative ‖ε‖² that the last step compared with its threshold.
        channel: the simulated channel, if there is one.
    """

    def __init__(self, problem: Problem, reward: str, errors: Errors[X], do: Arithmetic[X], zero: X) -> None:
        if reward not in REWARDS:
            raise validation.unknown("reward", reward, REWARDS)
        self._reward, self._continuous = reward, not on_lattice(problem)
        self._kappa, self._highest = problem.kappa, derived(problem).top_threshold
        self._errors: Errors[X] = errors
        self._do: Arithmetic[X] = do
        self.channel: Moves[X] | None = None
        if problem.channel is None:
            self._costs: Costs[X] = ContinuousCosts(problem, do) if problem.continuous else LatticeCosts(problem, do)
            self._threshold: Callable[[X], X] = self._costs.threshold
        else:
            self.channel = Moves(channel_terms(problem), do, zero)
            self._channel_costs: ChannelCosts[X] = ChannelCosts(problem, reward, do)
            self._threshold = self._channel_costs.threshold
        self._zero: X = zero
        self._one: X = do.constant(1)
        self._max_age: X = do.constant(problem.max_age)
        self._top: X = do.constant(self._highest if self._continuous else problem.n_thresholds - 1)
        self._count: X = do.constant(problem.n_thresholds)
        self.restart()

    def restart(self) -> None:
        """Put every copy just after a delivery."""
        zero = self._zero
        self.age: X = zero
        self.ceiling: X = zero + self._top
        self.shown: X = zero + self._highest
        self.statistic: X = zero + 0.0
        self._carried: X = zero + 0.0

    def restart_some(self: "Link[Array]", mask: Array) -> None:
        """Put the copies in ``mask`` just after a delivery."""
        self.age, self._carried = self.age * ~mask, self._carried * ~mask
        self.ceiling = np.where(mask, self._top, self.ceiling)
        self.shown = np.where(mask, self._highest, self.shown)

    def step(self, level: X) -> tuple[X, X, X, X, X]:
        """Returns the reward, whether a packet was sent and delivered, the threshold as applied, and the error."""
        do, channel, age, ceiling = self._do, self.channel, self.age, self.ceiling

        # 1. Within a silence the threshold may not rise.
        level = do.minimum(level, ceiling)
        threshold = self._threshold(level)

        # 2. The plant moves, the sensor filters, and the innovation joins the statistic.
        statistic = self._errors.next_energy()
        statistic += self._carried
        self.statistic = statistic

        # 3. A packet falls due if the statistic reaches the threshold, or at age M.
        due = statistic >= threshold
        due |= age == self._max_age
        whole_due, whole, real = do.split(due)
        self.age = age + self._one
        self.age *= whole
        self._carried = statistic * real

        if channel is None:
            # 4. It is sent and arrives. The observation is then (0, u), or (0, Nζ) off the lattice, or else (τ⁺+1, u).
            self.ceiling = do.maximum(level, whole_due * self._top)
            self.shown = self.ceiling if self._continuous else threshold

            # 5. The reward is minus the cost.
            squared_error = self._errors.squared_error(real)
            if self._reward == "stage":
                reward = self._costs.reward(self.age, level)
            elif self._reward == "realized":
                reward = -self._kappa * due - squared_error
            else:
                reward = self._costs.expected_reward(age, ceiling, level)
            return reward, due, due, threshold, squared_error

        # 4. It is sent unless the channel is blocked, and may be lost. The channel moves. The observation is (0, Nζ)
        # after a delivery, (0, 0) while the packet waits, or else (τ⁺+1, u).
        costs, state = self._channel_costs, channel.state
        sent, delivered = channel.transmit(whole_due)
        whole_delivered, kept = do.opposite(delivered)
        self.ceiling = level * whole
        self.ceiling += whole_delivered * self._count
        self.ceiling -= whole_due
        self.shown = self._threshold(self.ceiling)

        # 5. The reward is minus the cost.
        squared_error = self._errors.squared_error(kept)
        if self._reward == "stage":
            reward = costs.reward(age, ceiling, level, state, whole_due, kept - real)
        elif self._reward == "realized":
            reward = -costs.fee(state) * due - squared_error
        else:
            reward = costs.expected_reward(age, ceiling, level, state)
        return reward, sent, delivered, threshold, squared_error
