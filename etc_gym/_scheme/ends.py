"""The scheme in plain form, to run on recorded or live measurements.

Both ends run the same covariance recursion, which needs no data, from (x0, P0) one step before the first measurement.
"""

import math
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
        self._sent = self._waiting = False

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
        self.threshold = 0.0 if self._waiting else float(self._thresholds[min(self.age, len(self._thresholds) - 1)])
        self._sent, self._waiting, self._update = self.statistic > self.threshold or self.threshold == 0, False, update
        self.age = 0 if self._sent else self.age + 1
        return self.estimate.copy() if self._sent else None

    def lost(self) -> None:
        """Say that the packet just returned did not arrive. The sensor then sends at the next step."""
        if not self._sent:
            raise ValueError("lost() is about the packet that the last step returned, and that step returned none")
        self._waiting = True


class RemoteEstimator:
    """Theorem 1's estimator, which also uses what silence says.

    After τ silent steps, x̂ = A^τ·(the last packet) and P = Pᴸ + Σ_{i<τ} η_{k−i}·Aⁱ W_{k−i} Aⁱ′.

    Args:
        plant, thresholds: the same as the sensor's.
        loss: the chance that a packet is lost, independently, where the sensor is told of each loss by ``lost``. This
            end cannot tell loss from silence, and its covariance allows for both.
    """

    def __init__(self, plant: PlantLike, thresholds: ArrayLike, loss: float = 0.0) -> None:
        self._loss = validation.number("loss, a chance,", loss, 0, 1)
        self._plant, self._thresholds = load_plant(plant), validation.schedule(thresholds)
        self._estimate, self._local_covariance = _start(self._plant)
        self._missed = np.zeros((len(self._estimate), 0))
        """Side by side, a factor of Aⁱ W_{k−i} Aⁱ′ for each silent step, the oldest first."""
        self._dofs: tuple[int, ...] = ()
        self._log_chance = 0.0
        """Of no packet since the last."""
        self._excess: Floats = np.zeros_like(self._plant.A)

    def step(self, packet: ArrayLike | None) -> tuple[Floats, Floats]:
        """Take what the sensor's ``step`` returned. Returns the estimate and its exact error covariance."""
        plant = self._plant
        update = _next_update(plant, self._local_covariance)
        if packet is not None:
            self._estimate = validation.vector("the packet", packet, len(plant.A), "state")
            self._missed, self._dofs = self._missed[:, :0], ()
            self._log_chance, self._excess = 0.0, np.zeros_like(plant.A)
        else:
            self._go_without(update)
        self._local_covariance = update.posterior
        return self._estimate.copy(), update.posterior + self._excess

    def _go_without(self, update: Update) -> None:
        A, loss, dofs = self._plant.A, self._loss, (*self._dofs, update.dof)
        thresholds = validation.by_age(self._thresholds, len(dofs))
        chance, if_silent = 0.0, np.zeros_like(A)
        if thresholds.all():
            chance, eta = _silence(tuple(thresholds), dofs)
            self._missed = np.hstack([A @ self._missed, update.factor])
            if_silent = (self._missed * eta) @ self._missed.T
        elif not loss:
            raise ValueError(
                f"the threshold at age {len(self._dofs)} is 0, so the sensor must have sent; the two ends have "
                "different thresholds, or a packet was lost, which RemoteEstimator(..., loss=) allows for"
            )
        self._estimate, self._dofs = A @ self._estimate, dofs
        if not loss:
            self._excess = if_silent
            return
        # With the chance L a step would have brought nothing whatever the sensor did, and so says nothing.
        log_silent = math.log((1 - loss) * chance) if (1 - loss) * chance else -math.inf
        self._log_chance = float(np.logaddexp(log_silent, math.log(loss) + self._log_chance))
        share = math.exp(log_silent - self._log_chance)
        self._excess = share * if_silent + (1 - share) * (A @ self._excess @ A.T + update.factor @ update.factor.T)


def move_origin(remote: RemoteEstimator, shift: Floats) -> None:
    """Let it estimate x − shift from now on."""
    remote._estimate = remote._estimate - shift  # noqa: SLF001 - this module's own


def steered_step(sensor: Sensor, y: Floats, threshold: float) -> tuple[Floats | None, Update]:
    """A step under this threshold, in place of the schedule's."""
    sensor._thresholds = np.array([threshold])  # noqa: SLF001 - this module's own
    return sensor.step(y), sensor._update  # noqa: SLF001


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
def _silence(thresholds: tuple[float, ...], dofs: tuple[int, ...]) -> tuple[float, Floats]:
    """The chance, and η_i repeated q_i times. A step with no innovation adds nothing, but its threshold still binds."""
    binding = np.minimum.accumulate(thresholds[::-1])[::-1]
    informative = [dof for dof in dofs if dof]
    if not informative:
        return 1.0, np.zeros(0)
    result = silence(binding[np.array(dofs) > 0], informative)
    return result.probability, np.repeat(result.eta, informative)
