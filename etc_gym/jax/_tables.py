"""Build a problem's tables for the JAX environment, and read them. ``_pytrees.py`` defines them and their symbols.

They are computed in double precision, and rounded to float32 last.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etc_gym._base import Floats, limits
from etc_gym._model import (
    Problem,
    alias_tables,
    channel_terms,
    chi2,
    derived,
    log_traces,
    move_tables,
    on_lattice,
    saturating_exp,
    sensor_maps,
    silence_table,
    spaces,
)
from etc_gym._plants import square_root
from etc_gym.jax._pytrees import ChannelTables, Shape, Tables

LARGEST = 1e30
"""Leaves room in float32 for squares of unlikely errors, and for sums."""
_LOG_GRID_SPAN = 32.0
"""The natural logarithm of the ratio between the ends of the grid of continuous thresholds."""
Tree = TypeVar("Tree")


def shape_of(problem: Problem) -> Shape:
    outputs, states = problem.plant.C.shape
    channel_states, features = spaces.features(problem).shape
    return Shape(
        states=states,
        outputs=outputs,
        dof=derived(problem).dof,
        max_age=problem.max_age,
        n_thresholds=problem.n_thresholds if on_lattice(problem) else 0,
        channel_states=0 if problem.channel is None else channel_states,
        features=features,
        continuous=problem.continuous,
    )


def thresholds(problem: Problem) -> Floats:
    """The lattice, or off it a geometric grid on which four points give any threshold's χ² to seven digits."""
    if on_lattice(problem):
        return problem.lattice
    dof = problem.max_age * derived(problem).dof
    count = max(2048, 250 * math.isqrt(dof))
    if count * problem.max_age > limits.MAX_CELLS:
        raise ValueError(
            f"in JAX, continuous actions take tables of {count * problem.max_age:,} cells here, and the limit is "
            f"{limits.MAX_CELLS:,}; lower max_age, or use the lattice"
        )
    return np.asarray(
        1.1 * min(derived(problem).top_threshold, chi2.ceiling(dof)) * np.exp(np.linspace(-_LOG_GRID_SPAN, 0, count))
    )


def interpolated(table: Array, row: Array | int, threshold: Array, log_top: Array) -> Array:
    """Read ``table[row]`` at a continuous threshold, by a cubic through the four nearest points of the grid.

    The table's second axis is the grid of ``thresholds``, whose largest point is exp(``log_top``).
    """
    last = table.shape[1] - 1
    position = jnp.clip(last * (1 + (jnp.log(jnp.maximum(threshold, 1e-37)) - log_top) / _LOG_GRID_SPAN), 1, last - 1)
    base = jnp.minimum(position.astype(jnp.int32), last - 2)
    x = position - base
    a, b, c, d = (table[row, base + offset] for offset in (-1, 0, 1, 2))
    return b + x * (c - b) + x * (x - 1) / 6 * ((2 - x) * (a - b + c - b) + (x + 1) * (b - c + d - c))


def tables(problem: Problem) -> Tables:
    """Build a problem's tables, or raise ``ValueError`` if float32 cannot hold them."""
    return to_float32(double_tables(problem))


def double_tables(problem: Problem) -> Tables:
    """A problem's tables before rounding, as NumPy arrays and numbers."""
    constants = derived(problem)
    maps = sensor_maps(problem.plant)
    n = len(problem.plant.A)
    dynamics = np.pad(np.vstack(maps[:3]), ((0, 0), (n, 0)))
    dynamics[constants.dof : constants.dof + n, :n] = problem.plant.A
    grid = thresholds(problem)
    _check_range(problem, float(np.abs(maps.whitened[:, :n] * np.linalg.norm(maps.steady, axis=1)).sum()))
    weight_root = np.eye(n) if problem.weight is None else square_root(problem.weight).T
    box = spaces.observation_space(problem)
    bounds = np.array([box.low, box.high])
    # A step computes Nζ in float32, which can round above the space's own bound.
    bounds[1, 1] = max(bounds[1, 1], np.float32(problem.spacing) * np.float32(problem.n_thresholds))
    fields = {
        "dynamics": dynamics,
        "steady_root": maps.steady,
        "weight_root": np.pad(weight_root, ((0, n - len(weight_root)), (0, 0))),
        "filter_error": constants.filter_error,
        "kappa": problem.kappa,
        "spacing": problem.spacing,
        "top_threshold": constants.top_threshold,
        "growth": np.pad(saturating_exp(constants.log_growth), 1),
        "silent": _silence_table(problem, grid),
        "log_top": np.log(grid[-1]),
        "bounds": bounds,
        "channel": None if problem.channel is None else _channel_tables(problem),
    }
    return Tables._make(fields[name] for name in Tables._fields)


