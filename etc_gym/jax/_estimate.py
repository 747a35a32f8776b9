"""Estimate the score of a policy with memory, by the method of ``_scoring/estimation.py``.

With the advantages a_t of ``_advantages.py``, a rollout of T steps falls short of the oracle's score by

    (1 − α)·Σ_{t<T} αᵗ·a_t + α^T·(the mean of a_t over the last three quarters).

If α is too near 1 for the second term to be negligible, T is doubled until the rollouts look stationary, and have
outlasted the channel's own transients. The terms are not stored. Each block of steps is added to the means that every
possible T would need, and adding by blocks also keeps float32's round-off small.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from etc_gym._model import Problem, is_hidden
from etc_gym._scoring import HORIZONS, LONGEST_SUM, TAIL_WEIGHT, least_horizon
from etc_gym.jax import _rollouts
from etc_gym.jax._advantages import HiddenAdvantages, SeenAdvantages, controller_tables
from etc_gym.jax._pytrees import Params
from etc_gym.jax._rollouts import Memory, Rollouts, Step
from etc_gym.jax._score import Oracle

_BLOCK = 125
"""The steps that are simulated at a time. T is a multiple of it."""
_WINDOWS = ((0.25, 1.0), (0.25, 0.5), (0.5, 1.0))
"""The last three quarters, the second quarter and the second half, as shares of T."""
_ROUND_OFF = 1e-5
"""The least error, relative to a score of size 1 or more. It allows for float32, and for cutting the sum short."""


class _Sums(NamedTuple):
    """What is kept of the steps so far."""

    steps: Array
    discounted: Array
    """Σ αᵗ·a_t, (k,)."""
    windowed: Array
    """Weighted sums of the advantage and the observation, (horizons, windows, k, 1+2+F)."""
    weights: Array
    """The sums of their weights, (horizons, windows)."""
    spread: Array
    """The standard deviation of the observations in the last block, (2+F,)."""

    def means(self, horizon: Array) -> Array:
        """The means (windows, k, 1+2+F) for the horizon of this index."""
        return self.windowed[horizon] / self.weights[horizon][:, None, None]


def estimate(
    step: Step, memory: Memory, key: Array, params: Params, count: int, problem: Problem, own: Params
) -> tuple[Array, Array]:
    """The score on ``params`` and its standard error, from ``count`` rollouts.

    ``problem`` is the environment's, and ``own`` are its parameters. What follows from it and is not in ``Params`` is
    computed on first use, and applies only where ``params`` equal ``own``.
    """
    # If the tables are constants, XLA would otherwise take seconds to fold their running minima while it compiles.
    params = params.replace(oracle=lax.optimization_barrier(params.oracle))
    is_own = _are_equal(params, own)
    has_score = own.oracle is not None and not np.isnan(np.asarray(Oracle._make(own.oracle).best))
    advantages = (
        HiddenAdvantages(params, controller_tables(problem), is_own)
        if has_score and is_hidden(problem)
        else SeenAdvantages(params)
    )
    # How slowly another problem's channel forgets its start is not known here, so it gets the longest horizon.
    may_be_slow = (Oracle._make(params.oracle or ()).restart == 0) & (problem.channel is not None)
    least_steps = jnp.where(is_own, min(least_horizon(problem), HORIZONS[-1]), may_be_slow * HORIZONS[-1])
    return _simulate(step, memory, key, params, count, advantages, least_steps)


def _are_equal(params: Params, own: Params) -> Array:
    """Whether both are the parameters of one problem. The time limit does not count."""
    if own.oracle is None:
        return jnp.array(False)
    agreements = jax.tree.map(
        partial(jnp.array_equal, equal_nan=True), (params.tables, params.oracle), (own.tables, own.oracle)
    )
    return jnp.array(jax.tree.leaves(agreements)).all()


def _simulate(
    step: Step, memory: Memory, key: Array, params: Params, count: int, advantages: SeenAdvantages, least_steps: Array
) -> tuple[Array, Array]:
    """The score and its standard error. Unless the discounted sum is taken to its end, T ≥ ``least_steps``."""
    optimum = Oracle._make(params.oracle or ())
    # α itself has too few digits in float32 to be raised to a high power.
    log_discount = jnp.maximum(jnp.log1p(-optimum.restart), -1e3)
    is_summed = LONGEST_SUM * log_discount < math.log(10 * TAIL_WEIGHT)
    summed_steps = jnp.minimum(_BLOCK * jnp.ceil(math.log(TAIL_WEIGHT) / log_discount / _BLOCK), LONGEST_SUM)
    horizons = jnp.where(is_summed, summed_steps.astype(jnp.int32), jnp.array(HORIZONS, jnp.int32))
    start_key, steps_key = jax.random.split(key)

    def one_step(runs: Rollouts, key: Array) -> tuple[Rollouts, Array]:
        after, terms = _rollouts.advance(step, runs, key, params, advantages)
        return after, jnp.column_stack([terms, runs.observations])

    def one_block(carry: tuple[Rollouts, _Sums, Array]) -> tuple[Rollouts, _Sums, Array]:
        runs, sums, horizon = carry
        runs, values = lax.scan(one_step, runs, jax.random.split(jax.random.fold_in(steps_key, sums.steps), _BLOCK))
        sums = _with_block(sums, values, log_discount, horizons)
        may_double = (sums.steps == horizons[horizon]) & ~is_summed & (horizon < len(HORIZONS) - 1)
        is_unsettled = (sums.steps < least_steps) | _drifts(sums.means(horizon), sums.spread)
        return runs, sums, horizon + (may_double & is_unsettled)

    def goes_on(carry: tuple[Rollouts, _Sums, Array]) -> Array:
        runs, sums, horizon = carry
        return (sums.steps < horizons[horizon]) & runs.is_valid.all()

    runs = _rollouts.begin(memory, start_key, params, advantages, count)
    runs, sums, horizon = lax.while_loop(goes_on, one_block, (runs, _no_sums(*runs.observations.shape), jnp.int32(0)))
    late_mean = sums.means(horizon)[0, :, 0]
    regrets = optimum.restart * sums.discounted + jnp.exp(sums.steps * log_discount) * late_mean
    score = jnp.where(runs.is_valid.all(), advantages.best - regrets.mean(), jnp.nan)
    return score, jnp.hypot(_deviation(regrets) / math.sqrt(count - 1), _ROUND_OFF * jnp.maximum(jnp.abs(score), 1))


def _no_sums(count: int, observation_size: int) -> _Sums:
    windows = len(HORIZONS), len(_WINDOWS)
    shapes = (count,), (*windows, count, 1 + observation_size), windows, (observation_size,)
    return _Sums(jnp.int32(0), *(jnp.zeros(shape, jnp.float32) for shape in shapes))


def _with_block(sums: _Sums, values: Array, log_discount: Array, horizons: Array) -> _Sums:
    """Add a block's advantages and observations (steps, k, 1+2+F), under the windows of ``long_run.tapered_mean``."""
    times = sums.steps + jnp.arange(_BLOCK, dtype=jnp.float32)
    begin, end = jnp.floor(jnp.array(_WINDOWS, jnp.float32).T[:, None, :, None] * horizons[:, None, None])
    edge = jnp.minimum(times - begin + 1, end - times) / (end - begin)
    weights = jnp.sin(jnp.pi / 2 * jnp.clip(4 * edge, 0, 1)) ** 2
    return _Sums(
        sums.steps + _BLOCK,
        sums.discounted + jnp.matmul(jnp.exp(times * log_discount), values[..., 0], precision="highest"),
        sums.windowed + jnp.tensordot(weights, values, 1, precision="highest"),
        sums.weights + weights.sum(axis=-1),
        values[..., 1:].std(axis=(0, 1)),
    )


def _drifts(means: Array, spread: Array) -> Array:
    """Whether the rollouts' second quarter differs from their second half, by the test of ``long_run.drifts``."""
    late, second_quarter, second_half = means
    change = second_half - second_quarter
    count = len(change)
    noise = _deviation(change) / math.sqrt(count)
    tolerance = jnp.append(1e-3 * jnp.abs(late[:, 0].mean()), 0.03 * spread + 1e-6)
    return (jnp.abs(change.mean(axis=0)) > (4 + 40 / count) * noise + tolerance).any() & (count > 2)


def _deviation(values: Array) -> Array:
    """The standard deviation over the first axis. The values are scaled, since their squares could overflow."""
    size = jnp.maximum(jnp.abs(values).max(axis=0), 1e-30)
    return size * (values / size).std(axis=0)
