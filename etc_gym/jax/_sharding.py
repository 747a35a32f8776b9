"""Keep the carry of a loop the same type from step to step under ``jax.shard_map``.

There an array's type says over which axes of the mesh it varies. A constant varies over none, so a loop that starts
from one and goes on with sharded values is a type error. Outside ``shard_map`` these functions change nothing.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax
from jax.typing import ArrayLike

Outputs = TypeVar("Outputs")


def varying_like(value: Array, other: ArrayLike) -> Array:
    """``value``, typed as also varying over the mesh axes that ``other`` varies over."""
    return value + lax.full_like(other, 0, value.dtype, shape=())


def scan(step: Callable[[Array, Array], tuple[Array, Outputs]], first: Array, inputs: Array) -> tuple[Array, Outputs]:
    """``lax.scan``, with the first carry typed as varying over the same mesh axes as the later ones."""
    # Only the type of this extra step is used, so the compiler drops its arithmetic.
    typed = jax.jit(lambda: varying_like(first, step(first, inputs[0])[0]))()
    return lax.scan(step, typed, inputs)
