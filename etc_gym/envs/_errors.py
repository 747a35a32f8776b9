"""The simulated estimation errors that feed the trigger and the reward.

Here e is the error of the sensor's own estimate, z is the correction that its filter makes in a step, and ε is the
whitened innovation. Between deliveries the remote estimator only predicts with A, so it falls behind the sensor's
estimate by the drift d⁺ = Ad + z. A delivery sets d to 0. The remote error is x − x̂ = e + d.

``BatchErrors`` vectorises this over the copies, and ``SingleErrors`` over a block of steps. Both implement ``Errors``
of ``_step.py``. The plant has n states, and ε has q entries.
"""

from typing import NamedTuple

import numpy as np

from etc_gym._base import Array, Floats, limits
from etc_gym._model import Problem, derived, log_traces
from etc_gym._plants import square_root
from etc_gym.envs._sensors import Sensors, sum_of_squares

_FEW_ROWS = 4
"""For up to this many states, a loop over the rows beats broadcasting."""


class Drift:
    """The recursion d⁺ = Ad + z. If the longest silence could make d overflow, d is clipped."""

    def __init__(self, problem: Problem) -> None:
        self._A = problem.plant.A
        self.weight_root = None if problem.weight is None else square_root(problem.weight).T
        log_size = derived(problem).log_growth[-1]
        self.bound = limits.LARGEST_COST**0.5
        if problem.weight is not None:  # a mode that the weight ignores may still overflow
            self.bound /= max(1.0, problem.weight.max()) ** 0.5
            log_size = max(log_size, log_traces(problem.plant, problem.max_age).max())
        self.clips = log_size > limits.LOG_LARGEST_COST

    def advance(self, drift: Floats, innovation: Floats) -> Floats:
        """Return Ad + z. Both arguments have shape (n,) or (n, k)."""
        result: Floats = self._A.dot(drift)
        result += innovation
        return self.clipped(result)

    def clipped(self, drift: Floats) -> Floats:
        """Clip ``drift`` in place, if this problem needs it."""
        return drift.clip(-self.bound, self.bound, out=drift) if self.clips else drift

    def squared(self, errors: Floats) -> Floats:
        """The weighted square v′Γv of each column v: (n, k) to (k,). It may overwrite ``errors``."""
        return sum_of_squares(errors if self.weight_root is None else self.weight_root.dot(errors))


class Buffer:
    """An array with the rows (ε, d, e, noise) and a column for each copy.

    Its views are made once, since slicing costs as much as a sum.
    """

    def __init__(self, array: Floats, q: int, n: int) -> None:
        self._arguments = array, q, n
        self.whitened, self.drift, self.error, self.noise = np.split(array, [q, q + n, q + 2 * n])
        self.inputs = array[q:]
        self.outputs = array[: q + 2 * n]
        self.whitened_rows, self.drift_rows = list(self.whitened), list(self.drift)

    def __reduce__(self) -> tuple[object, ...]:
        """Rebuild the views when copied or pickled, which would otherwise detach them from the array."""
        return Buffer, self._arguments


class BatchErrors:
    """The errors of all the copies.

    A step is one matrix product, from (d, e, noise) in one buffer to (ε, d, e) in the other. The buffers then swap.
    """

    def __init__(self, problem: Problem, copies: int) -> None:
        self._sensors = Sensors(problem.plant, copies)
        self._drift_rule = Drift(problem)
        sensors = self._sensors
        n = len(problem.plant.A)
        q = derived(problem).dof
        self._transition = np.pad(np.vstack([sensors.whitened, sensors.innovation, sensors.error]), ((0, 0), (n, 0)))
        self._transition[q : q + n, :n] = problem.plant.A
        self._current, self._spare = (Buffer(np.zeros((q + self._transition.shape[1], copies)), q, n) for _ in range(2))
        self._has_fast_path = problem.weight is None and not self._drift_rule.clips and n <= _FEW_ROWS
        self._pending_noise: list[Array] = []

    def restart(self, rng: np.random.Generator, mask: Array, reseed: bool = False) -> None:
        """Clear the drift of the copies in ``mask``.

        If that is all of them, e is drawn afresh and a new stream of noise begins. Otherwise e runs on, and only
        ``reseed`` begins a new stream.
        """
        if mask.all():
            self._current.drift[:] = 0
            self._current.error[:] = self._sensors.restart(rng)
            self._pending_noise = []
            return
        self._current.drift[:, mask] = 0
        if reseed:
            self._sensors.reseed(rng)
            self._pending_noise = []

    def advance_sensor(self) -> Floats:
        before, after = self._current, self._spare
        self._current, self._spare = after, before
        if not self._pending_noise:
            block = self._sensors.draw()
            self._pending_noise = list(block.reshape(len(block), self._sensors.steps, -1).swapaxes(0, 1)[::-1])
        before.noise[...] = self._pending_noise.pop()
        np.matmul(self._transition, before.inputs, after.outputs)
        np.square(after.whitened, after.whitened)
        return _column_sums(after.whitened, after.whitened_rows)

    def advance_estimator(self, undelivered: Floats) -> Floats:
        current, spare = self._current, self._spare
        if not self._has_fast_path:
            current.drift[...] = self._drift_rule.clipped(current.drift) * undelivered
            return self._drift_rule.squared(current.drift + current.error)
        for row in current.drift_rows:
            row *= undelivered
        np.square(np.add(current.drift, current.error, spare.drift), spare.drift)
        return _column_sums(spare.drift, spare.drift_rows)


