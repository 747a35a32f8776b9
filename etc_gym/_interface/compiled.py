"""Estimate the points of a JAX agent's learning curve in a compiled loop, which is many times faster."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from etc_gym._adapters import Recurrent
from etc_gym._model import Problem
from etc_gym._scoring import Estimate, reference_costs, with_gap_and_score


@dataclass(frozen=True)
class CompiledRecurrent(Recurrent):
    """A policy with memory that also comes in the form which the JAX environment's ``estimate`` takes.

    Attributes:
        traced_step: a ``jax.tree_util.Partial`` that holds the weights, so that new weights compile nothing.
        first_memory: one rollout's first memory, as any pytree.
    """

    traced_step: Any
    first_memory: Any


def estimate(problem: Problem, policy: CompiledRecurrent, rollouts: int, seed: int) -> Estimate | None:
    """The estimate, with no warnings. It is ``None`` if the problem has no score, or an action was invalid."""
    import jax

    key = jax.random.key(seed % 2**31)
    score, error = map(float, _estimator(problem, rollouts)(policy.traced_step, policy.first_memory, key))
    optimal, fixed = reference_costs(problem)
    if fixed is None or not math.isfinite(score + error):
        return None
    return with_gap_and_score((optimal, fixed), fixed - score * (fixed - optimal), error * (fixed - optimal))


@lru_cache(maxsize=4)
def _estimator(problem: Problem, rollouts: int) -> Callable[..., tuple[Any, Any]]:
    import jax

    from etc_gym.jax import make

    env, params = make(problem)
    return jax.jit(lambda step, memory, key: env.estimate(step, memory, key, params, rollouts))
