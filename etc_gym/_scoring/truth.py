"""The exact value functions of any policy, against which a learned critic can be measured.

The oracle works with relative costs: a state's cost less that of the start state. Agents work with returns. The two are
related by V(s) = −(offset + relative cost of s), with one offset for all states.
"""

import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._adapters import PolicyAdapter, check_action_kind, critics, detached
from etc_gym._base import Array, Floats, Ints, validation
from etc_gym._model import Problem, derived, hidden_error, is_hidden, on_lattice, spaces, with_agents_discount
from etc_gym._oracle import ContinuousValues, LatticeValues
from etc_gym._scoring import tables
from etc_gym._scoring.solution import solve
from etc_gym._tasks import as_problem


@dataclass(frozen=True)
class CriticError:
    """The mean and the root mean square of critic − V^π, in reward units, weighted by the occupancy."""

    bias: float
    rmse: float


class _VisitedStates(NamedTuple):
    """The s states that a policy visits in the long run. Each array is (s,), and ``ceilings`` holds δ."""

    ages: Ints
    channel_states: Ints
    ceilings: Floats
    shares: Floats
    relative_costs: Floats


class TrueValues:
    """The result of ``true_values``. Values are returns, so negative, with no time limit.

    Attributes:
        gamma: the discount. At 1 the values are differential, with mean 0 under the occupancy.
    """

    def __init__(self, problem: Problem, policy: tables.Policy | None, gamma: float, env: object) -> None:
        discounted = with_agents_discount(problem, gamma)
        if policy is None:
            policy = tables.adapted(problem, solve(discounted).policy)
        self.gamma = gamma
        self._problem = problem
        self._policy = policy
        self._env = env
        self._values: LatticeValues | ContinuousValues
        if on_lattice(problem):
            self._values = LatticeValues(discounted, problem, *tables.tabulated(problem, policy))
        else:
            function = policy if isinstance(policy, PolicyAdapter) else None
            self._values = ContinuousValues(discounted, tables.first_silence(problem, policy), function)

    def v(self, observations: ArrayLike) -> Floats:
        """V^π for a batch of raw observations (k, 2+F), or for one."""
        return self._returns(observations, None)

    def q(self, observations: ArrayLike, actions: ArrayLike) -> Floats:
        """Q^π for a batch of raw observations and the actions taken in them, as from a replay buffer."""
        actions = detached(actions)
        check_action_kind(self._problem, np.asarray(actions), "q was given")
        return self._returns(observations, actions)

    @cached_property
    def observations(self) -> Array:
        """The states that the policy visits in the long run: (s, 2+F)."""
        ages, states, ceilings, *_ = self._visited
        return spaces.observations(self._problem, ages, ceilings, states)

    @cached_property
    def occupancy(self) -> Floats:
        """The long-run share of the steps spent in each of ``observations``: (s,), summing to 1."""
        return self._visited.shares.copy()

    def error(self, critic: object, *, raw: bool | None = None) -> CriticError:
        """Compare a critic with V^π on those states.

        Args:
            critic: a function from raw observations to k values, or a Stable-Baselines3 model: PPO's value or, at this
                policy's action, DQN's Q, the first Q of TD3 or SAC, or the mean quantile of QR-DQN or TQC. The entropy
                bonus in SAC's and TQC's stays in, and counts as bias. A scaling of the rewards is undone.
            raw: for a function, where ``env`` scales anything. ``True`` if it works in raw observations and rewards,
                and ``False`` if it learned behind ``env``.
        """
        shares = self._visited.shares
        errors = self._estimates(critic, raw) + self._visited.relative_costs + self._offset
        return CriticError(float(shares @ errors), float(np.sqrt(shares @ errors**2)))

    def _estimates(self, critic: object, raw: bool | None) -> Floats:
        """The critic's values in the visited states, in raw reward units: (s,)."""
        problem = self._problem
        observations = self.observations.copy()
        if not hasattr(critic, "predict"):
            return critics.of_function(problem, critic, self._env, raw, self.gamma, observations)
        model, env = critics.model_and_env(critic, getattr(self._policy, "owner", None), self._env)
        return critics.of_model(problem, model, env, self.gamma, observations, self._actions())

    def _actions(self) -> Array:
        """What the policy does in the visited states, in the action space or as probabilities."""
        problem = self._problem
        values = self._values
        ages = self._visited.ages
        if isinstance(values, ContinuousValues):
            if tables.is_schedule(self._policy):
                return spaces.box_actions(problem, validation.by_age(values.schedule, len(ages)))
            return tables.ask(problem, self._policy, self.observations.copy()).reshape(-1, 1).clip(-1, 1)
        if tables.is_schedule(self._policy):
            levels = np.rint(np.clip(values.grid[values.table[ages, 0, 0]] / problem.spacing, 1, problem.n_thresholds))
            return spaces.actions_of(problem, levels.astype(int) - 1)
        answer = tables.ask(problem, self._policy, self.observations.copy())
        if answer.size > len(ages):
            return answer
        return answer.reshape(-1, 1).clip(-1, 1) if problem.continuous else answer.ravel().astype(int)

    @cached_property
    def _visited(self) -> _VisitedStates:
        values = self._values
        if isinstance(values, ContinuousValues):
            ages, ceilings, shares = values.occupancy()
            return _VisitedStates(ages, np.zeros_like(ages), ceilings, shares, values.relative(ages, ceilings))
        ages, states, levels, shares = values.occupancy
        ceilings = np.append(values.grid, 0)[levels]  # a waiting state has the level −1, and shows δ = 0
        return _VisitedStates(ages, states, ceilings, shares, values.v(ages, states, levels))

    @cached_property
    def _offset(self) -> float:
        """The start state's cost. At gamma = 1, the constant that gives the values mean 0 under the occupancy."""
        if self.gamma < 1:
            return (derived(self._problem).filter_error + self._values.excess) / (1 - self.gamma)
        return -float(self._visited.shares @ self._visited.relative_costs)

    def _returns(self, observations: ArrayLike, actions: object) -> Floats:
        """Q^π, or V^π if ``actions`` is ``None``, in the shape of ``observations`` less its last axis."""
        problem = self._problem
        values = self._values
        batch = np.asarray(detached(observations))
        # This call only validates. An infinite δ is let through, since a schedule may have one.
        spaces.states(problem, np.nan_to_num(batch, nan=np.nan, posinf=1e38) if batch.dtype.kind == "f" else batch)
        shape = batch.shape[:-1]
        batch = batch.reshape(-1, batch.shape[-1]).astype(float)
        ages, ceilings = batch[:, 0], batch[:, 1]
        if not len(batch):
            return np.empty(shape)
        if actions is not None and np.shape(actions) in (shape, (*shape, 1)):  # type: ignore[call-overload]
            actions = np.ravel(actions)  # type: ignore[call-overload]
        _refuse_non_states(
            batch, (ages != np.rint(ages)) | (ages < 0) | (ages > problem.max_age) | ((ages > 0) & (ceilings <= 0))
        )
        ages = ages.astype(np.intp)
        if isinstance(values, ContinuousValues):
            top = derived(problem).top_threshold
            _refuse_non_states(batch, (ceilings < 0) | (ceilings > max(top, values.schedule[0]) * (1 + 1e-6)))
            first = None if actions is None else spaces.continuous_thresholds(actions, len(batch), top)
            relative = values.relative(ages, ceilings, first)
        else:
            states = spaces.channel_states(problem, batch)
            levels = self._levels(batch, values.grid)
            if actions is None:
                relative = values.v(ages, states, levels)
            else:
                asked = values.grid.searchsorted(problem.lattice)[spaces.levels(problem, actions, len(batch))]
                relative = values.q(ages, states, levels, asked)
        if np.isnan(relative).any():
            raise ValueError(
                f"from {batch[np.isnan(relative)][0]} the policy can settle into another long run than from the start, "
                "so at gamma = 1 the value there is not finite; lower gamma"
            )
        return np.asarray(-self._offset - relative).reshape(shape)

    def _levels(self, batch: Floats, grid: Floats) -> Ints:
        """The level on ``grid`` of each observation's δ, or −1 where a packet is waiting: (k,)."""
        ceilings = batch[:, 1]
        levels = ((grid[1:] + grid[:-1]) / 2).searchsorted(ceilings, side="right").clip(max=len(grid) - 1)
        waiting = (ceilings == 0) & (self._problem.channel is not None)
        _refuse_non_states(batch, ~(np.isclose(ceilings, grid[levels], rtol=1e-6, atol=0) | waiting))
        return np.where(waiting, -1, levels)


