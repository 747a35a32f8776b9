"""What a user's own agent gets from ``etc-agents benchmark --agent module:function``. It needs no torch."""

from typing import Any, NoReturn, Self, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from etc_gym import Problem, evaluate
from etc_gym._base import Array
from etc_gym._model import env_id, find_task
from etc_gym._oracle import Policy

__all__ = ["BudgetExceededError", "Trial"]


class BudgetExceededError(RuntimeError):
    """A step would have gone past the trial's budget. It was not taken."""


class Trial:
    """One task and one seed. The agent's function takes a ``Trial`` and returns its final policy.

    All the environments made here draw on one budget of steps. Their first ``reset``, if it has no seed, gets one
    that follows from the trial's.

    Attributes:
        task: the task's name.
        seed: for the agent's own generators.
        budget: the steps allowed, summed over all environments and copies.
        steps: the steps taken so far.
    """

    def __init__(self, task: str, seed: int, budget: int, continuous: bool = False) -> None:
        self.task, found = find_task(task)
        self.seed, self.budget, self.steps = seed, budget, 0
        self._problem = Problem(**found.settings, continuous=continuous)
        self._seeds = np.random.default_rng([seed, 1])
        self._curve: dict[int, float | None] = {}

    @property
    def steps_left(self) -> int:
        return self.budget - self.steps

    def make_env(self) -> gym.Env[Array, Any]:
        """The task, as from ``gym.make``."""
        return _Metered(gym.make(env_id(self.task), continuous=self._problem.continuous), self)

    def make_vec(
        self, num_envs: int, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP
    ) -> VectorEnv[Array, Array, Array]:
        """The task, as from ``gym.make_vec``. Each call of ``step`` takes ``num_envs`` from the budget."""
        options: dict[str, Any] = {"continuous": self._problem.continuous, "autoreset_mode": autoreset_mode}
        return _MeteredVector(gym.make_vec(env_id(self.task), num_envs, **options), self)

    def report(self, policy: Policy) -> None:
        """Add the current policy to the exact learning curve. The score is not returned, so it cannot steer."""
        self._curve[self.steps] = evaluate(self._problem, policy).score

    def _spend(self, steps: int) -> None:
        if steps > self.steps_left:
            raise BudgetExceededError(
                f"{steps:,} more step(s) would pass the budget of {self.budget:,}; stop at trial.steps_left, and "
                "round it down to whole rollouts for a library that rounds up, as Stable-Baselines3 does"
            )
        self.steps += steps

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # a copied environment draws on the same budget

    def __reduce__(self) -> NoReturn:
        raise TypeError("steps in another process could not be counted; use trial.make_vec for parallel copies")


class _Metered(gym.Wrapper[Array, Any, Array, Any]):
    def __init__(self, env: gym.Env[Array, Any], trial: Trial) -> None:
        super().__init__(env)
        self._trial = trial
        env.unwrapped.np_random = trial._seeds.spawn(1)[0]
        env.action_space.seed(int(trial._seeds.integers(2**32)))

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        self._trial._spend(1)
        return self.env.step(action)


class _MeteredVector(VectorWrapper[Array, Array, Array, Array, Array]):
    def __init__(self, env: VectorEnv[Array, Array, Array], trial: Trial) -> None:
        super().__init__(env)
        self._trial = trial
        env.unwrapped.np_random = trial._seeds.spawn(1)[0]
        for space in (env.action_space, env.single_action_space):
            space.seed(int(trial._seeds.integers(2**32)))

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        self._trial._spend(self.num_envs)
        return self.env.step(actions)
