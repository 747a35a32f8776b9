"""Rebuild a user's wrappers around environments of our own, which record the actions that reach them."""

import math
import sys
from collections.abc import Callable
from functools import partial

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from etc_gym._adapters.stacks import Stack
from etc_gym._adapters.time_limit import NO_TIME_LIMIT, explain_late_failure
from etc_gym._adapters.user_objects import UserObject, detached, map_arrays
from etc_gym._base import Array, Keywords
from etc_gym._model import Problem, spaces

EnvFactory = Callable[[int | None], UserObject]
"""Makes the environment under a ``Recorder``: a vector one of the given size, or a single one for ``None``."""
_MAX_BYTES = 2**31


def masks_of(problem: Problem, observations: Array) -> Array:
    """The environment's action masks (k, N) for raw observations (k, 2+F). At age 0 every action is allowed."""
    ages, levels = spaces.states(problem, observations)
    return spaces.action_masks(problem, np.where(ages, levels, problem.n_thresholds - 1))


class Recorder:
    """The innermost environment under a copy of the wrappers. It passes each step on to ``source``.

    ``log`` holds, for each step, the raw observation and the action that arrived in it.
    """

    def __init__(self, problem: Problem, source: UserObject, seed: int) -> None:
        self.problem = problem
        self._source = source
        self._seed = seed
        self._has_stepped = False
        self.log: list[tuple[Array, Array]] = []
        self.np_random = np.random.default_rng([seed, 1])
        self.metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.SAME_STEP}

    def reset(self, *, seed: object = None, options: object = None) -> tuple[Array, Keywords]:
        if self._has_stepped:
            raise ValueError(f"a wrapper resets the environment by itself, and {NO_TIME_LIMIT}; leave it out")
        self._observation, info = self._source.reset(seed=self._seed)
        return self._observation.copy(), info

    def step(self, action: UserObject) -> UserObject:
        self.log.append((self._observation, np.array(action)))
        self._observation, *others = self._source.step(action)
        self._has_stepped = True
        return self._observation.copy(), *others

    def action_masks(self) -> Array:
        return masks_of(self.problem, self._observation)


class _SingleRecorder(Recorder, gym.Env[Array, UserObject]): ...


class _VectorRecorder(Recorder, VectorEnv): ...


class _Endless(gym.Wrapper[UserObject, UserObject, UserObject, UserObject]):
    """Hides the end of an episode, so that a vector environment never resets its copies."""

    def step(self, action: UserObject) -> UserObject:
        observation, reward, _, _, info = self.env.step(action)
        return observation, reward, False, False, info


class WrappedBatch:
    """Copies of the user's wrapped environment, stepped together as one batch.

    The user's vector wrappers fix how many environments one copy holds, so ``num_envs`` is rounded up to a multiple of
    that. The two spaces are those of one environment, as the policy sees it. ``recorders`` are the innermost
    environments.
    """

    def __init__(self, problem: Problem, stack: Stack, make_env: EnvFactory, num_envs: int, seed: int) -> None:
        self._problem = problem
        self._stack = stack
        self._env_factory = make_env
        self._rng = np.random.default_rng(seed)
        self._spaces = spaces.observation_space(problem), spaces.action_space(problem)
        self._spaces[1].seed(seed)  # a wrapper may take its random actions from there
        self._is_single = stack.vector is None and stack.single is not None
        self._envs_per_copy = stack.copies if stack.vector or stack.single else num_envs
        self.num_envs = math.ceil(num_envs / self._envs_per_copy) * self._envs_per_copy
        self.recorders: list[Recorder] = []
        self._steps = 0
        size = sum(len(each.data) for each in (stack.vector, stack.single) if each)
        if size * self.num_envs / self._envs_per_copy > _MAX_BYTES:
            raise ValueError(
                f"the wrappers hold {size:,} bytes, too many to copy {num_envs:,} times; pass a fresh env="
            )
        self._layers = [self._build_copy() for _ in range(self.num_envs // self._envs_per_copy)]
        self._outermost = [layers[0] for layers in self._layers]
        env = self._outermost[0]
        self._is_sb3 = not isinstance(env, gym.Env | VectorEnv)
        is_vector = isinstance(env, VectorEnv)
        self.observation_space: UserObject = env.single_observation_space if is_vector else env.observation_space
        self.action_space: UserObject = env.single_action_space if is_vector else env.action_space

    def reset(self) -> UserObject:
        """Reset every copy, and return the batch of wrapped observations."""
        return self._joined_observations([env.reset() if self._is_sb3 else env.reset()[0] for env in self._outermost])

    def step(self, actions: Array) -> tuple[UserObject, list[UserObject]]:
        """Take ``num_envs`` actions. Return the batch of wrapped observations, and a list of each copy's rewards."""
        parts = actions if self._is_single else actions.reshape(-1, self._envs_per_copy, *actions.shape[1:])
        try:
            results = [env.step(part) for env, part in zip(self._outermost, parts, strict=True)]
        except Exception as error:
            if self._stack.vector or self._stack.single:
                explain_late_failure(error, "a wrapper", self._steps)
            raise
        self._steps += 1
        return self._joined_observations([each[0] for each in results]), [each[1] for each in results]

    def masks(self) -> Array:
        """The action masks (num_envs, actions), from the outermost layer that offers them."""
        if self._is_sb3:
            return np.array([row for env in self._outermost for row in env.env_method("action_masks")])
        return np.vstack([next(e for e in each if hasattr(e, "action_masks")).action_masks() for each in self._layers])

    def _joined_observations(self, parts: list[UserObject]) -> UserObject:
        """Join the copies' observations into one batch, and apply any outer ``VecNormalize``."""
        join = np.array if self._is_single else np.concatenate
        return self._stack.normalized(map_arrays(lambda *arrays: join(detached(arrays)), *parts))

    def _build_copy(self) -> list[UserObject]:
        """Build one copy of all the wrappers, and return its layers, outermost first."""
        stack = self._stack
        if self._is_single:
            return self._build_single()
        if stack.vector and stack.batching:
            makers = [partial(_Endless, self._build_single()[0]) for _ in range(self._envs_per_copy)]
            is_sb3 = stack.batching == "sb3"
            batch = sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv if is_sb3 else SyncVectorEnv
            return stack.vector.build(batch(makers), self._rng)
        base: UserObject = _VectorRecorder(
            self._problem, self._env_factory(self._envs_per_copy), int(self._rng.integers(2**63))
        )
        base.num_envs = self._envs_per_copy
        base.single_observation_space, base.single_action_space = self._spaces
        base.observation_space, base.action_space = (batch_space(each, self._envs_per_copy) for each in self._spaces)
        self.recorders.append(base)
        return stack.vector.build(base, self._rng) if stack.vector else [base]

    def _build_single(self) -> list[UserObject]:
        """Build one single environment with its wrappers, and return its layers, outermost first."""
        base: UserObject = _SingleRecorder(self._problem, self._env_factory(None), int(self._rng.integers(2**63)))
        base.observation_space, base.action_space = self._spaces
        self.recorders.append(base)
        return self._stack.single.build(base, self._rng) if self._stack.single else [base]
