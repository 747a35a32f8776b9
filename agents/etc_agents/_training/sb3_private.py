"""The only place that writes private attributes of Stable-Baselines3's models. A test names any that goes away.

Its public way to start new episodes is ``set_env`` and a new call of ``learn``, which would also stretch the learning
rate's schedule over that call alone. The counts of calls and updates have no public way at all.
"""

# ruff: noqa: SLF001

import numpy as np
from stable_baselines3 import DQN

from etc_agents._training.sb3_models import Model


def start_new_episodes(model: Model) -> None:
    """Reset the environment between two rollouts."""
    assert model.env is not None
    model._last_obs = model._last_original_obs = np.asarray(model.env.reset())
    model._last_episode_starts = np.ones(model.n_envs, bool)


def updates(model: Model) -> int:
    return model._n_updates


def set_counts(model: Model, vector_steps: int, updates: int) -> None:
    """The first times the updates of DQN's target network, and the second those of TD3's actor."""
    model._n_updates = updates
    if isinstance(model, DQN):
        model._n_calls = vector_steps
