"""A sensor and a remote estimator, joined by a simulated link."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from etc_gym._base import Floats
from etc_gym._model import Problem, Silent, channel_terms, chi2, derived, step_chances
from etc_gym._plants import Plant
from etc_gym._scheme.ends import RemoteEstimator, Sensor, move_origin, steered_step


class Outcome(NamedTuple):
    sent: bool
    delivered: bool
    state: int
    estimate: Floats
    covariance: Floats


class LossyLink:
    """A schedule in any order, whose packets are lost independently or never."""

    def __init__(self, plant: Plant, thresholds: Floats, loss: float, rng: np.random.Generator) -> None:
        self.sensor, self._remote = Sensor(plant, thresholds), RemoteEstimator(plant, thresholds, loss)
        self._loss, self._rng = loss, rng

    def step(self, y: Floats) -> Outcome:
        packet = self.sensor.step(y)
        arrives = not self._loss or self._rng.random() >= self._loss
        if packet is not None and not arrives:
            self.sensor.lost()
        sent = packet is not None
        return Outcome(sent, sent and arrives, 0, *self._remote.step(packet if arrives else None))

    def move_origin(self, shift: Floats) -> None:
        self.sensor.estimate = self.sensor.estimate - shift
        move_origin(self._remote, shift)


class ChannelLink:
    """Any channel. The covariance is that given what the agent has observed, which the remote end may not know.

    Args:
        choose: the threshold for an age, δ and the channel's state.
    """

    _ceiling: float
    _dof: int
    _silent: Silent
    _spread: Floats

    def __init__(self, problem: Problem, choose: Callable[[int, float, int], float], rng: np.random.Generator) -> None:
        self.sensor, self._problem, self._choose, self._rng = Sensor(problem.plant, 0), problem, choose, rng
        self._terms = channel_terms(problem)
        self._state = self._draw(self._terms.start)
        self._estimate = self.sensor.estimate
        self._restart()

    def step(self, y: Floats) -> Outcome:
        problem, channel, state, A = self._problem, self._terms.channel, self._state, self._problem.plant.A
        threshold, age = 0.0, self.sensor.age
        if self._ceiling and age < problem.max_age:
            threshold = self._choose(age, self._ceiling, state)
        packet, update = steered_step(self.sensor, y, threshold)
        sent = packet is not None and bool(channel.delivery[state])
        delivered = self._rng.random() < channel.delivery[state] and sent
        self._state = self._draw((channel.sending if sent else channel.idle)[state])
        if packet is not None and delivered:
            self._estimate = packet
            self._restart()
            return Outcome(True, True, state, packet, update.posterior)

        earlier, fresh = A @ self._spread @ A.T, update.factor @ update.factor.T
        self._dof += update.dof
        silent = _silent(self._dof, threshold)
        if packet is None:
            self._spread = earlier + fresh
            excess = np.exp(silent.biased - silent.plain) * self._spread
        elif self._ceiling:
            chances = step_chances(self._silent, silent, given_state=True)
            self._spread = excess = (chances.carried * earlier + chances.fresh * fresh) / chances.due
        else:  # it was due already, so this step says nothing
            self._spread = excess = earlier + fresh
        self._estimate, self._silent, self._ceiling = A @ self._estimate, silent, threshold * (packet is None)
        return Outcome(sent, False, state, self._estimate, update.posterior + excess)

    def move_origin(self, shift: Floats) -> None:
        self.sensor.estimate, self._estimate = self.sensor.estimate - shift, self._estimate - shift

    def _restart(self) -> None:
        self._ceiling, self._dof = derived(self._problem).top, 0
        self._silent = Silent(np.array(0.0), np.array(-np.inf))
        self._spread = np.zeros_like(self._problem.plant.A)

    def _draw(self, chances: Floats) -> int:
        sums = chances.cumsum()
        return int(sums.searchsorted(self._rng.random() * sums[-1], side="right"))


@lru_cache(maxsize=2**16)
def _silent(dof: int, threshold: float) -> Silent:
    return Silent(
        chi2.log_cdf(dof, threshold) if dof else np.array(0.0 if threshold else -np.inf),
        chi2.log_cdf(dof + 2, threshold),
    )


Link = LossyLink | ChannelLink
