"""What the wrappers around a user's environment do to observations, actions and rewards, without changing them.

Stable-Baselines3 is known here by its classes' names, since etc_gym never imports it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import vector

from etc_gym._base import Array
from etc_gym._model import Problem, spaces

Layer = Any
"""An environment or a wrapper, of Gymnasium's or Stable-Baselines3's."""

_WITH_MEMORY = {
    "DelayObservation",
    "FrameStackObservation",
    "MaxAndSkipObservation",
    "RepeatAction",
    "StickyAction",
    "TimeAwareObservation",
    "VecFrameStack",
}
_TRANSPARENT = {
    "ActionMasker",
    "Autoreset",
    "DataCollector",
    "DictInfoToList",
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
    "_Metered",
    "_MeteredVector",
}
_OF_OBSERVATIONS = gym.ObservationWrapper | vector.VectorObservationWrapper
_OF_ACTIONS = gym.ActionWrapper | vector.VectorActionWrapper
_OF_REWARDS = gym.RewardWrapper | vector.VectorRewardWrapper


@dataclass
class Wrapping:
    """Each list has the outermost wrapper first."""

    of_observations: list[Layer] = field(default_factory=list)
    of_actions: list[Layer] = field(default_factory=list)
    of_rewards: list[Layer] = field(default_factory=list)

    def observations(self, batch: Array) -> Array:
        for layer in reversed(self.of_observations):
            if hasattr(layer, "normalize_obs"):
                batch = layer.normalize_obs(batch)
            else:
                with _statistics_frozen(layer):
                    batch = _applied(layer, "observation", batch)
        return batch

    def actions(self, batch: Array) -> Array:
        for layer in self.of_actions:
            batch = _applied(layer, "action", batch)
        return batch

    def reward_units(self) -> tuple[float, float]:
        """The raw reward is the first times the agent's, plus the second."""
        unit, shift = 1.0, 0.0
        for layer in self.of_rewards:
            if hasattr(layer, "unnormalize_reward"):
                offset, one = map(float, layer.unnormalize_reward(np.array([0.0, 1.0])))
                scale = one - offset
            elif hasattr(layer, "return_rms"):
                offset, scale = 0.0, float(np.sqrt(layer.return_rms.var + layer.epsilon))
            else:
                raise ValueError(
                    f"{type(layer).__name__} changes the rewards in a way that cannot be undone; pass a critic that is "
                    "a function from raw observations to values in raw units"
                )
            unit, shift = unit * scale, shift * scale + offset
        return unit, shift


def wrapping(problem: Problem, env: Layer) -> Wrapping:
    found = Wrapping()
    while True:
        name = type(env).__name__
        if name in _WITH_MEMORY:
            raise ValueError(with_memory(name))
        if hasattr(type(env), "normalize_obs"):
            found.of_observations.append(env)
            found.of_rewards.append(env)
        elif isinstance(env, _OF_OBSERVATIONS):
            found.of_observations.append(env)
        elif isinstance(env, _OF_ACTIONS):
            found.of_actions.append(env)
        elif isinstance(env, _OF_REWARDS) or name == "NormalizeReward":
            found.of_rewards.append(env)
        elif name not in _TRANSPARENT and {"env", "venv"} & getattr(env, "__dict__", {}).keys():
            raise ValueError(
                f"what the wrapper {name} does to observations and actions cannot be told; pass an env without it, "
                "and do its work inside a function"
            )
        own = getattr(env, "__dict__", {})
        inner = own.get("venv", own.get("env", own.get("envs")))
        if inner is None:
            _check_innermost(problem, env)
            return found
        env = inner[0] if isinstance(inner, list) else inner


def with_memory(cause: str) -> str:
    return (
        f"behind {cause} a policy depends on more than the current observation, and so has no exact score; train "
        "without it, since the observation is already the whole state, or estimate the score by rollouts"
    )


def looks_raw(problem: Problem, space: gym.spaces.Box) -> bool:
    """Whether this could be the observation space of some problem, as it must be for a policy that is transferred."""
    if space == spaces.observation_space(problem):
        return True
    from_zero, whole_age = not space.low[:2].any(), float(space.high[0]).is_integer()
    return bool(from_zero and whole_age and (space.high != 1).any() and space.is_bounded())


def _check_innermost(problem: Problem, env: Layer) -> None:
    """Wrappers in other processes are out of sight, but their spaces may give them away."""
    space = getattr(env, "single_observation_space", None) or getattr(env, "observation_space", None)
    if not isinstance(space, gym.spaces.Box):
        raise ValueError(
            f"env must be an etc-gym environment, wrapped or not, or a VecNormalize, got a {type(env).__name__}"
        )
    if space.shape != spaces.observation_space(problem).shape or not looks_raw(problem, space):
        raise ValueError(
            f"inside env is a {type(env).__name__} that observes {space}, which is not raw; pass a wrapped "
            "environment of this problem that runs in this process"
        )


def _applied(layer: Layer, method: str, batch: Array) -> Array:
    layer = vars(layer).get("wrapper", layer)  # a vectorised wrapper takes only num_envs rows, but holds a single one
    if isinstance(layer, vector.VectorWrapper):
        return np.asarray(getattr(layer, f"{method}s")(batch))
    one: Callable[[Array], Array] = getattr(layer, method)
    return np.array([one(row) for row in batch])


@contextmanager
def _statistics_frozen(layer: Layer) -> Iterator[None]:
    layer = vars(layer).get("wrapper", layer)
    if not getattr(layer, "update_running_mean", False):
        yield
        return
    layer.update_running_mean = False
    try:
        yield
    finally:
        layer.update_running_mean = True