def _refuse_non_states(batch: Floats, faulty: Array) -> None:
    """Raise for the first observation of ``batch``, (k, 2+F), that is flagged in ``faulty``, (k,)."""
    if faulty.any():
        raise ValueError(
            f"the observation {reprlib.repr(batch[faulty][0].tolist())} is no state of this problem; if it was "
            "normalised, pass the raw one"
        )


def true_values(
    problem: Problem | str,
    policy: tables.Policy | None = None,
    gamma: float | None = None,
    *,
    deterministic: bool = True,
    env: object = None,
) -> TrueValues:
    """Compute a policy's V, Q and long-run state distribution exactly.

    They are those of the stage and expected rewards and, with no channel, of the realized one too.

    Args:
        problem: a ``Problem`` or a task's name. An environment's is ``env.unwrapped.problem``.
        policy: anything that ``evaluate`` takes. By default the optimal policy for ``gamma``.
        gamma: the agent's discount, by default the problem's. A channel's rewards stay the environment's own.
        deterministic, env: as for ``evaluate``.
    """
    problem = as_problem(problem, "true_values")
    if is_hidden(problem):
        raise hidden_error("true_values")
    gamma = problem.discount if gamma is None else validation.number("gamma", gamma, 0, 1)
    adapted = None if policy is None else tables.adapted(problem, policy, env, deterministic)
    return TrueValues(problem, adapted, gamma, env)
