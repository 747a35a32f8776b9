"""Run k rollouts of a policy with memory, with no time limit, and check what the policy returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from etc_gym.jax import _step
from etc_gym.jax._advantages import SeenAdvantages, Tracked
from etc_gym.jax._draws import uniform_rows
from etc_gym.jax._pytrees import NO_LIMIT, Params, Shape, State

Memory = Any
"""Any pytree of the user's."""
Step = Callable[[Array, Memory], tuple[Array, Memory]]


class Rollouts(NamedTuple):
    """The rollouts between two steps. Every array has a first axis over them."""

    observations: Array
    states: State
    memory: Memory
    tracked: Tracked
    is_valid: Array
    """Whether all of a rollout's actions so far were valid."""


def begin(memory: Memory, key: Array, params: Params, advantages: SeenAdvantages, count: int) -> Rollouts:
    """Start ``count`` rollouts, each from a copy of ``memory``."""
    start_key, memory_key = jax.random.split(key)
    draws = uniform_rows(start_key, 1 + params.shape.states, count)
    observations, states = jax.vmap(_step.start, (1, None))(draws, params)
    seeds = jax.random.bits(memory_key, dtype=jnp.uint32) + jnp.arange(count, dtype=jnp.uint32)
    copies = jax.tree.map(lambda leaf: _copies(leaf, seeds), memory)
    return Rollouts(observations, states, copies, advantages.track(None, states), jnp.ones(count, bool))


def _copies(leaf: object, seeds: Array) -> Array:
    """A copy of a leaf for each seed. Copies of a random key differ, or the rollouts would not be independent."""
    try:
        array = jnp.asarray(leaf)
    except (TypeError, ValueError):
        raise ValueError(f"memory must be a pytree of arrays and numbers, but holds a {type(leaf).__name__}") from None
    shape = (len(seeds), *array.shape)
    if not jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        return jnp.broadcast_to(lax.stop_gradient(array), shape)
    fold_in_each = jax.vmap(jax.random.fold_in, (0, None))
    return jax.vmap(fold_in_each, (None, 0))(array.ravel(), seeds).reshape(shape)


def advance(
    step: Step, runs: Rollouts, key: Array, params: Params, advantages: SeenAdvantages
) -> tuple[Rollouts, Array]:
    """Take one step. Returns the rollouts after it, and its advantages (k,)."""
    shape = params.shape
    params = params.replace(max_steps_in_episode=NO_LIMIT)
    actions, memory = _checked_answer(step(runs.observations, runs.memory), runs, shape)
    asked, is_valid = _step.levels(shape, params.tables, actions)
    applied = jnp.where(runs.states.age > 0, jnp.minimum(asked, runs.states.level), asked)

    def move(draws: Array, state: State, action: Array) -> tuple[Array, State]:
        return _step.advance(draws, state, action, params, shape.max_age, "realized").result[:2]

    draws = uniform_rows(key, 3 + shape.states + shape.outputs, len(actions))
    observations, states = jax.vmap(move, (1, 0, 0))(draws, runs.states, actions)
    after = Rollouts(observations, states, memory, advantages.track(runs.tracked, states), runs.is_valid & is_valid)
    return after, advantages(runs.tracked, runs.states, applied)


def _checked_answer(answer: object, runs: Rollouts, shape: Shape) -> tuple[Array, Memory]:
    """The actions (k,) and the memory that ``step`` returned."""
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise ValueError("step must return the pair (actions, memory); a policy with no memory can pass None along")
    count = len(runs.observations)
    actions = jnp.asarray(answer[0])
    if actions.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"for {count} observations step must return that many actions, but it returned the shape {actions.shape}"
        )
    if shape.continuous and not jnp.issubdtype(actions.dtype, jnp.floating):
        raise ValueError(f"this env takes continuous actions from −1 to 1, but step returned {actions.dtype} ones")
    memory = jax.tree.map(jnp.asarray, answer[1])
    given, returned = (jax.tree.map(lambda leaf: f"{leaf.dtype}{list(leaf.shape)}", x) for x in (runs.memory, memory))
    if jax.tree.flatten(given) != jax.tree.flatten(returned):
        raise ValueError(
            f"the memory must keep its structure, shapes and dtypes, but step was given {given} and returned "
            f"{returned}; pass estimate the first memory of one rollout, to which it adds an axis of {count}"
        )
    return lax.stop_gradient((actions.reshape(count), memory))
