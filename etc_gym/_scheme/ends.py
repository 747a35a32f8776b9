"""The scheme in plain form, to run on recorded or live measurements.

Both ends run the same covariance recursion, which needs no data, from (x0, P0) one step before the first measurement.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Floats, validation
from etc_gym._model import load_plant
from etc_gym._plants import Plant, PlantLike, Update, measurement_update, steady_filter
from etc_gym.theory import silence


class Sensor:
    """A Kalman filter that transmits its estimate when the cumulative ‖ε‖² passes the threshold.

    Args:
        plant: without ``P0`` the filter starts in its steady state, and without ``x0`` at 0.
        thresholds: by age, in any order; the last repeats, and a 0 always sends.

    Attributes:
        estimate: x̂ᴸ.
        covariance: Pᴸ.
        innovation: the last step's whitened innovation ε, which is standard normal if the plant fits the data.
        statistic: the sum that the last step compared with its threshold.
        threshold: that threshold.
        age: τ⁺, the steps since the last transmission.
    """

    def __init__(self, plant: PlantLike, thresholds: ArrayLike) -> None:
        self._plant, self._thresholds = load_plant(plant), validation.schedule(thresholds)
        self.estimate, self.covariance = _start(self._plant)
        self.innovation = np.zeros(0)
        self.statistic, self.threshold, self.age = 0.0, float(self._thresholds[0]), 0

    def step(self, y: ArrayLike) -> Floats | None:
        """Take one measurement. Returns the local estimate if the sensor sends, and ``None`` if it stays silent."""
        plant = self._plant
        y = validation.vector("the measurement", y, len(plant.C), "output")
        update = _next_update(plant, self.covariance)
        predicted = plant.A @ self.estimate
        surprise = y - plant.C @ predicted
        self.estimate, self.covariance = predicted + update.gain @ surprise, update.posterior.copy()

        self.innovation = update.whitener @ surprise
        self.statistic = (self.statistic if self.age else 0.0) + float(self.innovation @ self.innovation)
        self.threshold = float(self._thresholds[min(self.age, len(self._thresholds) - 1)])
        sent = self.statistic > self.threshold or self.threshold == 0
        self.age = 0 if sent else self.age + 1
        return self.estimate.copy() if sent else None


class RemoteEstimator:
    """Theorem 1's estimator, which also uses what silence says.

    After τ silent steps, x̂ = A^τ·(the last packet) and P = Pᴸ + Σ_{i<τ} η_{k−i}·Aⁱ W_{k−i} Aⁱ′.

    Args:
        plant, thresholds: the same as the sensor's.
    """

    def __init__(self, plant: PlantLike, thresholds: ArrayLike) -> None:
        self._plant, self._thresholds = load_plant(plant), validation.schedule(thresholds)
        self._estimate, self._local_covariance = _start(self._plant)
        self._missed = np.zeros((len(self._estimate), 0))
        """Side by side, a factor of Aⁱ W_{k−i} Aⁱ′ for each silent step, the oldest first."""
        self._dofs: tuple[int, ...] = ()

    def step(self, packet: ArrayLike | None) -> tuple[Floats, Floats]:
        """Take what the sensor's ``step`` returned. Returns the estimate and its exact error covariance."""
        plant = self._plant
        update = _next_update(plant, self._local_covariance)
        if packet is not None:
            self._estimate = validation.vector("the packet", packet, len(plant.A), "state")
            self._missed, self._dofs, eta = self._missed[:, :0], (), np.zeros(0)
        else:
            dofs = (*self._dofs, update.dof)
            thresholds = validation.by_age(self._thresholds, len(dofs))
            if thresholds[-1] == 0:
                raise ValueError(
                    f"the threshold at age {len(self._dofs)} is 0, so the sensor must have sent; "
                    "a packet was lost, or the two ends have different thresholds"
                )
            eta = _eta_by_column(tuple(thresholds), dofs)
            self._estimate = plant.A @ self._estimate
            self._missed, self._dofs = np.hstack([plant.A @ self._missed, update.factor]), dofs
        self._local_covariance = update.posterior
        return self._estimate.copy(), update.posterior + (self._missed * eta) @ self._missed.T


def move_origin(sensor: Sensor, remote: RemoteEstimator, shift: Floats) -> None:
    """Let both ends estimate x − shift from now on."""
    sensor.estimate = sensor.estimate - shift
    remote._estimate = remote._estimate - shift  # noqa: SLF001 - this module's own


def _start(plant: Plant) -> tuple[Floats, Floats]:
    estimate = np.zeros(len(plant.A)) if plant.x0 is None else plant.x0
    return estimate.copy(), (steady_filter(plant).posterior if plant.P0 is None else plant.P0).copy()


def _next_update(plant: Plant, posterior: Floats) -> Update:
    """Once the filter has settled to round-off, the steady update saves most of a step's time."""
    steady = steady_filter(plant)
    deviations = np.sqrt(steady.prior.diagonal().clip(min=0))
    if (np.abs(posterior - steady.posterior) <= 1e-14 * np.outer(deviations, deviations)).all():
        return steady
    return measurement_update(plant.A @ posterior @ plant.A.T + plant.Q, plant.C, plant.R)


@lru_cache(maxsize=1024)
def _eta_by_column(thresholds: tuple[float, ...], dofs: tuple[int, ...]) -> Floats:
    """η_i, repeated q_i times. A step with no innovation adds nothing to the sum, but its threshold still binds."""
    binding = np.minimum.accumulate(thresholds[::-1])[::-1]
    informative = [dof for dof in dofs if dof]
    if not informative:
        return np.zeros(0)
    return np.repeat(silence(binding[np.array(dofs) > 0], informative).eta, informative)
