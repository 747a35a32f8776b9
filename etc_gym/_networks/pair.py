"""The exact optimum of two sensors on perfect links, by relative value iteration on their joint state.

Given their actions the two sensors move independently, so with V as a matrix over their two states,

    Q = cost_1 + cost_2 + 2c·p_1·p_2 + P_1·V·P_2′.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

from etc_gym import mdp
from etc_gym._base import Floats, Ints, limits
from etc_gym._model import Network, Problem, channel_terms, network_spaces, row_problems, sensor_kinds

_MAX_SWEEPS = 2_000
_TOLERANCE = 1e-10
_STEP = 0.8
"""A sweep moves the values by this share of the change. A whole step would not converge while sensors take turns."""


@dataclass(frozen=True, eq=False)
class JointOptimum:
    """The optimal cost per sensor and step, and the two optimal levels (states, states, 2) by the sensors' states."""

    cost: float
    levels: Ints
    n_thresholds: int

    def __call__(self, states: network_spaces.SensorStates) -> Ints:
        """The levels (k, 2) for a batch of k pairs, from their sensors' states (k, 2)."""
        indices = np.where(states.ages > 0, (states.ages - 1) * self.n_thresholds + states.levels + 1, 0)
        return np.asarray(self.levels[indices[:, 0], indices[:, 1]])


class _Sensor(NamedTuple):
    """One sensor's MDP, with a row for each state and action. State 0 follows a delivery, and the rest are (τ⁺, δ)."""

    first_rows: Ints
    """Where the rows of each state begin, and last the number of rows."""
    actions: Ints
    costs: Floats
    sends: Floats
    moves: scipy.sparse.csr_array


@lru_cache(maxsize=4)
def optimum(network: Network) -> JointOptimum | None:
    """It is ``None`` for any other network, past the limit on size, or if the iteration does not converge."""
    if network.n_sensors != 2:
        return None
    problems = [row_problems(network)[kind] for kind in sensor_kinds(network)]
    is_perfect = all(channel_terms(problem).channel.delivery.tolist() == [1] for problem in problems)
    if not is_perfect or _n_rows(problems[0]) * _n_rows(problems[1]) > limits.MAX_JOINT_PAIRS:
        return None

    first, second = map(_sensor, problems)
    costs = first.costs[:, None] + second.costs + 2 * network.contention * np.outer(first.sends, second.sends)
    values = np.zeros((first.moves.shape[1], second.moves.shape[1]))
    for _ in range(_MAX_SWEEPS):
        q_values = first.moves @ (second.moves @ values.T).T
        q_values += costs
        best_of_second = np.minimum.reduceat(q_values, second.first_rows[:-1], axis=1)
        change = np.minimum.reduceat(best_of_second, first.first_rows[:-1], axis=0) - values
        # The optimal cost, and that of the greedy policy, lie between the least and the largest change.
        if np.ptp(change) <= _TOLERANCE * change.max():
            return JointOptimum(float(change.min()) / 2, _greedy(q_values, first, second), network.n_thresholds)
        values += _STEP * (change - change[0, 0])
    return None


def _n_rows(problem: Problem) -> int:
    count = problem.n_thresholds
    return 2 * count + (problem.max_age - 1) * count * (count + 1) // 2


def _sensor(problem: Problem) -> _Sensor:
    model = mdp.export(problem)
    count = problem.n_thresholds
    states = np.arange(count - 1, (problem.max_age + 1) * count)  # those that a sensor can reach
    is_forced = model.states >= problem.max_age * count  # at age M one action stands for all
    (rows,) = (np.isin(model.states, states) & ~(is_forced & (model.actions > 0))).nonzero()
    moves = model.transitions[rows][:, states]
    first_rows = np.append(model.states[rows].searchsorted(states), len(rows))
    return _Sensor(first_rows, model.actions[rows], model.costs[rows], moves[:, [0]].toarray().ravel(), moves)


def _greedy(q_values: Floats, first: _Sensor, second: _Sensor) -> Ints:
    """The best pair of levels in each joint state, from Q by the two sensors' rows."""
    levels = np.empty((first.moves.shape[1], second.moves.shape[1], 2), np.intp)
    for one, other in np.ndindex(levels.shape[:2]):
        rows = slice(*first.first_rows[one : one + 2])
        columns = slice(*second.first_rows[other : other + 2])
        row, column = np.unravel_index(q_values[rows, columns].argmin(), q_values[rows, columns].shape)
        levels[one, other] = first.actions[rows][row], second.actions[columns][column]
    return levels
