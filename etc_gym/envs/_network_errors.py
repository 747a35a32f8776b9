"""The simulated estimation errors of all the sensors in copies of a network. ``_errors.py`` defines e, d and ε.

Kinds have different matrices, and a step is still one call of ``matmul``. Every plant is padded with zeros to the size
of the largest, and the sensors are dealt into *groups* of equal size, each of one kind. With ⌈sensors/kinds⌉ in a
group there are at most twice as many groups as kinds, so that neither the matrices nor the spare places are many.
"""

import math

import numpy as np
from gymnasium.error import ResetNeeded

from etc_gym._base import Array, Floats, Ints, limits
from etc_gym._model import Network, Problem, derived, sensor_maps
from etc_gym.envs._errors import Buffer, Drift
from etc_gym.envs._kinds import starts
from etc_gym.envs._noise import normal

_BLOCK_NUMBERS = 32_768
"""Normal draws in a block. Every seed's trajectory depends on it."""
_BLOCK_STEPS = 400


class NetworkErrors:
    """Implements ``Errors`` of ``_step.py`` for values of shape (copies, sensors).

    The buffers have a column for each place in each group of each copy, and ``_grouped`` splits them by group.
    """

    def __init__(self, network: Network, copies: int) -> None:
        kinds = network.kinds
        n = max(len(kind.plant.A) for kind in kinds)
        m = max(len(kind.plant.C) for kind in kinds)
        q = max(derived(kind).dof for kind in kinds)
        group_kinds, members = _groups(network)
        if len(members) * (q + 2 * n) * (3 * n + m) > limits.MAX_BATCH_NUMBERS:
            raise ValueError(
                f"each of the network's {len(kinds):,} kinds is simulated at the size of the largest plant, with {n:,} "
                f"states, and their matrices would pass the limit of {limits.MAX_BATCH_NUMBERS:,} numbers; use fewer "
                "kinds or smaller plants"
            )
        self._n_groups = len(members)
        self._sensor_of = (members[:, None] + network.n_sensors * np.arange(copies)[:, None]).ravel()
        """For each column, the flat index of its sensor."""
        self._column_of = np.unique(self._sensor_of, return_index=True)[1].reshape(copies, -1)
        """For each sensor, its first column. Further ones are spare, and nothing reads them."""

        self._transitions = np.array([_transition(kind, n, m, q) for kind in kinds])[group_kinds]
        self._steady_roots = np.array([_padded(sensor_maps(kind.plant).steady, n, n) for kind in kinds])[group_kinds]
        rules = [Drift(kind) for kind in kinds]
        self._weight_roots: Floats | None = None
        if any(rule.weight_root is not None for rule in rules):
            roots = [np.eye(n) if rule.weight_root is None else _padded(rule.weight_root, n, n) for rule in rules]
            self._weight_roots = np.array(roots)[group_kinds]
        self._drift_bounds: Floats | None = None
        if any(rule.clips for rule in rules):
            self._drift_bounds = np.array([rule.bound for rule in rules])[group_kinds].repeat(copies * members.shape[1])

        self._current, self._spare = (Buffer(np.zeros((q + 3 * n + m, len(self._sensor_of))), q, n) for _ in range(2))
        self._block_steps = max(1, min(_BLOCK_STEPS, _BLOCK_NUMBERS // self._current.noise.size))
        self._generator: np.random.PCG64 | None = None
        self._pending_noise: list[Array] = []

    def restart(self, rng: np.random.Generator, mask: Array, reseed: bool) -> None:
        """As ``BatchErrors.restart``, with a ``mask`` of shape (copies,)."""
        current = self._current
        current.drift[:, mask[self._sensor_of // self._column_of.shape[1]]] = 0
        if mask.all():
            draws = rng.standard_normal(current.error.shape)
            np.matmul(self._steady_roots, self._grouped(draws), self._grouped(current.error))
        if mask.all() or reseed:
            self._generator = np.random.PCG64(rng.integers(2**63))
            self._pending_noise = []

    def advance_sensor(self) -> Floats:
        if self._generator is None:
            raise ResetNeeded("call reset before step")
        before, after = self._current, self._spare
        self._current, self._spare = after, before
        if not self._pending_noise:
            block = normal(self._generator, self._block_steps, before.noise.size)
            self._pending_noise = list(block.reshape(-1, *before.noise.shape))
        before.noise[...] = self._pending_noise.pop()
        np.matmul(self._transitions, self._grouped(before.inputs), self._grouped(after.outputs))
        return self._squared_lengths(after.whitened)

    def advance_estimator(self, undelivered: Floats) -> Floats:
        current, spare = self._current, self._spare
        if self._drift_bounds is not None:
            current.drift.clip(-self._drift_bounds, self._drift_bounds, out=current.drift)
        current.drift *= undelivered.take(self._sensor_of)
        remote_error = np.add(current.drift, current.error, spare.drift)
        if self._weight_roots is None:
            return self._squared_lengths(remote_error)
        np.matmul(self._weight_roots, self._grouped(remote_error), self._grouped(spare.error))
        return self._squared_lengths(spare.error)

    def _grouped(self, rows: Floats) -> Floats:
        """A view (groups, r, columns/groups) of an array (r, columns)."""
        return rows.reshape(len(rows), self._n_groups, -1).swapaxes(0, 1)

    def _squared_lengths(self, rows: Floats) -> Floats:
        """The sum of squares in each sensor's column: (r, columns) to (copies, sensors). It overwrites ``rows``."""
        sums: Floats = np.add.reduce(np.square(rows, rows))
        return sums.take(self._column_of)


def _groups(network: Network) -> tuple[Ints, Ints]:
    """Each group's kind, (groups,), and its sensors, (groups, size). A kind's last sensor fills its spare places."""
    size = math.ceil(network.n_sensors / len(network.kinds))
    members = [
        first + np.arange(math.ceil(count / size) * size).clip(max=count - 1).reshape(-1, size)
        for first, count in zip(starts(network.counts), network.counts, strict=True)
    ]
    return np.repeat(np.arange(len(members)), [len(each) for each in members]), np.vstack(members)


def _transition(kind: Problem, n: int, m: int, q: int) -> Floats:
    """The matrix from (d, e, noise) to the next (ε, d, e), padded to n states, m outputs and q entries of ε."""
    maps = sensor_maps(kind.plant)
    own = len(kind.plant.A)

    def band(from_drift: Floats, from_sensor: Floats, height: int) -> list[Floats]:
        from_error, from_noise = np.hsplit(from_sensor, [own])
        return [_padded(from_drift, height, n), _padded(from_error, height, n), _padded(from_noise, height, n + m)]

    nothing = np.zeros((0, 0))
    return np.block(
        [band(nothing, maps.whitened, q), band(kind.plant.A, maps.innovation, n), band(nothing, maps.error, n)]
    )


def _padded(matrix: Floats, rows: int, columns: int) -> Floats:
    result = np.zeros((rows, columns))
    result[: len(matrix), : matrix.shape[1]] = matrix
    return result
