"""The noise of the plant and of the sensor's steady Kalman filter, a block of steps at a time."""

import numpy as np
from gymnasium.error import ResetNeeded

from etc_gym._base import Array, Floats
from etc_gym._model import sensor_maps
from etc_gym._plants import Plant
from etc_gym.envs._noise import normal

_BLOCK_NUMBERS = 16_384
"""Normal draws in a block: enough to spread NumPy's overhead, and few enough to stay in the cache."""
_BLOCK_STEPS = 400


class Sensors:
    """The source of noise for any number of copies of a sensor, whose plant has n states and m outputs.

    Attributes:
        error, innovation, whitened: the matrices that map the column (e, white noise), of length 2n+m, to the next
            step's filter error e, correction z and whitened innovation ε.
        steps: how many steps' noise is drawn at a time. Every seed's trajectory depends on it.
    """

    def __init__(self, plant: Plant, copies: int) -> None:
        m, n = plant.C.shape
        self._rows = n + m
        self._copies = copies
        self.steps = max(1, min(_BLOCK_STEPS, _BLOCK_NUMBERS // ((n + m) * copies)))
        self.whitened, self.innovation, self.error, self._steady_root = sensor_maps(plant)
        self._generator: np.random.PCG64 | None = None

    def restart(self, rng: np.random.Generator) -> Floats:
        """Take a new stream of noise from ``rng``, and return steady-state draws of e, of shape (n, copies)."""
        errors = self._steady_root @ rng.standard_normal((len(self._steady_root), self._copies))
        self.reseed(rng)
        return errors

    def reseed(self, rng: np.random.Generator) -> None:
        self._generator = np.random.PCG64(rng.integers(2**63))

    def draw(self) -> Array:
        """A block of white noise, of shape (n+m, steps·copies). Column k·copies + i is step k of copy i."""
        if self._generator is None:
            raise ResetNeeded("call reset before step")
        return normal(self._generator, self._rows, self.steps * self._copies)


def sum_of_squares(rows: Floats) -> Floats:
    """The sum of squares of each column: (r, k) to (k,). It overwrites ``rows``."""
    np.square(rows, out=rows)
    total: Floats = rows[0] + rows[1] if len(rows) == 2 else rows.sum(axis=0)
    return total
