"""Train the compiled PPO for networks. Steps are sensor-steps, and checkpoints are those of ``JaxLearner``."""

import os
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from etc_agents._compiled import network_ppo, policies
from etc_agents._training import learners
from etc_agents._training.hyperparams import MOST_ROLLOUT
from etc_agents._training.jax_learner import JaxLearner
from etc_agents._training.recipe import Recipe
from etc_gym._base import Array, Keywords
from etc_gym._interface import Joint, Policy

_LEAST_ROUNDS = 100
_FULL_RATE_ACTIONS = 16


class NetworkLearner(JaxLearner):
    _now: network_ppo.Learner  # type: ignore[assignment]  # the checkpoints take any pytree with weights
    _settings: network_ppo.Settings  # type: ignore[assignment]

    def __init__(self, recipe: Recipe) -> None:
        os.environ.setdefault("PJRT_NPROC", "1")  # one thread, so that results do not depend on the number of cores
        task = recipe.task
        self._recipe = recipe
        self._settings = _settings(recipe)
        self._env, self._params = task.make_jax(aid=recipe.algorithm.aid)
        self._bounds = jnp.asarray(np.array([task.row_space.low, task.row_space.high]))
        self._rollout = self._settings.copies * self._settings.n_steps * task.n_sensors
        self._now = network_ppo.begin(self._env, self._params, self._settings, self._bounds, recipe.seed)
        self._losses: dict[str, jax.Array] = {}
        self.total = recipe.n_timesteps // self._rollout * self._rollout

    def train(self, observer: learners.Observer) -> None:
        pace = learners.Pace(self._recipe, observer, self.total)
        rounds = self.total // self._rollout
        while self.steps < self.total:
            pace.begins_stage(self.steps)
            self._now, self._losses = network_ppo.one_round(
                self._env, self._params, self._settings, self._bounds, self._now, rounds
            )
        pace.end()

    def policy(self) -> Policy:
        weights, settings = self._now.weights, self._settings
        width = self._bounds.shape[1]

        def joint(observations: Array) -> Array:
            return np.asarray(network_ppo.act(weights, settings, observations.reshape(len(observations), -1, width)))

        if settings.joint:
            return Joint(joint)
        return policies.in_round_batches(partial(network_ppo.act, weights, settings))

    def critic(self) -> None:
        """A network has no true values to hold a critic to."""

    def losses(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._losses.items()}


def _settings(recipe: Recipe) -> network_ppo.Settings:
    """``n_envs`` counts sensors, so there are n_envs / n copies of the network, and at least one.

    A small budget gets fewer copies, so that it still buys some rounds of updates, and then shorter rollouts.
    """
    given: Keywords = dict(recipe.hyperparams)
    n_sensors = recipe.task.n_sensors
    network_steps = recipe.n_timesteps // n_sensors
    n_steps = min(given["n_steps"], network_steps)
    if (rollout := n_sensors * n_steps) > MOST_ROLLOUT:
        raise ValueError(f"a rollout has sensors·n_steps = {rollout:,} steps, and the limit is {MOST_ROLLOUT:,}")
    copies = min(given.pop("n_envs") // n_sensors, network_steps // (_LEAST_ROUNDS * n_steps))
    given |= {"copies": max(1, copies), "n_steps": n_steps, "net_arch": tuple(given["net_arch"])}
    if "share_memory" in given:
        # A large network's run has few team rewards, and must still forget those of its first, poor policies.
        given["share_memory"] = min(given["share_memory"], network_steps / 10)
    if recipe.algorithm.joint:
        # The more actions share one reward, the more of each update is noise.
        given["learning_rate"] *= min(1.0, (_FULL_RATE_ACTIONS / n_sensors) ** 0.5)
    given_rewards = "rewards" if recipe.algorithm.aid else None
    return network_ppo.Settings(**given, joint=recipe.algorithm.joint, given_rewards=given_rewards)
