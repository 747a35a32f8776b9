"""The simulated errors that feed the trigger and the reward, one step at a time.

The remote estimator predicts with A while the sensor is silent, so it falls behind the sensor's estimate by the drift
d⁺ = Ad + z, which a delivery clears. Its error is x − x̂ = e + d. The two classes apply that in the order that is
fastest for them.
"""

from typing import NamedTuple

import numpy as np

from etc_gym._base import Array, Floats, limits
from etc_gym._model import Problem, derived, log_traces
from etc_gym._plants import square_root
from etc_gym.envs._sensors import Sensors, sum_of_squares

_FEW_ROWS = 4
"""Up to this many, a loop over the rows beats broadcasting."""


class Drift:
    """d⁺ = Ad + z, held within the range of a float if the longest silence could take it beyond."""

    def __init__(self, problem: Problem) -> None:
        self._A, self._root = problem.plant.A, None if problem.weight is None else square_root(problem.weight).T
        log_size = derived(problem).log_growth[-1]
        self._bound = limits.LARGEST_COST**0.5
        if problem.weight is not None:  # a mode that the weight ignores may still overflow
            self._bound /= max(1.0, problem.weight.max()) ** 0.5
            log_size = max(log_size, log_traces(problem.plant, problem.max_age).max())
        self.clips = log_size > limits.LOG_LARGEST_COST

    def advance(self, drift: Floats, innovation: Floats) -> Floats:
        result: Floats = self._A.dot(drift)
        result += innovation
        return self.held(result)

    def held(self, drift: Floats) -> Floats:
        return drift.clip(-self._bound, self._bound, out=drift) if self.clips else drift

    def squared(self, errors: Floats) -> Floats:
        """e′Γe for each column. May overwrite ``errors``."""
        return sum_of_squares(errors if self._root is None else self._root.dot(errors))


class _Buffer:
    """The rows (ε, d, e, noise) for all the copies. Its views are made once, as slicing costs as much as a sum."""

    def __init__(self, array: Floats, q: int, n: int) -> None:
        self._arguments = array, q, n
        self.whitened, self.drift, self.error, self.noise = np.split(array, [q, q + n, q + 2 * n])
        self.inputs, self.outputs = array[q:], array[: q + 2 * n]
        self.whitened_rows, self.drift_rows = list(self.whitened), list(self.drift)

    def __reduce__(self) -> tuple[object, ...]:
        return _Buffer, self._arguments


class BatchErrors:
    """All the copies at once. One product takes (d, e, noise) in one buffer to (ε, d, e) in the other."""

    def __init__(self, problem: Problem, copies: int) -> None:
        self._sensors, self._rule = Sensors(problem.plant, copies), Drift(problem)
        sensors, n, q = self._sensors, len(problem.plant.A), derived(problem).dof
        self._map = np.pad(np.vstack([sensors.whitened, sensors.innovation, sensors.error]), ((0, 0), (n, 0)))
        self._map[q : q + n, :n] = problem.plant.A
        self._now, self._spare = (_Buffer(np.zeros((q + self._map.shape[1], copies)), q, n) for _ in range(2))
        self._is_plain = problem.weight is None and not self._rule.clips and n <= _FEW_ROWS
        self._ahead: list[Array] = []

    def restart(self, rng: np.random.Generator, mask: Array, reseed: bool = False) -> None:
        if mask.all():
            self._now.drift[:], self._now.error[:], self._ahead = 0, self._sensors.restart(rng), []
            return
        self._now.drift[:, mask] = 0
        if reseed:
            self._sensors.reseed(rng)
            self._ahead = []

    def next_energy(self) -> Floats:
        before, after = self._now, self._spare
        self._now, self._spare = after, before
        if not self._ahead:
            block = self._sensors.draw()
            self._ahead = list(block.reshape(len(block), self._sensors.steps, -1).swapaxes(0, 1)[::-1])
        before.noise[...] = self._ahead.pop()
        np.matmul(self._map, before.inputs, after.outputs)
        np.square(after.whitened, after.whitened)
        return _total(after.whitened, after.whitened_rows)

    def squared_error(self, kept: Floats) -> Floats:
        now, spare = self._now, self._spare
        if not self._is_plain:
            now.drift[...] = self._rule.held(now.drift) * kept
            return self._rule.squared(now.drift + now.error)
        for row in now.drift_rows:
            row *= kept
        np.square(np.add(now.drift, now.error, spare.drift), spare.drift)
        return _total(spare.drift, spare.drift_rows)


