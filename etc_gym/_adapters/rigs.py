"""Copies of a user's wrappers, on stand-ins for our environment that note what reaches them."""

import sys
from collections.abc import Callable
from functools import partial

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from etc_gym._adapters.modes import Foreign, detached, each_array
from etc_gym._adapters.stacks import Stack
from etc_gym._base import Array, Keywords
from etc_gym._model import Problem, spaces

Sources = Callable[[int | None], Foreign]
"""Makes what steps below a stand-in: for so many copies, or for ``None`` a single environment."""
_MOST_BYTES = 2**31


def masks_of(problem: Problem, observations: Array) -> Array:
    ages, levels = spaces.states(problem, observations)
    return spaces.action_masks(problem, np.where(ages, levels, problem.n_thresholds - 1))


class StandIn:
    """``log`` has the observation and the action of each step."""

    def __init__(self, problem: Problem, source: Foreign, seed: int) -> None:
        self.problem, self._source, self._seed, self._has_stepped = problem, source, seed, False
        self.log: list[tuple[Array, Array]] = []
        self.np_random = np.random.default_rng([seed, 1])
        self.metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.SAME_STEP}

    def reset(self, *, seed: object = None, options: object = None) -> tuple[Array, Keywords]:
        if self._has_stepped:
            raise ValueError("a wrapper resets the environment by itself, and a score has no time limit; leave it out")
        self._shown, info = self._source.reset(seed=self._seed)
        return self._shown.copy(), info

    def step(self, action: Foreign) -> Foreign:
        self.log.append((self._shown, np.array(action)))
        self._has_stepped, (self._shown, *others) = True, self._source.step(action)
        return self._shown.copy(), *others

    def action_masks(self) -> Array:
        return masks_of(self.problem, self._shown)


class _Single(StandIn, gym.Env[Array, Foreign]): ...


class _Vector(StandIn, VectorEnv): ...


class _Endless(gym.Wrapper[Foreign, Foreign, Foreign, Foreign]):
    def step(self, action: Foreign) -> Foreign:
        observation, reward, _, _, info = self.env.step(action)
        return observation, reward, False, False, info


class Rig:
    """At least ``lanes`` environments behind the wrappers, as one batch."""

    def __init__(self, problem: Problem, stack: Stack, sources: Sources, lanes: int, seed: int) -> None:
        self._problem, self._stack, self._sources, self._rng = problem, stack, sources, np.random.default_rng(seed)
        self._spaces = spaces.observation_space(problem), spaces.action_space(problem)
        self._spaces[1].seed(seed)  # a wrapper may take its random actions from there
        self._is_single = stack.vector is None and stack.single is not None
        self._width = stack.copies if stack.vector or stack.single else lanes
        self.lanes, self.stand_ins = -(-lanes // self._width) * self._width, list[StandIn]()
        size = sum(len(each.data) for each in (stack.vector, stack.single) if each)
        if size * self.lanes / self._width > _MOST_BYTES:
            raise ValueError(f"the wrappers hold {size:,} bytes, too many to copy {lanes:,} times; pass a fresh env=")
        self._layers = [self._built() for _ in range(self.lanes // self._width)]
        self._tops = [layers[0] for layers in self._layers]
        top, prefix = self._tops[0], "single_" * isinstance(self._tops[0], VectorEnv)
        self._is_sb3 = not isinstance(top, gym.Env | VectorEnv)
        self.observation_space, self.action_space = (
            getattr(top, f"{prefix}{n}_space") for n in ("observation", "action")
        )

    def reset(self) -> Foreign:
        return self._seen([top.reset() if self._is_sb3 else top.reset()[0] for top in self._tops])

    def step(self, actions: Array) -> tuple[Foreign, list[Foreign]]:
        parts = actions if self._is_single else actions.reshape(-1, self._width, *actions.shape[1:])
        results = [top.step(part) for top, part in zip(self._tops, parts, strict=True)]
        return self._seen([each[0] for each in results]), [each[1] for each in results]

    def masks(self) -> Array:
        if self._is_sb3:
            return np.array([row for top in self._tops for row in top.env_method("action_masks")])
        return np.vstack([next(e for e in each if hasattr(e, "action_masks")).action_masks() for each in self._layers])

    def _seen(self, parts: list[Foreign]) -> Foreign:
        join = np.array if self._is_single else np.concatenate
        return self._stack.normalized(each_array(lambda *arrays: join(detached(arrays)), *parts))

    def _built(self) -> list[Foreign]:
        stack = self._stack
        if self._is_single:
            return self._single()
        if stack.vector and stack.batching:
            makers = [partial(_Endless, self._single()[0]) for _ in range(self._width)]
            is_sb3 = stack.batching == "sb3"
            batch = sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv if is_sb3 else SyncVectorEnv
            return stack.vector.build(batch(makers), self._rng)
        base: Foreign = _Vector(self._problem, self._sources(self._width), int(self._rng.integers(2**63)))
        base.num_envs, (base.single_observation_space, base.single_action_space) = self._width, self._spaces
        base.observation_space, base.action_space = (batch_space(each, self._width) for each in self._spaces)
        self.stand_ins.append(base)
        return stack.vector.build(base, self._rng) if stack.vector else [base]

    def _single(self) -> list[Foreign]:
        base: Foreign = _Single(self._problem, self._sources(None), int(self._rng.integers(2**63)))
        base.observation_space, base.action_space = self._spaces
        self.stand_ins.append(base)
        return self._stack.single.build(base, self._rng) if self._stack.single else [base]
