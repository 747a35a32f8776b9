"""Random numbers from a key."""

import jax
import jax.numpy as jnp
from jax import Array, lax

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def uniform(key: Array, count: int) -> Array:
    """``count`` uniform float32 draws, strictly between 0 and 1."""
    return _fractions(words(key, (count + 1) // 2).ravel()[:count])


def uniform_rows(key: Array, rows: int, columns: int) -> Array:
    """Uniform draws (rows, columns). Each word of a pair fills rows of its own, so that none are interleaved."""
    halves = _threefry(key, (rows + 1) // 2 * columns)
    return _fractions(jnp.concatenate([half.reshape(-1, columns) for half in halves])[:rows])


def normal(draws: Array) -> Array:
    """Turn uniform draws into standard normal ones, by the inverse distribution function."""
    return 2**0.5 * lax.erf_inv(2 * draws - 1)


def words(key: Array, pairs: int) -> Array:
    """The bits of ``jax.random.split(key, pairs)``: Threefry-2x32 of Salmon et al. (2011), on the counters 0, 1, …

    On a processor JAX runs its 20 rounds as a loop. Written out they fuse, which makes a step a quarter faster.
    """
    return jnp.stack(_threefry(key, pairs), axis=-1)


def _fractions(bits: Array) -> Array:
    return ((bits >> 9).astype(jnp.float32) + 0.5) * 2.0**-23


def _threefry(key: Array, pairs: int) -> tuple[Array, Array]:
    first, second = jax.random.key_data(key)[:2]
    schedule = first, second, first ^ second ^ 0x1BD11BDA
    left = jnp.full(pairs, first)
    right = jnp.arange(pairs, dtype=jnp.uint32) + second
    for group in range(1, 6):
        for turn in _ROTATIONS[1 - group % 2]:
            left += right
            right = ((right << turn) | (right >> (32 - turn))) ^ left
        left = left + schedule[group % 3]
        right = right + schedule[(group + 1) % 3] + group
    return left, right
