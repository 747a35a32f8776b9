"""Between the compiled PPO and the rest of the benchmark: hyperparameters go in, and a policy comes out."""

from collections.abc import Callable
from dataclasses import fields

import jax
import numpy as np

from etc_agents._compiled import cells, ppo
from etc_agents._compiled.networks import Tree, Weights
from etc_gym._base import Array, Keywords
from etc_gym._interface import CompiledRecurrent, Policy

_LEAST_BATCH = 512


def settings_from(hyperparams: Keywords, cell: cells.Cell) -> ppo.Settings:
    """The settings with this cell. Hyperparameters that size a cell are ignored."""
    given: Keywords = hyperparams | {"cell": cell, "net_arch": tuple(hyperparams["net_arch"])}
    return ppo.Settings(**{item.name: given[item.name] for item in fields(ppo.Settings)})


def policy(weights: Weights, settings: ppo.Settings) -> Policy:
    """The deterministic policy, as ``evaluate`` and ``estimate`` take it. With memory it is a ``Recurrent``."""
    if isinstance(settings.cell, cells.NoMemory):
        return in_round_batches(lambda observations: ppo.act(weights, settings, observations)[0])

    def step(observations: Array, memory: Tree) -> tuple[Array, Tree]:
        if memory is None:  # ``act`` would take None, but would then compile twice
            memory = cells.first_memories(settings.cell, observations)  # type: ignore[arg-type]
        actions, _, memory = ppo.act(weights, settings, observations, memory)
        return np.asarray(actions), memory

    first_memory = settings.cell.first_memory(weights["range"].shape[-1])
    return CompiledRecurrent(step, jax.tree_util.Partial(_traced_step, weights, settings), first_memory)


def in_round_batches(act: Callable[[Array], jax.Array]) -> Callable[[Array], Array]:
    """Pad each batch to a power of two. Scoring asks about batches of many sizes, and each size is compiled anew."""

    def padded(observations: Array) -> Array:
        count = len(observations)
        size = max(_LEAST_BATCH, 2 ** (count - 1).bit_length())
        return np.asarray(act(np.resize(observations, (size, *observations.shape[1:]))))[:count]

    return padded


def _traced_step(weights: Weights, settings: ppo.Settings, observations: jax.Array, memory: Tree) -> tuple[Tree, Tree]:
    actions, _, memory = ppo.act(weights, settings, observations, memory)
    return actions, memory