def _total(array: Floats, rows: list[Floats]) -> Floats:
    return rows[0] + rows[1] if len(rows) == 2 else np.asarray(array.sum(axis=0))


class _Block(NamedTuple):
    """A column for each step."""

    innovation: Floats
    local_error: Floats


class SingleErrors:
    """One copy, all the steps of a block at once.

    The drift depends on the actions only through the length of the silence. So the block's errors are tabulated for
    each length, when a silence first reaches it, and a step is one look-up.
    """

    _age: int
    _block: _Block
    _carried: Floats
    _table: list[Floats]

    def __init__(self, problem: Problem) -> None:
        self._sensors, self._rule = Sensors(problem.plant, 1), Drift(problem)
        self._states = len(problem.plant.A)
        self._error, self._powers = np.zeros((self._states, 1)), [self._sensors.error[:, : self._states].copy()]
        while 2 ** len(self._powers) <= self._sensors.steps:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        self._forget()

    def restart(self, rng: np.random.Generator) -> None:
        self._error = self._sensors.restart(rng)
        self._forget()

    def next_energy(self) -> float:
        self._step += 1
        if self._step >= len(self._energies):
            self._next_block()
        return self._energies[self._step]

    def squared_error(self, kept: float) -> float:
        self._age = age = self._age + 1 if kept else 0
        if age > self._step:  # the silence began in an earlier block
            self._carried = self._rule.advance(self._carried, self._block.innovation[:, self._step])
            error = self._carried + self._block.local_error[:, self._step]
            return self._rule.squared(error[:, None]).item()
        while age >= len(self._table):
            self._tabulate()
        return self._table[age].item(self._step - age)

    def _forget(self) -> None:
        self._energies: list[float] = []
        self._step, self._age = -1, 0
        self._carried = np.zeros(self._states)

    def _next_block(self) -> None:
        if self._age < len(self._energies):  # otherwise one silence spans the block, and it is carried already
            self._carried = np.zeros(self._states)
            for step in range(len(self._energies) - self._age, len(self._energies)):
                self._carried = self._rule.advance(self._carried, self._block.innovation[:, step])
        sensors, noise = self._sensors, self._sensors.draw().astype(float)
        # e⁺ = Φe + noise for the whole block in log₂(steps) products; Φ is stable, so its powers are safe.
        errors = np.hstack([self._error, sensors.error[:, self._states :] @ noise])
        for doubling, power in enumerate(self._powers):
            errors[:, 1 << doubling :] += power @ errors[:, : -(1 << doubling)]
        inputs = np.vstack([errors[:, :-1], noise])
        self._block = block = _Block(sensors.innovation @ inputs, errors[:, 1:])
        self._error, self._energies, self._step = errors[:, -1:], sum_of_squares(sensors.whitened @ inputs).tolist(), 0
        self._drifts = np.zeros_like(block.innovation)
        self._table = [self._rule.squared(block.local_error.copy())]

    def _tabulate(self) -> None:
        """Row j is for the steps j, j+1, … of the block, j steps after a delivery."""
        row = len(self._table)
        self._drifts = self._rule.advance(self._drifts[:, :-1], self._block.innovation[:, row:])
        self._table.append(self._rule.squared(self._drifts + self._block.local_error[:, row:]))
