"""A wrapper that appends the belief, the posterior distribution of the channel's state, to the observation."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from etc_gym._base import Array, Floats, Keywords
from etc_gym._model import Posterior, Problem, spaces

if TYPE_CHECKING:
    _VectorWrapper = VectorWrapper[Array, Array, Array, Array, Array]
else:
    _VectorWrapper = VectorWrapper  # it takes no type arguments before Gymnasium 1.4


class BeliefObservation:
    """Append the exact posterior of the channel's state, H numbers, to the observation.

    It reads the channel's matrices, so an agent behind it is a control, and no entry to the benchmark.

    Args:
        env: a single or a vector environment, whose observations are still raw. The result is a wrapper of its kind.
    """

    def __new__(cls, env: object = None) -> Any:
        if cls is not BeliefObservation:
            return object.__new__(cls)
        return object.__new__(_VectorBeliefObservation if isinstance(env, VectorEnv) else _SingleBeliefObservation)

    def _prepare(self, env: Any, space: object) -> gym.spaces.Box:
        """Find the problem behind ``env``, set up its Bayes filter, and return the extended observation space."""
        inner = getattr(env, "unwrapped", None)
        problem = getattr(inner.envs[0].unwrapped if hasattr(inner, "envs") else inner, "problem", None)  # type: ignore[union-attr]
        if hasattr(inner, "processes"):
            problem = env.unwrapped.call("problem")[0]
        if not isinstance(problem, Problem):
            raise ValueError(f"BeliefObservation takes an etc-gym environment, got a {type(env).__name__}")
        if space != (raw := spaces.observation_space(problem)):
            raise ValueError(f"BeliefObservation needs raw observations, not {space}; put it inside the other wrappers")
        self._posterior = Posterior(problem)
        self._belief = None
        size = self._posterior.size
        return gym.spaces.Box(np.pad(raw.low, (0, size)), np.pad(raw.high, (0, size), constant_values=1))

    _belief: Floats | None

    def _update_and_append(self, observations: Array, restarted: Array | None = None) -> Array:
        """Update the belief from observations (k, 2+F), and return them extended to (k, 2+F+H)."""
        self._belief = self._posterior.after(self._belief, observations, restarted)
        return _append_belief(observations, self._belief)


def _append_belief(observations: Array, belief: Floats) -> Array:
    return np.concatenate([observations, belief], axis=1, dtype=np.float32)


class _SingleBeliefObservation(BeliefObservation, gym.Wrapper[Array, Any, Array, Any], gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env[Array, Any]) -> None:
        space = self._prepare(env, getattr(env, "observation_space", None))
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.observation_space = space

    def reset(self, *, seed: int | None = None, options: Keywords | None = None) -> tuple[Array, Keywords]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._belief = None
        return self._update_and_append(observation[None])[0], info

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, Keywords]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._update_and_append(observation[None])[0], reward, terminated, truncated, info


class _VectorBeliefObservation(BeliefObservation, _VectorWrapper):
    def __init__(self, env: VectorEnv[Array, Array, Array]) -> None:
        space = self._prepare(env, env.single_observation_space)
        VectorWrapper.__init__(self, env)
        self.single_observation_space = space
        self.observation_space = batch_space(space, env.num_envs)
        self._mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._ended = np.zeros(env.num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Keywords | None = None
    ) -> tuple[Array, Keywords]:
        mask = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        observations, info = self.env.reset(seed=seed, options=options)  # type: ignore[arg-type]
        if self._belief is None:
            self._belief = np.zeros((self.num_envs, self._posterior.size))
        self._belief[mask] = self._posterior.after(None, observations[mask])
        self._ended = self._ended & ~mask
        return _append_belief(observations, self._belief), info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Keywords]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        ended = terminated | truncated
        is_same_step = self._mode is AutoresetMode.SAME_STEP
        restarted = ended if is_same_step else self._ended
        self._ended = ended
        if is_same_step and restarted.any() and self._belief is not None:
            # The last observation of an episode is in the info, and needs the belief of that episode.
            last = np.stack(info["final_obs"][restarted])
            extended = _append_belief(last, self._posterior.after(self._belief[restarted], last))
            final = info["final_obs"].copy()
            final[restarted] = np.fromiter(extended, object, len(extended))
            info = info | {"final_obs": final}
        return self._update_and_append(observations, restarted), rewards, terminated, truncated, info