def _silence_table(problem: Problem, grid: Floats) -> Floats:
    """``Tables.silent``, before rounding."""
    silent = silence_table(problem, (np.append(0, grid) if on_lattice(problem) else grid)[None])
    if not on_lattice(problem):
        return np.asarray(
            np.stack([silent.log_silent, chi2.log_ratio(silent.log_biased, silent.log_silent)], axis=-1).clip(
                min=-LARGEST
            )
        )
    chances = np.exp(silent)
    parts = np.array([high := chances.astype(np.float32), chances - high])
    return parts.T.swapaxes(0, 1).reshape(*chances.shape[1:], 4)


def probability_difference(one: Sequence[Array], other: Sequence[Array]) -> Array:
    """The difference of two probabilities, each given as (float32 value, its rounding error).

    Without the rounding errors, S − S′ would lose its digits when the two are close.
    """
    return jnp.maximum((one[0] - other[0]) + (one[1] - other[1]), 0)


def _channel_tables(problem: Problem) -> ChannelTables:
    terms = channel_terms(problem)
    channel = terms.channel
    moves = (*move_tables(terms, widest=True), *alias_tables(terms.start, widest=True))
    chances = (channel.delivery, 1 - channel.delivery, ~channel.blocked)
    costs = (terms.fee, terms.fresh, terms.carried)
    return ChannelTables._make((channel.features, *chances, *costs, *moves))


def to_float32(tree: Tree) -> Tree:
    """Convert a pytree to JAX arrays of float32, int32 or bool. A value above ``LARGEST`` raises ``ValueError``."""

    def leaf(value: Floats) -> Array:
        if (array := np.asarray(value)).dtype.kind != "f":
            return jnp.asarray(array.astype(bool if array.dtype == bool else np.int32))
        if np.abs(array).max(initial=0) > LARGEST:
            raise _float32_error(f"its tables hold {np.abs(array).max():.3g}", "rescale its units, or lower max_age")
        return jnp.asarray(array.astype(np.float32))

    return jax.tree.map(leaf, tree)  # type: ignore[no-any-return]


def _check_range(problem: Problem, cancellation: float) -> None:
    """Refuse a problem whose errors float32 cannot hold. A mode that the weight ignores counts, as it is simulated.

    Args:
        cancellation: the typical size of the terms that add up to ε, which is itself of size 1.
    """
    sizes = np.append(derived(problem).log_growth, log_traces(problem.plant, problem.max_age)[[0, -1]]) / math.log(10)
    if sizes.max() > math.log10(LARGEST):
        raise _float32_error(
            f"the error after the longest silence is 1e{sizes.max():.0f}", "lower max_age, or rescale it"
        )
    if min(sizes[-2], sizes[-3]) < -math.log10(LARGEST):
        raise _float32_error(f"its errors are below {1 / LARGEST:g}", "rescale its units")
    if problem.channel is not None and problem.weight is not None:
        try:
            dataclasses.replace(problem, weight=None)
        except ValueError:
            raise _float32_error(
                "a mode that the weight ignores can outgrow it while a packet waits", "leave it out"
            ) from None
    if cancellation > 1e4:
        raise _float32_error("its innovations are small differences of large errors", "choose better coordinates")


def _float32_error(cause: str, cure: str) -> ValueError:
    return ValueError(f"float32 cannot hold this problem: {cause}; {cure}, or use the Gymnasium environment")
