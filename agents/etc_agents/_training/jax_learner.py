"""Train the compiled PPO. Its checkpoint holds its key and its environments, so a stage changes nothing."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from etc_agents._compiled import cells, policies, ppo
from etc_agents._training import learners
from etc_agents._training.recipe import Recipe
from etc_gym._base import Array, Keywords
from etc_gym._interface import Policy

_CELLS: dict[str | None, Callable[[Keywords], cells.Cell]] = {
    None: lambda _: cells.NoMemory(),
    "gru": lambda given: cells.GRU(given["memory_units"], given["memory_steps"]),
    "mingru": lambda given: cells.MinGRU(given["memory_units"], given["memory_steps"]),
    "attention": lambda given: cells.Attention(given["memory_units"], given["frames"]),
    "frames": lambda given: cells.Stack(given["frames"]),
}
"""By an algorithm's ``memory``, its cell from its hyperparameters."""


class JaxLearner:
    def __init__(self, recipe: Recipe) -> None:
        os.environ.setdefault("PJRT_NPROC", "1")  # one thread, so that results do not depend on the number of cores
        given: Keywords = dict(recipe.hyperparams)
        given["n_steps"] = min(given["n_steps"], recipe.n_timesteps)
        given["n_envs"] = learners.copies(recipe, given["n_steps"])
        self._settings = policies.settings_from(given, _CELLS[recipe.algorithm.memory](given))
        self._recipe = recipe
        self._env, self._params = recipe.task.make_jax()
        box = recipe.task.observation_space
        self._bounds = jnp.asarray(np.array([box.low, box.high]))
        self._rollout = given["n_envs"] * given["n_steps"]
        self._now = ppo.begin(self._env, self._params, self._settings, self._bounds, recipe.seed)
        self._before_update: ppo.Learner | None = None
        self.total: int = recipe.n_timesteps // self._rollout * self._rollout

    @property
    def steps(self) -> int:
        return int(int(self._now.rounds) * self._rollout)

    def train(self, observer: learners.Observer) -> None:
        pace, rounds = learners.Pace(self._recipe, observer, self.total), self.total // self._rollout
        while self.steps < self.total:
            pace.begins_stage(self.steps)
            self._before_update = self._now
            self._now = ppo.one_round(self._env, self._params, self._settings, self._bounds, self._now, rounds)
        pace.end()

    def policy(self) -> Policy:
        return policies.policy(self._now.weights, self._settings)

    def critic(self) -> object:
        now, settings = self._now, self._settings
        scaled = policies.in_round_batches(lambda observations: ppo.act(now.weights, settings, observations)[1])
        unit = float(ppo.reward_unit(settings, now.rewards))
        offset = float(np.asarray(now.rewards)[0]) / (1 - settings.gamma)
        return lambda observations: unit * scaled(observations).astype(float) + offset

    def losses(self) -> dict[str, float]:
        if self._before_update is None:
            return {}
        rounds = self.total // self._rollout
        figures = ppo.losses(self._env, self._params, self._settings, self._before_update, self._now.weights, rounds)
        return {name: float(value) for name, value in figures.items()}

    def weights(self) -> dict[str, Array]:
        return {f"policy/{name}": np.asarray(each) for name, each in self._now.weights.items()}

    def set_weights(self, arrays: Mapping[str, Array]) -> None:
        weights = {name: _like(each, arrays[f"policy/{name}"]) for name, each in self._now.weights.items()}
        self._now = self._now._replace(weights=weights)

    def snapshot(self) -> dict[str, Array]:
        leaves = jax.tree.leaves_with_path(self._now)
        rest = {jax.tree_util.keystr(path): np.asarray(each) for path, each in leaves}
        return self.weights() | rest | {"steps": np.array(self.steps)}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        self._now = jax.tree.map_with_path(
            lambda path, each: _like(each, arrays[jax.tree_util.keystr(path)]), self._now
        )

    def export(self, path: Path) -> None:
        """The weights are all that there is."""


def _like(old: jax.Array, new: Array) -> jax.Array:
    if new.shape != old.shape:
        raise ValueError(f"an array has the shape {new.shape}, where {old.shape} is needed")
    return jnp.asarray(new.astype(old.dtype))
