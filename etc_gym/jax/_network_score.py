"""The exact score of a local policy on a network, as a compiled and differentiable function of it.

With own_i and r_i the cost and the transmission rate of sensor i alone, n·J = Σ own_i + c·((Σ r_i)² − Σ r_i²). As for
one sensor, float32 would lose the score in a difference of such costs. So let h_i be the optimum of sensor i alone when
a transmission costs 2cμ more, where μ is the load of the lower bound. Then own_i + 2cμ·r_i = h_i + regret_i, and

    n·J = Σ h_i − cμ² + Σ regret_i + c·((Σ r_i − μ)² − Σ r_i²).

The first two terms are large, and are computed once in double precision. The others are small for a good policy.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etc_gym._model import Network, channel_terms, posterior, row_problems
from etc_gym._networks import relax
from etc_gym._scoring import network_evaluation
from etc_gym.jax import _score
from etc_gym.jax._network_tables import stack_padded
from etc_gym.jax._pytrees import ChannelTables, Params
from etc_gym.jax._score import Oracle, Policy
from etc_gym.jax._tables import to_float32


class Kinds(NamedTuple):
    """What the score needs of each kind. Every array has a first axis over the kinds, and is padded with zeros."""

    regret: Array
    start: Array
    moves: Array
    """These three are as in ``Oracle``."""
    max_age: Array
    spacing: Array


class NetworkOracle(NamedTuple):
    """Costs are in units of n·(J_fixed − bound), so that they subtract from the score."""

    kinds: Kinds
    counts: Array
    load: Array
    contention: Array
    best: Array
    """The score that the first two terms of n·J would have alone. NaN if there is no score."""


def oracle(network: Network) -> NetworkOracle:
    relaxation = relax(network)
    contention = relaxation.contention
    problems = row_problems(network)
    optima, regrets = zip(
        *(_score.with_channel(each, 2 * contention * relaxation.load) for each in problems), strict=True
    )
    cost = (np.dot(network.counts, optima) - contention * relaxation.load**2) / network.n_sensors
    bound, fixed = network_evaluation.reference_costs(network)
    unit = np.inf if fixed is None else network.n_sensors * (fixed - bound)
    best = np.nan if fixed is None else (fixed - cost) / (fixed - bound)
    kinds = (
        stack_padded(regrets) / unit,
        stack_padded([channel_terms(each).start for each in problems]),
        stack_padded([posterior.outcome_moves(channel_terms(each)) for each in problems]),
        np.array([each.max_age for each in problems]),
        np.array([each.spacing for each in problems]),
    )
    fields = Kinds._make(kinds), np.array(network.counts), float(relaxation.load), contention / unit, best
    return to_float32(NetworkOracle._make(fields))


def score(policy: Policy, params: Params) -> Array:
    _score.check_arguments(policy, params)
    optimum = cast("NetworkOracle", params.oracle)

    def alone(kind: Kinds, silent: Array, channel: ChannelTables) -> tuple[Array, Array, Array]:
        """The regret and the rate of one sensor of a kind, and whether the policy's answers were valid."""

        def at_own_ages(rows: Array) -> Array:
            """The padded ages have no weight, and the policy need not have an answer for them."""
            return policy(rows.at[:, 0].min(kind.max_age.astype(rows.dtype)))

        tables = params.tables._replace(silent=silent, spacing=kind.spacing, channel=channel)
        own = Oracle(kind.regret, optimum.best, jnp.float32(1), jnp.float32(0), kind.start, kind.moves)
        silences = _score.long_run_silences(at_own_ages, params.shape, tables, own)
        sends = jnp.sum(silences.ends * channel.can_send, axis=1)
        return silences.per_step(silences.regrets), silences.per_step(sends), silences.is_valid

    assert params.tables.channel is not None
    regrets, rates, is_valid = jax.vmap(alone)(optimum.kinds, params.tables.silent, params.tables.channel)
    counts = optimum.counts
    contention = optimum.contention * ((jnp.sum(counts * rates) - optimum.load) ** 2 - jnp.sum(counts * rates**2))
    return jnp.where(is_valid.all(), optimum.best - jnp.sum(counts * regrets) - contention, jnp.nan)
