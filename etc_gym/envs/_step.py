"""One step of the model, from the action to the reward, for one environment or for a batch of sensors.

A sensor runs a Kalman filter, and sends its estimate in packets to a remote estimator. A *silence* is a run of steps in
which it has nothing to send. The agent observes (τ⁺, δ): the age of the silence, and the threshold last applied.

The sensor adds up its squared whitened innovations ‖ε‖² into a statistic. A packet falls *due* when the statistic
reaches the threshold u that the agent chose, or after M = ``max_age`` silent steps. Without a channel, a due packet is
sent and delivered at once. On a channel it may be blocked or lost, and then it *waits*: it is due at every step until
it is delivered.

A *level* is the index of a threshold on the lattice ζ, 2ζ, …, Nζ, so level l has the threshold (l+1)·ζ. Continuous
actions without a channel use no lattice, and there the variables that hold a level hold the threshold itself.

A value of type ``X`` is a Python number for one environment, an array of shape (copies,) for a batch, and one of shape
(copies, sensors) for networks. So that the same code serves all, it selects by multiplying with a 0/1 indicator, and
never branches on such a value.
"""

from collections.abc import Callable
from typing import Generic, Protocol

import numpy as np

from etc_gym._base import Array, Keywords, validation
from etc_gym._model import REWARDS, Problem, derived, on_lattice
from etc_gym.envs._arithmetic import Arithmetic, X
from etc_gym.envs._channel_costs import ChannelCosts
from etc_gym.envs._costs import ContinuousCosts, Costs, LatticeCosts
from etc_gym.envs._kinds import Kinds
from etc_gym.envs._moves import SimulatedChannel


def info_at_reset(problem: Problem) -> Keywords:
    """The ``info`` of a reset. It has a step's keys, as some recorders require, and every value is 0."""
    info: Keywords = {"sent": False, "threshold": 0.0, "squared_error": 0.0}
    return info if problem.channel is None else info | {"delivered": False}


class Errors(Protocol[X]):
    """The simulated plant, filter and remote estimator. A step calls each method once, in this order."""

    def advance_sensor(self) -> X:
        """Advance the plant and the sensor's filter, and return the squared whitened innovation ‖ε‖²."""

    def advance_estimator(self, undelivered: X) -> X:
        """Advance the remote estimator, and return its squared error ‖x − x̂‖², weighted if the problem has a weight.

        Args:
            undelivered: 0.0 where a packet arrived in this step, and 1.0 where none did.
        """


