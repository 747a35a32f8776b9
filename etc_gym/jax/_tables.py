"""The pytrees: a problem's tables, computed in double precision and rounded last, and the state of one copy."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeVar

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

LARGEST = 1e30
"""Leaves room in float32 for squares of unlikely errors, and for sums."""
_E_FOLDS = 32.0
"""How far the grid of continuous thresholds reaches below its top."""
Tree = TypeVar("Tree")


class Shape(NamedTuple):
    """All that a compiled function depends on."""

    states: int
    outputs: int
    dof: int
    max_age: int
    n_thresholds: int
    channel_states: int
    """0 for no channel."""
    features: int
    continuous: bool

    @property
    def on_lattice(self) -> bool:
        return not self.continuous or self.channel_states > 0


class Link(NamedTuple):
    """A channel's tables, as in ``ChannelTerms``."""

    features: Array
    delivery: Array
    failure: Array
    can_send: Array
    fee: Array
    fresh: Array
    carried: Array
    cutoffs: Array
    successors: Array
    start_cutoffs: Array
    starts: Array


class Tables(NamedTuple):
    dynamics: Array
    """From (d, e, noise) to the next (ε, d, e), where d is the remote estimator's drift from the sensor's estimate."""
    steady: Array
    weight_root: Array
    floor: Array
    kappa: Array
    spacing: Array
    top: Array
    growth: Array
    """T_j for j = 0 … M+1, with 0 at both ends."""
    silent: Array
    """By j = 0 … M+1 and level from −1: S and B, each in two parts. Off the lattice, by grid point: log S and log β."""
    log_top: Array
    """Of the grid of continuous thresholds."""
    bounds: Array
    """Of the observation space."""
    link: Link | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Params:
    """One problem. Those of equal environments stack, with ``jax.tree.map(lambda *each: jnp.stack(each), *family)``.

    Attributes:
        max_steps_in_episode: the steps before truncation. It is the one field to ``replace``; for another price or
            channel, call ``make`` again.
    """

    max_steps_in_episode: int | Array
    tables: Tables = field(repr=False)
    oracle: tuple[Array | None, ...] | None = field(repr=False)
    shape: Shape = field(metadata={"static": True})

    def replace(self, **changes: object) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class State:
    """One copy. It holds what the agent may not see, such as a hidden channel's state."""

    time: Array
    age: Array
    level: Array
    """δ: an index on the lattice, which is −1 while a packet waits, and the threshold itself off it."""
    channel: Array
    statistic: Array
    errors: Array
    """(d, e)."""

    def replace(self, **changes: Array) -> Self:
        return dataclasses.replace(self, **changes)


def shape_of(problem: Problem) -> Shape:
    (outputs, states), (count, features) = problem.plant.C.shape, spaces.features(problem).shape
    sizes = (problem.max_age, problem.n_thresholds * on_lattice(problem), count * (problem.channel is not None))
    return Shape(states, outputs, derived(problem).dof, *sizes, features, problem.continuous)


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
        1.1 * min(derived(problem).top_threshold, chi2.ceiling(dof)) * np.exp(np.linspace(-_E_FOLDS, 0, count))
    )


def interpolated(table: Array, row: Array | int, threshold: Array, log_top: Array) -> Array:
    """A cubic through the four nearest points of that grid, which is the table's second axis."""
    last = table.shape[1] - 1
    position = jnp.clip(last * (1 + (jnp.log(jnp.maximum(threshold, 1e-37)) - log_top) / _E_FOLDS), 1, last - 1)
    base = jnp.minimum(position.astype(jnp.int32), last - 2)
    x, (a, b, c, d) = position - base, (table[row, base + offset] for offset in (-1, 0, 1, 2))
    return b + x * (c - b) + x * (x - 1) / 6 * ((2 - x) * (a - b + c - b) + (x + 1) * (b - c + d - c))


def tables(problem: Problem) -> Tables:
    own, maps, size = derived(problem), sensor_maps(problem.plant), len(problem.plant.A)
    dynamics = np.pad(np.vstack(maps[:3]), ((0, 0), (size, 0)))
    dynamics[own.dof : own.dof + size, :size] = problem.plant.A
    growth, grid = np.pad(saturating_exp(own.log_growth), 1), thresholds(problem)
    _check_range(problem, float(np.abs(maps.whitened[:, :size] * np.linalg.norm(maps.steady, axis=1)).sum()))
    root = np.eye(size) if problem.weight is None else square_root(problem.weight).T
    numbers = (own.filter_error, problem.kappa, problem.spacing, own.top_threshold, growth)
    link, box = None if problem.channel is None else _link(problem), spaces.observation_space(problem)
    bounds = np.array([box.low, box.high])
    bounds[1, 1] = max(bounds[1, 1], np.float32(problem.spacing) * np.float32(problem.n_thresholds))
    root = np.pad(root, ((0, size - len(root)), (0, 0)))
    own_tables = (dynamics, maps.steady, root, *numbers, _silent(problem, grid), np.log(grid[-1]), bounds, link)
    return rounded(Tables._make(own_tables))


def _silent(problem: Problem, grid: Floats) -> Floats:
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


def less(one: Sequence[Array], other: Sequence[Array]) -> Array:
    """The difference of two chances. Each comes with what rounding took off it, or S − S′ would cancel in float32."""
    return jnp.maximum((one[0] - other[0]) + (one[1] - other[1]), 0)


def _link(problem: Problem) -> Link:
    terms = channel_terms(problem)
    channel, moves = terms.channel, (*move_tables(terms, widest=True), *alias_tables(terms.start, widest=True))
    chances = (channel.delivery, 1 - channel.delivery, ~channel.blocked)
    costs = (terms.fee, terms.fresh, terms.carried)
    return Link._make((channel.features, *chances, *costs, *moves))


def rounded(tree: Tree) -> Tree:
    def leaf(value: Floats) -> Array:
        if (array := np.asarray(value)).dtype.kind != "f":
            return jnp.asarray(array, bool if array.dtype == bool else jnp.int32)
        if np.abs(array).max(initial=0) > LARGEST:
            raise _unfit(f"its tables hold {np.abs(array).max():.3g}", "rescale its units, or lower max_age")
        return jnp.asarray(array.astype(np.float32))

    return jax.tree.map(leaf, tree)  # type: ignore[no-any-return]


def _check_range(problem: Problem, cancelling: float) -> None:
    """A mode that the weight ignores counts too, since it is simulated."""
    sizes = np.append(derived(problem).log_growth, log_traces(problem.plant, problem.max_age)[[0, -1]]) / math.log(10)
    if sizes.max() > math.log10(LARGEST):
        raise _unfit(f"the error after the longest silence is 1e{sizes.max():.0f}", "lower max_age, or rescale it")
    if min(sizes[-2], sizes[-3]) < -math.log10(LARGEST):
        raise _unfit(f"its errors are below {1 / LARGEST:g}", "rescale its units")
    if problem.channel is not None and problem.weight is not None:
        try:
            dataclasses.replace(problem, weight=None)
        except ValueError:
            raise _unfit("a mode that the weight ignores can outgrow it while a packet waits", "leave it out") from None
    if cancelling > 1e4:
        raise _unfit("its innovations are small differences of large errors", "choose better coordinates")


def _unfit(cause: str, cure: str) -> ValueError:
    return ValueError(f"float32 cannot hold this problem: {cause}; {cure}, or use the Gymnasium environment")
