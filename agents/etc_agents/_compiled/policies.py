"""Between the compiled PPO and the rest of the benchmark: hyperparameters go in, and a policy comes out."""

from collections.abc import Callable
from dataclasses import fields

import jax
import numpy as np

from etc_agents._compiled import cells, ppo
from etc_agents._compiled.networks import Tree, Weights
from etc_gym._base import Array, Keywords
from etc_gym._interface import CompiledRecurrent, Policy

_SMALL_BATCH = 512
_LARGE_BATCH = 4096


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


def in_round_batches(function: Callable[[Array], jax.Array]) -> Callable[[Array], Array]:
    """Pad and split each batch to one of two sizes. Scoring asks about many sizes, and each would be compiled anew."""

    def padded(observations: Array) -> Array:
        count = len(observations)
        size = _SMALL_BATCH if count <= _LARGE_BATCH // 2 else _LARGE_BATCH
        parts = np.resize(observations, (max(1, -(-count // size)), size, *observations.shape[1:]))
        return np.concatenate([function(part) for part in parts])[:count]

    return padded


def _traced_step(weights: Weights, settings: ppo.Settings, observations: jax.Array, memory: Tree) -> tuple[Tree, Tree]:
    actions, _, memory = ppo.act(weights, settings, observations, memory)
    return actions, memory
