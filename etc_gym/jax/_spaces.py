"""Spaces with the members of gymnax's."""

import sys
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array


@dataclass(frozen=True)
class Discrete:
    n: int
    shape = ()
    dtype = jnp.int32

    def sample(self, key: Array) -> Array:
        return jax.random.randint(key, (), 0, self.n, self.dtype)

    def contains(self, x: Array) -> Array:
        return jnp.logical_and(x >= 0, x < self.n)


@dataclass(frozen=True)
class MultiDiscrete:
    """An array of choices, each among ``n``. gymnax has no such space."""

    n: int
    shape: tuple[int, ...]
    dtype = jnp.int32

    def sample(self, key: Array) -> Array:
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)

    def contains(self, x: Array) -> Array:
        return jnp.all((x >= 0) & (x < self.n))


@dataclass(frozen=True, eq=False)
class Box:
    low: Array | float
    high: Array | float
    shape: tuple[int, ...]
    dtype = jnp.float32

    def sample(self, key: Array) -> Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: Array) -> Array:
        return jnp.all((x >= self.low) & (x <= self.high))


def space_classes() -> tuple[type[Discrete], type[Box]]:
    """The classes ``Discrete`` and ``Box``: gymnax's if it is imported, since its wrappers and Rejax test for them."""
    module = sys.modules.get("gymnax.environments.spaces", sys.modules[__name__])
    return module.Discrete, module.Box