def _column_sums(array: Floats, rows: list[Floats]) -> Floats:
    return rows[0] + rows[1] if len(rows) == 2 else np.asarray(array.sum(axis=0))


class _Block(NamedTuple):
    """The sensor's z and e over a block of steps, each of shape (n, steps)."""

    innovation: Floats
    local_error: Floats


class SingleErrors:
    """The errors of one environment, computed for a block of steps at once.

    The drift depends on the actions only through the length of the silence. So the block's errors are tabulated for
    each length, when a silence first reaches it, and a step is one look-up.
    """

    _age: int
    """The steps since the last delivery."""
    _block: _Block
    _carried_drift: Floats
    """d, of shape (n,), for a silence that began in an earlier block."""
    _table: list[Floats]
    """The squared errors, by the steps since a delivery and then by the step of the block."""

    def __init__(self, problem: Problem) -> None:
        self._sensors = Sensors(problem.plant, 1)
        self._drift_rule = Drift(problem)
        self._n_states = len(problem.plant.A)
        self._error = np.zeros((self._n_states, 1))
        # Φ, Φ², Φ⁴, …, where e⁺ = Φe + noise.
        self._powers = [self._sensors.error[:, : self._n_states].copy()]
        while 2 ** len(self._powers) <= self._sensors.steps:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        self._discard_block()

    def restart(self, rng: np.random.Generator) -> None:
        self._error = self._sensors.restart(rng)
        self._discard_block()

    def advance_sensor(self) -> float:
        self._step += 1
        if self._step >= len(self._squared_innovations):
            self._next_block()
        return self._squared_innovations[self._step]

    def advance_estimator(self, undelivered: float) -> float:
        self._age = age = self._age + 1 if undelivered else 0
        if age > self._step:  # the silence began in an earlier block
            self._carried_drift = self._drift_rule.advance(self._carried_drift, self._block.innovation[:, self._step])
            error = self._carried_drift + self._block.local_error[:, self._step]
            return self._drift_rule.squared(error[:, None]).item()
        while age >= len(self._table):
            self._tabulate()
        return self._table[age].item(self._step - age)

    def _discard_block(self) -> None:
        self._squared_innovations: list[float] = []
        self._step = -1
        self._age = 0
        self._carried_drift = np.zeros(self._n_states)

    def _next_block(self) -> None:
        """Simulate the sensor for the next block, and carry over the drift of an unfinished silence."""
        if self._age < len(
            self._squared_innovations
        ):  # otherwise one silence spans the block, and it is carried already
            self._carried_drift = np.zeros(self._n_states)
            for step in range(len(self._squared_innovations) - self._age, len(self._squared_innovations)):
                self._carried_drift = self._drift_rule.advance(self._carried_drift, self._block.innovation[:, step])
        sensors = self._sensors
        noise = sensors.draw().astype(float)
        # e⁺ = Φe + noise for the whole block in log₂(steps) products; Φ is stable, so its powers are safe.
        errors = np.hstack([self._error, sensors.error[:, self._n_states :] @ noise])
        for doubling, power in enumerate(self._powers):
            errors[:, 1 << doubling :] += power @ errors[:, : -(1 << doubling)]
        inputs = np.vstack([errors[:, :-1], noise])
        self._block = block = _Block(sensors.innovation @ inputs, errors[:, 1:])
        self._error = errors[:, -1:]
        self._squared_innovations = sum_of_squares(sensors.whitened @ inputs).tolist()
        self._step = 0
        self._drifts = np.zeros_like(block.innovation)
        self._table = [self._drift_rule.squared(block.local_error.copy())]

    def _tabulate(self) -> None:
        """Add the next row j to the table: the squared errors at the steps j, j+1, …, if j steps follow a delivery."""
        row = len(self._table)
        self._drifts = self._drift_rule.advance(self._drifts[:, :-1], self._block.innovation[:, row:])
        self._table.append(self._drift_rule.squared(self._drifts + self._block.local_error[:, row:]))