class Simulator(Generic[X]):
    """The state of the sensor's trigger, and the rules that advance it.

    Args:
        kinds: each sensor's plant, price κ of a transmission, lattice and channel.
        reward: ``"stage"``, ``"realized"`` or ``"expected"``.
        errors: simulates the estimation errors.

    Attributes:
        age: τ⁺, the steps since a packet was last due.
        ceiling: the highest level that the next step may apply. While a packet waits it is −1, whose threshold of 0
            keeps the packet due whatever the action.
        observed_threshold: δ, the threshold in the observation.
        statistic: the sum of ‖ε‖² that the last step compared with its threshold.
        channel: the simulated channel, or ``None``.
    """

    def __init__(self, kinds: Kinds[X], reward: str, errors: Errors[X]) -> None:
        if reward not in REWARDS:
            raise validation.unknown("reward", reward, REWARDS)
        problem = kinds.problems[0]  # for what all the kinds share, and there is only one without a channel
        arithmetic = kinds.arithmetic
        self._reward_kind = reward
        self._off_lattice = not on_lattice(problem)
        self._kappa = problem.kappa
        self._top_threshold: X = kinds.constant([derived(each).top_threshold for each in kinds.problems])
        self._errors: Errors[X] = errors
        self._arithmetic: Arithmetic[X] = arithmetic
        self.channel: SimulatedChannel[X] | None = None
        if problem.channel is None:
            self._costs: Costs[X] = (
                ContinuousCosts(problem, arithmetic) if self._off_lattice else LatticeCosts(problem, arithmetic)
            )
            self._threshold_of: Callable[[X], X] = self._costs.threshold
        else:
            self.channel = SimulatedChannel(kinds)
            self._channel_costs: ChannelCosts[X] = ChannelCosts(kinds, reward)
            self._threshold_of = self._channel_costs.threshold
        self._zero: X = kinds.index * 0
        self._one: X = arithmetic.constant(1)
        self._max_age: X = kinds.constant([each.max_age for each in kinds.problems])
        self._top_level: X = self._top_threshold if self._off_lattice else arithmetic.constant(problem.n_thresholds - 1)
        self._n_thresholds: X = arithmetic.constant(problem.n_thresholds)
        self.restart()

    def restart(self) -> None:
        """Put every copy in the state that follows a delivery: age 0, with every threshold allowed."""
        zero = self._zero
        self.age: X = zero
        self.ceiling: X = zero + self._top_level
        self.observed_threshold: X = zero + self._top_threshold
        self.statistic: X = zero + 0.0
        self._running_sum: X = zero + 0.0
        """The sum of ‖ε‖² that the next step adds to: ``statistic``, or 0 if a packet was due."""

    def restart_some(self: "Simulator[Array]", mask: Array) -> None:
        """Restart only the sensors where ``mask``, a boolean array that broadcasts with them, is true."""
        self.age = self.age * ~mask
        self.ceiling = np.where(mask, self._top_level, self.ceiling)
        self.observed_threshold = np.where(mask, self._top_threshold, self.observed_threshold)
        self._running_sum = self._running_sum * ~mask

    def chance_of_sending(self, level: X) -> X:
        """The probability that the next step transmits, given ``level``. It needs a channel and the expected reward."""
        assert self.channel is not None
        level = self._arithmetic.minimum(level, self.ceiling)
        return self._channel_costs.chance_of_sending(self.age, self.ceiling, level, self.channel.state)

    def step(self, level: X) -> tuple[X, X, X, X, X]:
        """Advance by one step, given the level that the action names.

        Returns:
            The reward, whether a packet was sent, whether it was delivered, the threshold u that was applied, and the
            remote estimator's squared error.
        """
        arithmetic = self._arithmetic
        channel = self.channel
        previous_age = self.age
        previous_ceiling = self.ceiling

        # 1. Within a silence the threshold may not rise.
        level = arithmetic.minimum(level, previous_ceiling)
        threshold = self._threshold_of(level)

        # 2. The plant moves, the sensor filters, and ‖ε‖² is added to the statistic.
        statistic = self._errors.advance_sensor()
        statistic += self._running_sum
        self.statistic = statistic

        # 3. A packet falls due if the statistic reaches the threshold, or at age M. The age and the sum then restart.
        is_due = statistic >= threshold
        is_due |= previous_age == self._max_age
        # Indicators: (1, 0, 0.0) where a packet is due, and (0, 1, 1.0) where the sensor stays silent.
        due, silent, silent_float = arithmetic.three_indicators(is_due)
        self.age = previous_age + self._one
        self.age *= silent
        self._running_sum = statistic * silent_float

        if channel is None:
            # 4. A due packet is sent and delivered, which lifts the ceiling to the top level. The observation is then
            # (0, u), or (0, Nζ) off the lattice. After a silent step it is (τ⁺+1, u).
            self.ceiling = arithmetic.maximum(level, due * self._top_level)
            self.observed_threshold = self.ceiling if self._off_lattice else threshold
            squared_error = self._errors.advance_estimator(silent_float)

            # 5. The reward is minus the cost.
            if self._reward_kind == "stage":
                reward = self._costs.reward(self.age, level)
            elif self._reward_kind == "realized":
                reward = -self._kappa * is_due - squared_error
            else:
                reward = self._costs.expected_reward(previous_age, previous_ceiling, level)
            return reward, is_due, is_due, threshold, squared_error

        # 4. On a channel, a due packet is sent unless the channel is blocked, and may be lost. The channel then moves.
        previous_channel_state = channel.state
        is_sent, is_delivered = channel.transmit(due)
        delivered, undelivered_float = arithmetic.two_indicators(is_delivered)
        squared_error = self._errors.advance_estimator(undelivered_float)
        # The sum below is taken in place, for speed. It gives:
        #     outcome      ceiling    observation
        #     silent       level      (τ⁺+1, u)
        #     delivered    N − 1      (0, Nζ)
        #     waiting      −1         (0, 0)
        self.ceiling = level * silent
        self.ceiling += delivered * self._n_thresholds
        self.ceiling -= due
        self.observed_threshold = self._threshold_of(self.ceiling)

        # 5. The reward is minus the cost. The fee is what a due packet costs in that state of the channel.
        costs = self._channel_costs
        if self._reward_kind == "stage":
            failed = undelivered_float - silent_float  # 1.0 where a due packet was blocked or lost
            reward = costs.reward(previous_age, previous_ceiling, level, previous_channel_state, due, failed)
        elif self._reward_kind == "realized":
            reward = -costs.fee(previous_channel_state) * is_due - squared_error
        else:
            reward = costs.expected_reward(previous_age, previous_ceiling, level, previous_channel_state)
        return reward, is_sent, is_delivered, threshold, squared_error
