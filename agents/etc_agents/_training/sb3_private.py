"""The only place that writes private attributes of Stable-Baselines3's models. A test names any that goes away.

Its public way to start new episodes is ``set_env`` and a new call of ``learn``, which would also stretch the learning
rate's schedule over that call alone. DQN's count of calls has no public way at all.
"""

# ruff: noqa: SLF001

import numpy as np
from stable_baselines3 import DQN

from etc_agents._training.algorithms import Model


def start_new_episodes(model: Model) -> None:
    """Reset the environment between two rollouts."""
    assert model.env is not None
    model._last_obs = model._last_original_obs = np.asarray(model.env.reset())
    model._last_episode_starts = np.ones(model.n_envs, bool)


def set_vector_steps(model: DQN, count: int) -> None:
    """This count times the updates of the target network."""
    model._n_calls = count
