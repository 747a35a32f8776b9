"""The simulated errors that feed the trigger and the reward, one step at a time.

The remote estimator predicts with A while the sensor is silent, so it falls behind the sensor's estimate by the drift
d⁺ = Ad + z, which a delivery clears. Its error is x − x̂ = e + d. The two classes apply that in the order that is
fastest for them.
"""

import numpy as np

from etc_gym._base import Array, Floats, limits
from etc_gym._model import Problem, derived, log_traces
from etc_gym._plants import square_root
from etc_gym.envs._sensors import Block, Sensors, sum_of_squares


class Drift:
    """d⁺ = Ad + z, held within the range of a float if the longest silence could take it beyond."""

    def __init__(self, problem: Problem) -> None:
        self._A, self._root = problem.plant.A, None if problem.weight is None else square_root(problem.weight).T
        log_size = derived(problem).log_growth[-1]
        self._bound = limits.LARGEST_COST**0.5
        if problem.weight is not None:  # a mode that the weight ignores may still overflow
            self._bound /= max(1.0, problem.weight.max()) ** 0.5
            log_size = max(log_size, log_traces(problem.plant, problem.max_age).max())
        self._clips = log_size > limits.LOG_LARGEST_COST

    def advance(self, drift: Floats, innovation: Floats) -> Floats:
        result: Floats = self._A.dot(drift)
        result += innovation
        return result.clip(-self._bound, self._bound) if self._clips else result

    def squared(self, errors: Floats) -> Floats:
        """e′Γe for each column. May overwrite ``errors``."""
        return sum_of_squares(errors if self._root is None else self._root.dot(errors))


class BatchErrors:
    """All the copies at once, a step at a time."""

    def __init__(self, problem: Problem, copies: int) -> None:
        self._sensors, self.copies, self._rule = Sensors(problem.plant, copies), copies, Drift(problem)
        self._drift = np.zeros((len(problem.plant.A), copies))
        self._ahead: list[tuple[Floats, Floats, Floats]] = []

    def restart(self, rng: np.random.Generator, mask: Array, reseed: bool = False) -> None:
        self._drift[:, mask] = 0
        if mask.all():
            self._sensors.restart(rng)
            self._ahead = []
        elif reseed:
            self._sensors.reseed(rng, len(self._ahead))
            self._ahead = []

    def next_energy(self) -> Floats:
        if not self._ahead:
            block = self._sensors.draw()
            self._ahead = [block] if self._sensors.steps == 1 else list(zip(*map(self._by_step, block), strict=True))
        energy, self._innovation, self._local_error = self._ahead.pop()
        return energy

    def squared_error(self, kept: Floats) -> Floats:
        self._drift = self._rule.advance(self._drift, self._innovation)
        self._drift *= kept
        return self._rule.squared(self._drift + self._local_error)

    def _by_step(self, columns: Floats) -> Floats:
        """The last step first, each contiguous."""
        return np.ascontiguousarray(np.moveaxis(columns.reshape(*columns.shape[:-1], -1, self.copies), -2, 0))[::-1]


class SingleErrors:
    """One copy, all the steps of a block at once.

    The drift depends on the actions only through the length of the silence. So the block's errors are tabulated for
    each length, when a silence first reaches it, and a step is one look-up.
    """

    _age: int
    _block: Block
    _carried: Floats
    _table: list[Floats]

    def __init__(self, problem: Problem) -> None:
        self._sensors, self._rule = Sensors(problem.plant, 1), Drift(problem)
        self._states = len(problem.plant.A)
        self._forget()

    def restart(self, rng: np.random.Generator) -> None:
        self._sensors.restart(rng)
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
        self._block = block = self._sensors.draw()
        self._energies, self._step = block.energy.tolist(), 0
        self._drifts = np.zeros_like(block.innovation)
        self._table = [self._rule.squared(block.local_error.copy())]

    def _tabulate(self) -> None:
        """Row j is for the steps j, j+1, … of the block, j steps after a delivery."""
        row = len(self._table)
        self._drifts = self._rule.advance(self._drifts[:, :-1], self._block.innovation[:, row:])
        self._table.append(self._rule.squared(self._drifts + self._block.local_error[:, row:]))
