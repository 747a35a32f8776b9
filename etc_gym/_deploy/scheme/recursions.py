"""What both ends can compute without the data: the filter's covariance, and what a silence adds to it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from etc_gym._base import Floats, validation
from etc_gym._plants import Plant, Update, Updater, steady_filter
from etc_gym.theory import silence

_REMEMBERED_NUMBERS = 10**6
_MOST_REMEMBERED = 20_000
_MOST_PATTERNS = 256


def _capacity(plant: Plant) -> int:
    return min(_MOST_REMEMBERED, _REMEMBERED_NUMBERS // (plant.A.size + plant.C.size))


class Covariances:
    """The covariance recursion. After a missing sample it mostly retraces its steps, so those are remembered."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self.steady, self._capacity = plant, steady_filter(plant), _capacity(plant)
        deviations = np.sqrt(self.steady.prior.diagonal().clip(min=0))
        self._settled = 1e-14 * np.outer(deviations, deviations)
        self.first: Floats = self.steady.posterior if plant.P0 is None else plant.P0
        self._updaters: dict[bytes, Updater] = {}
        self._known: dict[tuple[bytes, bytes], Update] = {}

    def after(self, posterior: Floats, missing: bytes) -> Update:
        """``missing`` has a byte for each output, 1 where it is missing, or is empty if none is."""
        if posterior is self.steady.posterior and not missing:
            return self.steady
        if (update := self._known.get(key := (posterior.tobytes(), missing))) is None:
            if len(self._known) > self._capacity:
                self._known.clear()
            update = self._known[key] = self._computed(posterior, missing)
        return update

    def _computed(self, posterior: Floats, missing: bytes) -> Update:
        plant, steady = self._plant, self.steady
        is_near = not missing and abs(posterior.item(0) - steady.posterior.item(0)) <= self._settled.item(0)
        if is_near and (np.abs(posterior - steady.posterior) <= self._settled).all():
            return steady
        if missing not in self._updaters:
            if len(self._updaters) > min(_MOST_PATTERNS, self._capacity):
                self._updaters.clear()
            present = ~np.frombuffer(missing or bytes(len(plant.C)), bool)
            self._updaters[missing] = Updater(plant.C, plant.R, present)
        return self._updaters[missing](plant.A.dot(posterior).dot(plant.A.T) + plant.Q)


class Lag(NamedTuple):
    """The steps since the last packet."""

    dofs: tuple[int, ...]
    missed: Floats
    """Side by side, a factor of Aⁱ W_{k−i} Aⁱ′ for each of them, the oldest first."""
    log_chance: float
    """That none of them brought a packet."""
    excess: Floats
    """What they add to the sensor's covariance."""
    is_steady: bool


class Lags:
    """While the filter is steady a lag depends only on its length, so those are remembered."""

    def __init__(self, plant: Plant, thresholds: Floats, loss: float) -> None:
        self._A, self._thresholds, self._loss = plant.A, thresholds, loss
        self._update, self._capacity = steady_filter(plant), int(math.sqrt(_capacity(plant)))
        self.none = Lag((), plant.A[:, :0], 0.0, np.zeros_like(plant.A), True)
        self._steady = [self.none]

    def after(self, lag: Lag, update: Update) -> Lag:
        """One more step with no packet."""
        length, is_steady = len(lag.dofs) + 1, lag.is_steady and update is self._update
        if is_steady and length < len(self._steady):
            return self._steady[length]
        result = self._computed(lag, update, is_steady)
        if is_steady and length == len(self._steady) < self._capacity:
            self._steady.append(result)
        return result

    def _computed(self, lag: Lag, update: Update, is_steady: bool) -> Lag:
        A, loss, dofs, missed = self._A, self._loss, (*lag.dofs, update.dof), lag.missed
        chance, eta = _silence(self._thresholds[: len(dofs)].tobytes(), dofs)
        if eta is not None:
            missed = np.concatenate([A.dot(missed), update.factor], axis=1)
        elif not loss:
            raise ValueError(
                f"the threshold at age {len(lag.dofs)} is 0, so the sensor must have sent; the two ends have "
                "different thresholds, or a packet was lost, which RemoteEstimator(..., loss=) allows for"
            )
        if_silent = self.none.excess if eta is None else (missed * eta).dot(missed.T)
        if not loss:
            return Lag(dofs, missed, 0.0, if_silent, is_steady)
        # With the chance L a step would have brought nothing whatever the sensor did, and so says nothing.
        log_silent = math.log((1 - loss) * chance) if (1 - loss) * chance else -math.inf
        log_chance = float(np.logaddexp(log_silent, math.log(loss) + lag.log_chance))
        share, if_lost = math.exp(log_silent - log_chance), A @ lag.excess @ A.T + update.factor @ update.factor.T
        return Lag(dofs, missed, log_chance, share * if_silent + (1 - share) * if_lost, is_steady)


@lru_cache(maxsize=4096)
def _silence(schedule: bytes, dofs: tuple[int, ...]) -> tuple[float, Floats | None]:
    """The chance, and η_i repeated q_i times. A step with no innovation adds nothing, but its threshold still binds."""
    binding = np.minimum.accumulate(validation.by_age(np.frombuffer(schedule), len(dofs))[::-1])[::-1]
    informative = [dof for dof in dofs if dof]
    if not binding[0]:
        return 0.0, None
    if not informative:
        return 1.0, np.zeros(0)
    result = silence(binding[np.array(dofs) > 0], informative)
    return result.probability, np.repeat(result.eta, informative)
