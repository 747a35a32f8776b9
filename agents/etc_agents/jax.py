"""PPO in JAX, compiled together with its environment, for a memory cell of your own.

``train`` enters a ``Cell`` into the benchmark. ``begin``, ``one_round`` and ``act`` are the same PPO for a loop or an
environment of your own. It needs the extra ``[jax]``.
"""

import jax.numpy as jnp
import numpy as np

from etc_agents._benchmark import checkpoints
from etc_agents._compiled import GRU, Attention, Cell, MinGRU, Settings, Stack, act, begin, one_round, policies
from etc_agents._training import ALGORITHMS, hyperparams
from etc_agents.trial import Trial, ledger
from etc_gym._base import Keywords
from etc_gym._interface import Policy

__all__ = ["GRU", "Attention", "Cell", "MinGRU", "Settings", "Stack", "act", "begin", "one_round", "train"]

_CELL_SIZES = ("memory_units", "memory_steps", "frames")


def train(trial: Trial, cell: Cell, **overrides: object) -> Policy:
    """Spend the trial's budget on PPO with this cell, and return the deterministic policy.

    The hyperparameters are those of ``jax-ppo-gru`` on the task's suite, and ``overrides`` replace any of them. The
    actions are discrete or continuous, as the trial's are. The policy is reported at the protocol's checkpoints.
    """
    task = ledger(trial).task
    if task.multi_agent:
        raise ValueError(f"this PPO is for one sensor, and {trial.task} is a network")
    settings = _settings(trial, cell, overrides)
    env, params = trial.make_jax()
    box = task.observation_space
    bounds = jnp.asarray(np.array([box.low, box.high]))
    rollout = settings.n_envs * settings.n_steps
    rounds = trial.steps_left // rollout
    due = set(np.minimum(np.rint((checkpoints.steps(trial.budget) - trial.steps) / rollout), rounds).tolist())

    learner = begin(env, params, settings, bounds, trial.seed)
    for done in range(rounds):
        if done in due:
            trial.report(policies.policy(learner.weights, settings))
        trial.spend(rollout)
        learner = one_round(env, params, settings, bounds, learner, rounds)
    return policies.policy(learner.weights, settings)  # the benchmark scores it for the last checkpoint


def _settings(trial: Trial, cell: Cell, overrides: Keywords) -> Settings:
    """The checked settings. A small budget gets smaller rollouts, so that one ends near enough to each checkpoint."""
    if not isinstance(cell, Cell):
        raise ValueError(f"the cell must be an instance of a subclass of etc_agents.jax.Cell, got {cell!r}")
    if sizes := overrides.keys() & _CELL_SIZES:
        raise ValueError(f"{min(sizes)} is no setting of PPO; give sizes to the cell itself")
    given: Keywords = dict(hyperparams.resolve(ALGORITHMS["jax-ppo-gru"], overrides, ledger(trial).task.suite.name))
    longest = max(1, int(checkpoints.TOLERANCE * trial.budget))
    given["n_steps"] = min(given["n_steps"], longest)
    given["n_envs"] = min(given["n_envs"], longest // given["n_steps"])
    return policies.settings_from(given, cell)
