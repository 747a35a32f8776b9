"""The exact score, as a compiled and differentiable function of a policy.

A gain can be 0.3% of the costs, which float32 would lose. So what is summed is the oracle's advantage, Q − V, and its
tables come from double precision. As in ``channel_optimum``, all is multiplied by S, the chance of the silence so far.
The advantage of applying u under δ is then ``regret(u) − floor(δ)``, where the floor is the least regret up to δ.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from etc_gym._base import Floats
from etc_gym._model import Problem, channel_terms, is_hidden, lattice_table, on_lattice, posterior, saturating_exp
from etc_gym._oracle import bellman, channel_optimum, criterion, renewal
from etc_gym._scoring import reference_costs, solve
from etc_gym.jax._step import levels, observe
from etc_gym.jax._tables import Params, Shape, Tables, interpolated, less, rounded, thresholds

Policy = Callable[[Array], Array]
_SQUARINGS = 40


class Oracle(NamedTuple):
    regret: Array
    """By age (0 … M−1), channel state and u, in units of J_fixed − J*. Off the lattice, by age and grid point."""
    best: Array
    """The score of no regret: 1, or above it where the oracle of these tables sees a hidden state; or NaN."""
    discount: Array
    restart: Array
    """1 − α."""
    start: Array | None
    moves: Array | None
    """By outcome."""


def oracle(problem: Problem) -> Oracle:
    start = moves = None
    if problem.channel is None:
        cost, regret = _without_channel(problem)
    else:
        terms, best = channel_terms(problem), channel_optimum.optimum(problem, problem.lattice)
        brackets = (
            np.exp(best.silent.log_silent[1:-1, None])
            * channel_optimum.backup(terms, best.silent, best.values).onward[:-1]
        )
        cost, regret = criterion(best.figures), brackets - brackets.min(axis=-1, keepdims=True)
        start, moves = terms.start, posterior.outcome_moves(terms)
    optimal, fixed = (cost, None) if problem.discount == 1 and is_hidden(problem) else reference_costs(problem)
    gain = np.inf if fixed is None else fixed - optimal
    score = np.nan if fixed is None else (fixed - cost) / gain
    unit = gain * ((1 - problem.discount) or 1)
    return rounded(Oracle(regret / unit, score, problem.discount, 1 - problem.discount, start, moves))  # type: ignore[arg-type]


def _without_channel(problem: Problem) -> tuple[float, Floats]:
    best = solve(problem)
    price = renewal.price_of(problem, best.thresholds)
    if on_lattice(problem):
        solved, log_silent = bellman.backup(problem, price), lattice_table(problem).log_silent
        brackets = (solved.sign * saturating_exp(log_silent[1:] + solved.log_onward))[:-1, None]
        return criterion(best), brackets - brackets.min(axis=-1, keepdims=True)

    def terms(given: Floats) -> Floats:
        log_silent, log_error = renewal.log_terms(problem, given)
        return np.asarray(saturating_exp(log_error) - price * np.exp(log_silent))

    return criterion(best), terms(thresholds(problem)[None]) - terms(best.thresholds)[:, None]


def score(policy: Policy, params: Params) -> Array:
    if params.oracle is None:
        raise ValueError("an agent is given no score, so that it cannot steer; call trial.report(policy)")
    known = Oracle(*params.oracle)  # type: ignore[arg-type]
    regret, is_valid = (_on_lattice if params.shape.on_lattice else _off_lattice)(policy, params, known)
    return jnp.where(is_valid, known.best - regret, jnp.nan)


def _off_lattice(policy: Policy, params: Params, known: Oracle) -> tuple[Array, Array]:
    """Every silence is the same, so this is the renewal formula."""
    shape, tables = params.shape, params.tables

    def step(ceiling: Array, age: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        answer = jnp.asarray(policy(observe(shape, tables, age, ceiling, age)[None]))
        if answer.size != 1:
            raise ValueError(f"for 1 observation the policy must return one action, got the shape {answer.shape}")
        asked, is_valid = levels(shape, tables, answer.reshape(()))
        applied = jnp.minimum(asked, ceiling)
        silent = jnp.exp(interpolated(tables.silent, age + 1, applied, tables.log_top)[0])
        return applied, (interpolated(known.regret, age, applied, tables.log_top), silent, is_valid)

    ages = jnp.arange(shape.max_age, dtype=jnp.int32)
    regrets, silent, is_valid = lax.scan(step, tables.top, ages)[1]
    weights = jnp.cumprod(jnp.where(ages > 0, known.discount, 1))
    return jnp.sum(weights * regrets) / (1 + known.discount * jnp.sum(weights * silent)), is_valid.all()


def _on_lattice(policy: Policy, params: Params, known: Oracle) -> tuple[Array, Array]:
    """Backwards over the ages, by channel state and δ: the regret, the length, and where the silence ends.

    It ends in a channel state or, with no channel, at the threshold that the next observation shows.
    """
    shape, tables, count = params.shape, params.tables, params.shape.n_thresholds
    ends = jnp.eye(count)[None] if known.moves is None else jnp.eye(shape.channel_states)[:, None]
    idle = known.discount * (jnp.ones((1, 1)) if known.moves is None else known.moves[0])

    def step(later: Array, age: Array) -> tuple[Array, Array]:
        mean, is_valid = _choices(policy, shape, tables, age)
        regret = known.regret[jnp.minimum(age, shape.max_age - 1)] * (age < shape.max_age)
        before, after = tables.silent[age, 1:, :2].T, tables.silent[age + 1, 1:, :2].T
        due = less(list(before[..., None]), list(after))
        totals = mean.of_rows(jnp.einsum("hg,guk->huk", idle, later, precision="highest").at[..., 0].add(regret))
        own = jnp.stack(jnp.broadcast_arrays(-lax.cummin(regret, 1) * (age > 0), before[0]), axis=-1)
        ending = mean.weights * due if known.moves is None else (mean.weights * due).sum(-1, keepdims=True) * ends
        return totals + jnp.concatenate([own, ending], axis=-1), is_valid

    last = jnp.zeros((len(idle), count, 2 + ends.shape[-1]))
    totals, is_valid = lax.scan(step, last, jnp.arange(shape.max_age + 1, dtype=jnp.int32), reverse=True)
    if known.moves is None or known.start is None:
        rows, start = totals[0], jnp.eye(count)[-1]
        moves = rows[:, 2:]
    else:  # the states just after a delivery, and then those in which a packet waits
        waiting = jnp.pad(ends[:, 0], ((0, 0), (1, 0)), constant_values=1)
        rows, start = (
            jnp.vstack([totals[:, -1], jnp.pad(waiting, ((0, 0), (1, 0)))]),
            jnp.pad(known.start, (0, len(idle))),
        )
        moves = jnp.matmul(rows[:, 2:], jnp.hstack(list(known.moves[1:])), precision="highest")
    shares = _long_run(known.discount * moves / rows[:, 1:2] + known.restart * start, start)
    return jnp.sum(shares * rows[:, 0] / rows[:, 1]), is_valid.all()


class _Mean(NamedTuple):
    """Over the threshold that is applied."""

    weights: Array
    """By channel state, δ and u."""
    applied: Array | None
    """Where it is sure."""

    def of_rows(self, values: Array) -> Array:
        if self.applied is None:
            return jnp.matmul(self.weights, values, precision="highest")
        return jnp.take_along_axis(values, self.applied[..., None], axis=1)


def _choices(policy: Policy, shape: Shape, tables: Tables, age: Array) -> tuple[_Mean, Array]:
    count, size = shape.n_thresholds, max(shape.channel_states, 1) * shape.n_thresholds
    (states, shown), every = jnp.divmod(jnp.arange(size), count), jnp.arange(count)
    answer = jnp.asarray(policy(observe(shape, tables, jnp.full(size, age), shown, states)))
    ceilings = jnp.where(age > 0, every, count - 1)
    if answer.shape in ((size,), (size, 1)):
        asked, is_valid = levels(shape, tables, answer.reshape(-1, count))
        applied = jnp.minimum(asked, ceilings)
        return _Mean(1.0 * (applied[..., None] == every), applied), is_valid.all()
    if answer.shape != (size, count):
        raise ValueError(
            f"for {size} observations the policy must return that many actions, or probabilities of shape "
            f"({size}, {count}), but it returned the shape {answer.shape}"
        )
    chances = answer.reshape(-1, count, count).astype(jnp.float32)
    sums, is_below = chances.sum(axis=-1, keepdims=True), every < ceilings[:, None]
    capped = jnp.where(is_below, 0, chances).sum(axis=-1, keepdims=True) * (every == ceilings[:, None])
    is_valid = (chances >= 0).all() & (jnp.abs(sums - 1) < 2e-2).all()
    return _Mean((jnp.where(is_below, chances, 0) + capped) / sums, None), is_valid


def _long_run(rates: Array, start: Array) -> Array:
    """Each state's share of the time, by squaring. That never subtracts, so the chain may have several closed classes.

    Discounting is a rate of going back to the start.
    """
    leaving = rates * (1 - jnp.eye(len(start))) / 2

    def squared(moves: Array, _: None) -> tuple[Array, None]:
        moves = jnp.matmul(moves, moves, precision="highest")
        return moves / moves.sum(axis=1, keepdims=True), None

    limit = lax.scan(squared, leaving + jnp.diag(1 - leaving.sum(axis=1)), length=_SQUARINGS)[0]
    return jnp.sum(start[:, None] * limit, axis=0)
