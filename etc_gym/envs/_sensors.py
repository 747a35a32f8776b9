"""The plant and the sensor's steady Kalman filter, for any number of copies, simulated a block of steps at a time.

x itself overflows on an unstable plant, so what is carried is the sensor's error e = x − x̂ᴸ:

    ν = C(Ae + w) + v        z = Kν        ε = whitener·ν        e⁺ = Ae + w − z

None of this depends on the actions, which is why it can run ahead of them.
"""

from typing import NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from etc_gym._base import Floats
from etc_gym._plants import Plant, square_root, steady_filter
from etc_gym.envs._noise import fill_normal

_BLOCK_NUMBERS = 16_384
"""Normal draws in a block: enough to spread NumPy's overhead, and few enough to stay in the cache."""
_BLOCK_STEPS = 400


class Block(NamedTuple):
    """Column k·copies + i is step k of copy i. The next block overwrites these arrays."""

    energy: Floats
    """‖ε‖²."""
    innovation: Floats
    """z."""
    local_error: Floats
    """e."""


class Sensors:
    def __init__(self, plant: Plant, copies: int) -> None:
        A, C, steady = plant.A, plant.C, steady_filter(plant)
        m, n = C.shape
        self._states, self._copies = n, copies
        self.steps = max(1, min(_BLOCK_STEPS, _BLOCK_NUMBERS // ((n + m) * copies)))
        # Each of these maps the column (e, white noise for w, white noise for v) to a quantity of the next step.
        predicted = np.hstack([A, square_root(plant.Q), np.zeros((n, m))])
        surprise = C @ predicted + np.hstack([np.zeros((m, 2 * n)), square_root(plant.R)])
        innovation = steady.gain @ surprise
        self._map = np.vstack([predicted - innovation, innovation, steady.whitener @ surprise])
        self._inputs = np.zeros((2 * n + m, self.steps * copies))
        self._outputs = np.zeros((len(self._map), self.steps * copies))
        self._steady_root = square_root(steady.posterior)
        self._powers = [self._map[:n, :n].copy()]
        while 2 ** len(self._powers) < self.steps:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        self._bits: np.random.PCG64 | None = None

    def restart(self, rng: np.random.Generator) -> None:
        """Take a new stream of noise from ``rng``, and draw every sensor's error afresh from the steady state."""
        self._switch(rng, self._steady_root @ rng.standard_normal((self._states, self._copies)))

    def reseed(self, rng: np.random.Generator, unused_steps: int) -> None:
        """Take a new stream of noise, and go on from the last step of the block that was used."""
        end = (self.steps - unused_steps) * self._copies
        self._switch(rng, self._outputs[: self._states, end - self._copies : end])

    def draw(self) -> Block:
        if self._bits is None:
            raise ResetNeeded("call reset before step")
        n, copies, inputs, outputs = self._states, self._copies, self._inputs, self._outputs
        fill_normal(self._bits, inputs[n:])
        inputs[:n, :copies] = outputs[:n, -copies:]
        if self.steps > 1:
            # e⁺ = Φe + noise for the whole block in log₂(steps) products; Φ is stable, so its powers are safe.
            errors = inputs[:n]
            errors[:, copies:] = self._map[:n, n:] @ inputs[n:, :-copies]
            for doubling, power in enumerate(self._powers):
                lag = copies << doubling
                errors[:, lag:] += power @ errors[:, :-lag]
        np.matmul(self._map, inputs, out=outputs)
        return Block(sum_of_squares(outputs[2 * n :]), outputs[n : 2 * n], outputs[:n])

    def _switch(self, rng: np.random.Generator, errors: Floats) -> None:
        self._bits = np.random.PCG64(rng.integers(2**63))
        self._outputs[: self._states, -self._copies :] = errors


def sum_of_squares(rows: Floats) -> Floats:
    """Down each column. Overwrites ``rows``."""
    np.square(rows, out=rows)
    total: Floats = rows[0] + rows[1] if len(rows) == 2 else rows.sum(axis=0)
    return total
