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
    """How many updates may be cached for a plant of this size."""
    return min(_MOST_REMEMBERED, _REMEMBERED_NUMBERS // (plant.A.size + plant.C.size))


class CovarianceRecursion:
    """The sensor filter's covariance, from step to step.

    After each missing sample the covariance mostly takes the same path back to the steady state, so updates are
    cached.

    Attributes:
        steady: the update in the steady state.
        first: (n, n), the posterior covariance one step before the first measurement.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.steady = steady_filter(plant)
        self._capacity = _capacity(plant)
        deviations = np.sqrt(self.steady.prior.diagonal().clip(min=0))
        self._settled = 1e-14 * np.outer(deviations, deviations)
        self.first: Floats = self.steady.posterior if plant.P0 is None else plant.P0
        self._updaters: dict[bytes, Updater] = {}
        self._cache: dict[tuple[bytes, bytes], Update] = {}

    def after(self, posterior: Floats, missing: bytes) -> Update:
        """The next step's measurement update, whose prior is A·posterior·A′ + Q.

        Args:
            posterior: (n, n), the covariance after the last step.
            missing: a byte for each output, 1 where it is missing; or empty if none is.
        """
        if posterior is self.steady.posterior and not missing:
            return self.steady
        key = (posterior.tobytes(), missing)
        update = self._cache.get(key)
        if update is None:
            if len(self._cache) > self._capacity:
                self._cache.clear()
            update = self._cache[key] = self._computed(posterior, missing)
        return update

    def _computed(self, posterior: Floats, missing: bytes) -> Update:
        plant = self._plant
        steady = self.steady
        # One entry is compared first, since that is far cheaper and mostly decides.
        is_near = not missing and abs(posterior.item(0) - steady.posterior.item(0)) <= self._settled.item(0)
        if is_near and (np.abs(posterior - steady.posterior) <= self._settled).all():
            return steady
        if missing not in self._updaters:
            if len(self._updaters) > min(_MOST_PATTERNS, self._capacity):
                self._updaters.clear()
            present = ~np.frombuffer(missing or bytes(len(plant.C)), bool)
            self._updaters[missing] = Updater(plant.C, plant.R, present)
        return self._updaters[missing](plant.A.dot(posterior).dot(plant.A.T) + plant.Q)


class SilenceState(NamedTuple):
    """What the remote estimator knows of the τ steps since the last packet arrived."""

    dofs: tuple[int, ...]
    """The number of whitened innovations in each of those steps, the oldest first."""
    missed: Floats
    """(n, Σ dofs): a factor of Aⁱ W_{k−i} Aⁱ′ for each step, side by side in the same order."""
    log_chance: float
    """The log-probability that no packet arrived in those steps. It is tracked only where packets can be lost."""
    excess: Floats
    """(n, n): the remote estimator's error covariance less the sensor's."""
    is_steady: bool
    """Whether the filter was in its steady state throughout."""


class SilenceRecursion:
    """The remote estimator's excess covariance, from one step without a packet to the next.

    With no loss it is Theorem 1's Σ_{i<τ} η_{k−i}·Aⁱ W_{k−i} Aⁱ′. With loss it is a mixture of that and of
    A·excess·A′ + W, weighted by the probabilities of the two. While the filter is steady the result depends on τ
    alone, and is cached.

    Attributes:
        start: the state just after a packet has arrived.
    """

    def __init__(self, plant: Plant, thresholds: Floats, loss: float) -> None:
        self._A = plant.A
        self._thresholds = thresholds
        self._loss = loss
        self._steady_update = steady_filter(plant)
        self._capacity = int(math.sqrt(_capacity(plant)))
        self.start = SilenceState((), plant.A[:, :0], 0.0, np.zeros_like(plant.A), True)
        self._steady = [self.start]

    def after(self, state: SilenceState, update: Update) -> SilenceState:
        """The state after one more step with no packet, in which the sensor's filter made ``update``."""
        length = len(state.dofs) + 1
        is_steady = state.is_steady and update is self._steady_update
        if is_steady and length < len(self._steady):
            return self._steady[length]
        result = self._computed(state, update, is_steady)
        if is_steady and length == len(self._steady) < self._capacity:
            self._steady.append(result)
        return result

    def _computed(self, state: SilenceState, update: Update, is_steady: bool) -> SilenceState:
        A = self._A
        loss = self._loss
        dofs = (*state.dofs, update.dof)
        missed = state.missed
        chance, eta = _silence(self._thresholds[: len(dofs)].tobytes(), dofs)
        if eta is not None:
            missed = np.concatenate([A.dot(missed), update.factor], axis=1)
        elif not loss:
            raise ValueError(
                f"the threshold at age {len(state.dofs)} is 0, so the sensor must have sent; the two ends have "
                "different thresholds, or a packet was lost, which RemoteEstimator(..., loss=) allows for"
            )
        if_silent = self.start.excess if eta is None else (missed * eta).dot(missed.T)
        if not loss:
            return SilenceState(dofs, missed, 0.0, if_silent, is_steady)
        # With the probability ``loss`` the link was down in this step, and then the lack of a packet says nothing.
        log_silent = math.log((1 - loss) * chance) if (1 - loss) * chance else -math.inf
        log_chance = float(np.logaddexp(log_silent, math.log(loss) + state.log_chance))
        silent_share = math.exp(log_silent - log_chance)
        if_lost = A @ state.excess @ A.T + update.factor @ update.factor.T
        return SilenceState(
            dofs, missed, log_chance, silent_share * if_silent + (1 - silent_share) * if_lost, is_steady
        )


@lru_cache(maxsize=4096)
def _silence(schedule: bytes, dofs: tuple[int, ...]) -> tuple[float, Floats | None]:
    """The probability of a silence, and its variance factors η as (Σ dofs,), with η_i repeated q_i times.

    ``schedule`` is the thresholds as bytes, so that it can be a cache's key. A step with no innovation adds nothing
    to the statistic, but its threshold still binds. The factors are ``None`` if the silence is impossible.
    """
    binding = np.minimum.accumulate(validation.by_age(np.frombuffer(schedule), len(dofs))[::-1])[::-1]
    informative = [dof for dof in dofs if dof]
    if not binding[0]:
        return 0.0, None
    if not informative:
        return 1.0, np.zeros(0)
    result = silence(binding[np.array(dofs) > 0], informative)
    return result.probability, np.repeat(result.eta, informative)
