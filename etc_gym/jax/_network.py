"""A network's environment: every sensor takes the single sensor's step, and then they pay for contention."""

from dataclasses import dataclass, field
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from etc_gym._base import validation
from etc_gym.jax import _network_score, _spaces, _step
from etc_gym.jax._draws import uniform_rows
from etc_gym.jax._environment import Environment
from etc_gym.jax._network_tables import for_step
from etc_gym.jax._pytrees import Params, Sensors, State
from etc_gym.jax._score import Policy
from etc_gym.jax._step import Result

_FEEDBACKS = ("all", "team", "own", "difference")


@dataclass(eq=False)
class NetworkEnvironment(Environment):
    """n sensors on one medium. An observation is their rows end to end (n·D,), and an action has the shape (n,).

    The reward is the team's: the mean of ``info["own_rewards"]``. That, ``sent``, ``delivered``, ``threshold`` and
    ``squared_error`` have an entry for each sensor.
    """

    _feedback: str = field(default="all", repr=False)
    """What a benchmark's agent may learn from. Unless it is "all", ``info`` says nothing of single sensors, except that
    "own" and "difference" add ``rewards`` (n,): their own rewards, or those less the contention that each causes."""

    def __post_init__(self) -> None:
        if self._feedback not in _FEEDBACKS:
            raise validation.unknown("feedback", self._feedback, _FEEDBACKS)

    @property
    def _compiled_for(self) -> tuple[object, ...]:
        return *super()._compiled_for, self._feedback

    @property
    def num_actions(self) -> int:
        """The length of a continuous action, or the number of each sensor's discrete actions."""
        return self._shape.sensors if self._shape.continuous else self._shape.n_thresholds

    def action_space(self, params: Params | None = None) -> _spaces.MultiDiscrete | _spaces.Box:
        shape = (self._shape.sensors,)
        if self._shape.continuous:
            return _spaces.space_classes()[1](-1.0, 1.0, shape)
        return _spaces.MultiDiscrete(self._shape.n_thresholds, shape)

    def _reset(self, key: Array, params: Params) -> tuple[Array, State]:
        return reset(key, params)  # type: ignore[no-any-return]

    def _step(self, key: Array, state: State, action: Array, params: Params) -> Result:
        return step(key, state, action, params, self._reward, self._feedback)  # type: ignore[no-any-return]

    def _score(self, policy: Policy, params: Params) -> Array:
        return _network_score.score(policy, params)

    def _checked_action(self, action: Array) -> Array:
        count = self._shape.sensors
        if action.shape not in ((count,), (count, 1)):
            raise ValueError(
                f"step takes an action for each sensor, in the shape ({count},), got the shape {action.shape}; use "
                "jax.vmap for many copies"
            )
        return action


@jax.jit
def reset(key: Array, params: Params) -> tuple[Array, State]:
    shape = params.shape
    sensors = cast("Sensors", params.sensors)
    rows, state = _step.start(uniform_rows(key, 1 + shape.states, shape.sensors), for_step(params, sensors.kinds))
    return rows.ravel(), state


@partial(jax.jit, static_argnames=("reward", "feedback"))
def step(key: Array, state: State, action: Array, params: Params, reward: str, feedback: str) -> Result:
    shape = params.shape
    sensors = cast("Sensors", params.sensors)
    draws = uniform_rows(key, 3 + shape.states + shape.outputs, shape.sensors)
    outcome = _step.advance(draws, state, action, for_step(params, sensors.kinds), sensors.max_ages, reward)
    rows, state, rewards_alone, terminated, truncated, details = outcome.result

    # A transmission pays c for each other one, and makes each of those pay c too.
    sends = details["sent"].astype(jnp.float32) if outcome.send_probability is None else outcome.send_probability
    contention = sensors.contention * sends * (sends.sum() - sends)
    own_rewards = rewards_alone - contention

    info = {"terminated": terminated, "truncated": truncated, "final_observation": details["final_observation"].ravel()}
    if feedback == "all":
        info = details | info | {"own_rewards": own_rewards}
    elif feedback == "own":
        info["rewards"] = own_rewards
    elif feedback == "difference":
        info["rewards"] = own_rewards - contention
    return rows.ravel(), state, own_rewards.mean(), terminated, truncated, info
