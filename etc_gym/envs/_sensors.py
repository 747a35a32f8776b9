"""The plant and the sensor's steady Kalman filter, for any number of copies, simulated a block of steps at a time.

x itself overflows on an unstable plant, so what is carried is the sensor's error e = x − x̂ᴸ:

    ν = C(Ae + w) + v        z = Kν        ε = whitener·ν        e⁺ = Ae + w − z

None of this depends on the actions, which is why it can run ahead of them.
"""

from typing import Any

import numpy as np

from etc_gym._kalman import square_root
from etc_gym._plant import Plant
from etc_gym._types import Floats

_BLOCK_NUMBERS = 16_384
"""Normal draws in a block: enough to spread NumPy's overhead, and few enough to stay in the cache."""
_BLOCK_STEPS = 200

Reading = tuple[Any, Floats, Floats]
"""‖ε‖², z and e at one step. Copies lie along the last axis, which a single environment does not have."""


class Sensors:
    """``copies`` is ``None`` for a single environment, which meets the same noise as a batch of one."""

    def __init__(self, plant: Plant, copies: int | None) -> None:
        A, C, steady = plant.A, plant.C, plant._steady
        (m, n), self._batched, self._copies = C.shape, copies is not None, copies or 1
        self._steps = max(1, min(_BLOCK_STEPS, _BLOCK_NUMBERS // ((n + m) * self._copies)))
        # Each of these maps the column (e, white noise for w, white noise for v) to a quantity of the next step.
        predicted = np.hstack([A, square_root(plant.Q), np.zeros((n, m))])
        surprise = C @ predicted + np.hstack([np.zeros((m, 2 * n)), square_root(plant.R)])
        innovation = steady.gain @ surprise
        self._outputs = np.vstack([predicted - innovation, innovation, steady.whitener @ surprise])
        self._inputs = np.empty((2 * n + m, self._steps * self._copies))
        self._steady_root = square_root(steady.posterior)
        self._powers = [self._outputs[:n, :n].copy()]
        while 2 ** len(self._powers) < self._steps:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        self._error = np.zeros((n, self._copies))
        self.ahead: list[Reading] = []
        """The readings still to come, the next one last. Pop from it, and ``refill`` it when it is empty."""

    def restart(self, rng: np.random.Generator) -> None:
        """Draw every sensor's error afresh from the steady state."""
        self._error = self._steady_root @ rng.standard_normal(self._error.shape)
        self.ahead = []

    def rewind(self, error: Floats) -> None:
        """Forget what was drawn ahead, and go on from the errors of the last reading used."""
        if self.ahead:
            self._error, self.ahead = error.copy(), []

    def refill(self, rng: np.random.Generator) -> None:
        n, copies, inputs = len(self._error), self._copies, self._inputs
        rng.standard_normal(out=inputs[n:])
        inputs[:n, :copies] = self._error
        if self._steps > 1:
            # e⁺ = Φe + noise for the whole block in log₂(steps) products; Φ is stable, so its powers are safe.
            errors = inputs[:n]
            errors[:, copies:] = self._outputs[:n, n:] @ inputs[n:, :-copies]
            for doubling, power in enumerate(self._powers):
                lag = copies << doubling
                errors[:, lag:] += power @ errors[:, :-lag]
        outputs = self._outputs @ inputs
        self._error = outputs[:n, -copies:]
        energy = np.einsum("ij,ij->j", outputs[2 * n :], outputs[2 * n :])
        if self._batched:
            by_step = np.ascontiguousarray(outputs[: 2 * n].reshape(2 * n, -1, copies).swapaxes(0, 1))
            energies = energy.reshape(-1, copies)
        else:
            by_step, energies = np.ascontiguousarray(outputs[: 2 * n].T), energy.tolist()
        self.ahead = list(zip(energies, by_step[:, n:], by_step[:, :n], strict=True))[::-1]
