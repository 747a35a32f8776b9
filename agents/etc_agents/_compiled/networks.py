"""An actor and a critic, as functions of plain dicts of weights."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Tree = Any
"""An environment, or any pytree: its state, a cell's memory or weights, or the optimiser's state."""
Weights = dict[str, Tree]


def layer(rng: np.random.Generator, name: str, rows: int, columns: int, gain: float = 1.0) -> Weights:
    """A dense layer's orthogonal matrix ``name.w`` and its zero bias ``name.b``, in NumPy."""
    left, _, right = np.linalg.svd(rng.normal(size=(rows, columns)), full_matrices=False)
    return {f"{name}.w": gain * max(1, columns / rows) ** 0.5 * left @ right, f"{name}.b": np.zeros(columns)}


def dense(weights: Weights, name: str, inputs: Array) -> Array:
    return inputs @ weights[f"{name}.w"] + weights[f"{name}.b"]  # type: ignore[no-any-return]


def initial(rng: np.random.Generator, inputs: int, widths: Sequence[int], actor_outputs: int = 1) -> Weights:
    """The weights of the actor and the critic, whose hidden layers have these widths."""
    weights: Weights = {}
    for name, n_outputs in (("actor", actor_outputs), ("critic", 1)):
        for index, (rows, columns) in enumerate(pairwise([inputs, *widths])):
            weights |= layer(rng, f"{name}{index}", rows, columns)
        weights[f"{name}0.b"] = rng.uniform(-1, 1, widths[0])
        weights |= layer(rng, name, widths[-1], n_outputs, 0.01)
    return in_float32(weights)


def in_float32(weights: Weights) -> Weights:
    return jax.tree.map(lambda each: jnp.asarray(np.asarray(each, np.float32)), weights)  # type: ignore[no-any-return]


def outputs(weights: Weights, name: str, features: Array) -> Array:
    """All the outputs (..., n) of the actor or the critic."""
    index = 0
    while f"{name}{index}.w" in weights:
        features = jnp.tanh(dense(weights, f"{name}{index}", features))
        index += 1
    return dense(weights, name, features)


def head(weights: Weights, name: str, features: Array) -> Array:
    """The first output: the actor's mean or the critic's value."""
    return outputs(weights, name, features)[..., 0]
