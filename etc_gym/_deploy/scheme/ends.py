"""The scheme in plain form, to run on recorded or live measurements.

Both ends run the same covariance recursion, which needs no data, from (x0, P0) one step before the first measurement.
"""

import reprlib

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Floats, validation
from etc_gym._deploy.scheme.recursions import Covariances, Lags
from etc_gym._model import load_plant
from etc_gym._plants import Plant, PlantLike, Update, input_matrix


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
        missing: for each output, whether the last step lacked it.
    """

    def __init__(self, plant: PlantLike, thresholds: ArrayLike) -> None:
        self._plant, self._thresholds = load_plant(plant), validation.schedule(thresholds)
        self._covariances = Covariances(self._plant)
        self.estimate, self.covariance = first_estimate(self._plant), self._covariances.first.copy()
        self.innovation, self.missing = np.zeros(0), np.zeros(len(self._plant.C), bool)
        self.statistic, self.threshold, self.age = 0.0, float(self._thresholds[0]), 0
        self._sent = self._waiting = False

    def step(self, y: ArrayLike | None, u: ArrayLike | None = None) -> Floats | None:
        """Take one measurement. Returns the local estimate if the sensor sends, and ``None`` if it stays silent.

        Args:
            y: ``None``, NaN or a masked value is missing, in whole or in some outputs. The filter uses what is there.
            u: the input applied since the last measurement. By default 0.
        """
        plant, y, push = self._plant, _measurement(y, len(self._plant.C)), _push(self._plant, u)
        self.missing = np.isnan(y)
        update = self._covariances.after(
            np.asarray(self.covariance, float), self.missing.tobytes() * bool(self.missing.any())
        )
        self.estimate, self.innovation = filtered(plant, update, self.estimate, np.where(self.missing, 0, y), push)
        self.covariance = update.posterior.copy()

        self.statistic = (self.statistic if self.age else 0.0) + float(self.innovation @ self.innovation)
        self.threshold = 0.0 if self._waiting else float(self._thresholds[min(self.age, len(self._thresholds) - 1)])
        self._sent, self._waiting = is_due(self.statistic, self.threshold), False
        self.age = 0 if self._sent else self.age + 1
        return self.estimate.copy() if self._sent else None

    def lost(self) -> None:
        """Say that the packet just returned did not arrive. The sensor then sends at the next step."""
        if not self._sent:
            raise ValueError("lost() is about the packet that the last step returned, and that step returned none")
        self._waiting = True


class RemoteEstimator:
    """Theorem 1's estimator, which also uses what silence says.

    After τ silent steps, x̂ is the last packet predicted forward, and P = Pᴸ + Σ_{i<τ} η_{k−i}·Aⁱ W_{k−i} Aⁱ′.

    Args:
        plant, thresholds: the same as the sensor's.
        loss: the chance that a packet is lost, independently, where the sensor is told of each loss by ``lost``. This
            end cannot tell loss from silence, and its covariance allows for both.
    """

    def __init__(self, plant: PlantLike, thresholds: ArrayLike, loss: float = 0.0) -> None:
        self._plant = load_plant(plant)
        self._covariances = Covariances(self._plant)
        self._lags = Lags(
            self._plant, validation.schedule(thresholds), validation.number("loss, a chance,", loss, 0, 1)
        )
        self._estimate, self._local, self._lag = first_estimate(self._plant), self._covariances.first, self._lags.none

    def step(
        self, packet: ArrayLike | None, u: ArrayLike | None = None, missing: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Take what the sensor's ``step`` returned. Returns the estimate and its exact error covariance.

        Args:
            u: the input that the sensor was given.
            missing: ``True`` if the sensor had no measurement, or a truth value for each output, as ``sensor.missing``.
        """
        plant, push = self._plant, _push(self._plant, u)
        update = self._covariances.after(self._local, _pattern(missing, len(plant.C)))
        if packet is None:
            self._lag, self._estimate = self._lags.after(self._lag, update), predicted(plant, self._estimate, push)
        else:
            self._estimate, self._lag = validation.vector("the packet", packet, len(plant.A), "state"), self._lags.none
        self._local = update.posterior
        return self._estimate.copy(), update.posterior + self._lag.excess


def first_estimate(plant: Plant) -> Floats:
    return np.zeros(len(plant.A)) if plant.x0 is None else plant.x0.copy()


def predicted(plant: Plant, estimate: Floats, push: Floats | None) -> Floats:
    """``push`` is Bu."""
    result: Floats = plant.A.dot(estimate)
    return result if push is None else result + push


def filtered(plant: Plant, update: Update, estimate: Floats, y: Floats, push: Floats | None) -> tuple[Floats, Floats]:
    """The next estimate, and ε. A missing output may hold any finite number."""
    prediction = predicted(plant, estimate, push)
    surprise = y - plant.C.dot(prediction)
    return prediction + update.gain.dot(surprise), update.whitener.dot(surprise)


def is_due(statistic: float, threshold: float) -> bool:
    return bool(statistic > threshold or threshold == 0)


def _push(plant: Plant, u: ArrayLike | None) -> Floats | None:
    if u is None:
        return None
    B = input_matrix(plant)
    if np.ma.is_masked(u):
        raise ValueError("u has a masked value, but both ends must know every input")
    return B @ validation.vector("u", u, B.shape[1], "input")


def _measurement(y: object, outputs: int) -> Floats:
    """With NaN where it is missing."""
    if isinstance(y, np.ndarray) and type(y) is np.ndarray and y.dtype == float and y.shape == (outputs,):
        values = y
    elif y is None:
        return np.full(outputs, np.nan)
    elif isinstance(y, str) or hasattr(y, "toarray"):
        return validation.vector("the measurement", y, outputs, "output")
    else:
        cells = np.ma.filled(y.astype(object), np.nan) if isinstance(y, np.ma.MaskedArray) else np.array(y, object)
        gaps = [cell is None or cell is np.ma.masked or str(cell) in ("nan", "<NA>") for cell in cells.flat]
        if gaps == [True]:
            return np.full(outputs, np.nan)
        known = np.where(np.reshape(gaps, cells.shape), 0.0, cells).tolist()
        return np.where(gaps, np.nan, validation.vector("the measurement", known, outputs, "output"))
    if np.isinf(values).any():
        raise ValueError(f"the measurement {values} holds an infinity; mark a missing one with NaN")
    return values


def _pattern(missing: ArrayLike | None, outputs: int) -> bytes:
    flags = np.asarray(False if missing is None else missing)
    if flags.dtype != bool or flags.size not in (1, outputs):
        raise ValueError(
            f"missing must be True, False, or one of those for each of the {outputs} output(s), "
            f"got {reprlib.repr(missing)}"
        )
    return np.broadcast_to(flags.ravel(), outputs).tobytes() if flags.any() else b""
