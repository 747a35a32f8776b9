"""A network's tables: those of its K kinds, padded to common sizes.

A table that a step looks up by age or by channel state gets a first axis over the kinds. One that a step reads whole
gets a last axis over the sensors, so that the arithmetic runs along contiguous memory. A padded state of a plant stays
at zero, and a padded age or channel state is never reached.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import jax
import numpy as np
from jax import Array

from etc_gym._base import Floats, limits
from etc_gym._model import Network, network_spaces, row_problems, sensor_kinds
from etc_gym.jax._pytrees import ChannelTables, Params, Sensors, Shape, Tables
from etc_gym.jax._tables import double_tables, shape_of, to_float32

_MAX_CELLS = 10 * limits.MAX_CELLS
_BY_SENSOR = ("dynamics", "steady_root", "weight_root", "filter_error", "spacing")


def params(network: Network, episode_steps: int) -> Params:
    """The network's parameters, with no oracle."""
    problems = row_problems(network)
    shapes = [shape_of(problem) for problem in problems]
    shape = Shape._make(map(max, zip(*shapes, strict=True)))._replace(sensors=network.n_sensors, kinds=len(problems))
    _check_size(shape)
    padded = [_padded(double_tables(problem), own, shape) for problem, own in zip(problems, shapes, strict=True)]
    by_kind = to_float32(jax.tree.map(lambda *each: stack_padded(each), *padded))

    kinds = sensor_kinds(network)
    by_sensor = {name: np.moveaxis(np.asarray(getattr(by_kind, name))[kinds], 0, -1) for name in _BY_SENSOR}
    row = network_spaces.row_space(network)
    bounds = np.array([row.low, row.high])
    bounds[1, 1] = np.asarray(by_kind.bounds)[:, 1, 1].max()  # Nζ as a step rounds it
    unused = dict.fromkeys(("kappa", "top_threshold", "log_top"), 0.0)  # every kind has a channel, and so a lattice
    tables = by_kind._replace(**to_float32(by_sensor | unused | {"bounds": np.tile(bounds, network.n_sensors)}))
    max_ages = np.array([problem.max_age for problem in problems])
    sensors = Sensors._make(to_float32((network.contention, kinds, max_ages[kinds])))
    return Params(episode_steps, tables, None, shape, sensors)


def stack_padded(arrays: Sequence[Floats], shape: Sequence[int] | None = None) -> Floats:
    """Stack arrays, each padded with zeros to this shape or else to the largest."""
    if shape is None:
        shape = [max(sizes) for sizes in zip(*map(np.shape, arrays), strict=True)]
    stacked = np.zeros((len(arrays), *shape), np.asarray(arrays[0]).dtype)
    for index, array in enumerate(arrays):
        corner: list[int | slice] = [index, *map(slice, np.shape(array))]
        stacked[tuple(corner)] = array
    return stacked


@dataclass(frozen=True)
class _OwnKind:
    """A table with a first axis over the kinds, which is indexed as if each sensor had only its own kind's."""

    table: Array
    kinds: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape[1:]

    def __getitem__(self, index: Array | tuple[Array | int, ...]) -> Array:
        indices = index if isinstance(index, tuple) else (index,)
        if isinstance(last := indices[-1], int):  # The compiler then fetches a row once for all its entries.
            return self[indices[:-1]][..., last]
        # On a processor one flat index is faster than several.
        flat = self.kinds
        for size, each in zip(self.shape, indices, strict=False):
            flat = flat * size + each
        rows = self.table.reshape(-1, *self.shape[len(indices) :])
        return rows.at[flat].get(mode="clip", wrap_negative_indices=False)


def for_step(params: Params, kinds: Array) -> Params:
    """The parameters as ``_step`` reads them. Copying each kind's tables to its sensors would take far more memory."""

    def own(table: Array) -> Array:
        return cast("Array", _OwnKind(table, kinds))

    tables = params.tables
    channel = jax.tree.map(own, tables.channel)
    return dataclasses.replace(
        params, tables=tables._replace(growth=own(tables.growth), silent=own(tables.silent), channel=channel)
    )


def _padded(tables: Tables, own: Shape, common: Shape) -> Tables:
    """One kind's tables, padded wherever zeros at the end would not do."""
    states = np.arange(own.states)
    n = common.states
    # The columns are d, e, and the noises of the plant and of its outputs. The rows are ε, d and e.
    columns = np.concatenate([states, n + states, 2 * n + np.arange(own.states + own.outputs)])
    rows = np.concatenate([np.arange(own.dof), common.dof + states, common.dof + n + states])
    dynamics = np.zeros((common.dof + 2 * n, 3 * n + common.outputs))
    dynamics[np.ix_(rows, columns)] = tables.dynamics

    channel = cast("ChannelTables", tables.channel)
    # An alias table draws the same if each of its slots is cut into equal parts.
    parts = _slots(common) // _slots(own)
    channel = channel._replace(
        features=np.pad(channel.features, ((0, common.channel_states - own.channel_states), (0, 0)), "edge"),  # type: ignore[arg-type]
        cutoffs=channel.cutoffs.repeat(parts, axis=-1),
        successors=channel.successors.repeat(parts, axis=-2),
        start_cutoffs=channel.start_cutoffs.repeat(parts, axis=-1),
        starts=channel.starts.repeat(parts, axis=-2),
    )
    return tables._replace(dynamics=dynamics, channel=channel)  # type: ignore[arg-type]


def _slots(shape: Shape) -> int:
    """The number of slots of an alias table."""
    return 1 << (shape.channel_states - 1).bit_length()


def _check_size(shape: Shape) -> None:
    matrices = (shape.dof + 2 * shape.states) * (3 * shape.states + shape.outputs) + 2 * shape.states**2
    lookups = shape.max_age * shape.n_thresholds * (4 + shape.channel_states) + 6 * shape.channel_states * _slots(shape)
    cells = shape.sensors * matrices + shape.kinds * lookups
    if cells > _MAX_CELLS:
        raise ValueError(
            f"in JAX every kind is padded to the largest, which takes tables of {cells:,} cells here, and the limit is "
            f"{_MAX_CELLS:,}; use fewer sensors or kinds, or the Gymnasium environment"
        )
