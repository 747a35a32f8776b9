"""Between the compiled PPO and the rest of the benchmark: hyperparameters go in, and a policy comes out."""

from dataclasses import fields

import numpy as np

from etc_agents._compiled import cells, ppo
from etc_agents._compiled.networks import Tree, Weights
from etc_gym import Recurrent
from etc_gym._base import Array, Keywords
from etc_gym._interface import Policy


def settings_from(hyperparams: Keywords, cell: cells.Cell) -> ppo.Settings:
    """The settings with this cell. Hyperparameters that size a cell are ignored."""
    given = hyperparams | {"cell": cell, "net_arch": tuple(hyperparams["net_arch"])}
    return ppo.Settings(**{item.name: given[item.name] for item in fields(ppo.Settings)})


def policy(weights: Weights, settings: ppo.Settings) -> Policy:
    """The deterministic policy, as ``evaluate`` and ``estimate`` take it. With memory it is a ``Recurrent``."""
    if isinstance(settings.cell, cells.NoMemory):
        return lambda observations: np.asarray(ppo.act(weights, settings, observations)[0])

    def step(observations: Array, memory: Tree) -> tuple[Array, Tree]:
        if memory is None:  # ``act`` would take None, but would then compile twice
            memory = cells.first_memories(settings.cell, observations)  # type: ignore[arg-type]
        actions, _, memory = ppo.act(weights, settings, observations, memory)
        return np.asarray(actions), memory

    return Recurrent(step)
