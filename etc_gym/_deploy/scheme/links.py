"""Simulated links. Each sets the sensor's thresholds, carries its packets, and knows what the remote end has missed."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from etc_gym._adapters import PolicyAdapter
from etc_gym._base import Floats
from etc_gym._deploy.scheme.recursions import Lags
from etc_gym._model import Problem, SilenceTable, channel_terms, chi2, derived, spaces, step_chances
from etc_gym._plants import Plant, Update
from etc_gym._scoring import Policy

Outcome = tuple[bool, bool, int, Floats]
"""Whether a packet was sent and delivered, the channel's state, and the remote covariance less the sensor's."""


class LossyLink:
    """A schedule in any order, whose packets are lost independently or never."""

    def __init__(self, plant: Plant, thresholds: Floats, loss: float, rng: np.random.Generator) -> None:
        self._thresholds: list[float] = thresholds.tolist()
        self._lags, self._loss, self._rng = Lags(plant, thresholds, loss), loss, rng
        self._lag, self._waiting = self._lags.none, False

    def threshold(self, age: int) -> float:
        return 0.0 if self._waiting else self._thresholds[age if age < len(self._thresholds) else -1]

    def carry(self, due: bool, threshold: float, update: Update) -> Outcome:
        delivered = (not self._loss or self._rng.random() >= self._loss) and due
        self._lag = self._lags.none if delivered else self._lags.after(self._lag, update)
        self._waiting = due and not delivered
        return due, delivered, 0, self._lag.excess


class ChannelLink:
    """Any channel. The covariance is that given what the agent has observed, which the remote end may not know.

    Args:
        choose: the threshold for an age, δ and the channel's state. It is asked once at every step.
    """

    _ceiling: float
    _dof: int
    _spread: Floats

    def __init__(self, problem: Problem, choose: Callable[[int, float, int], float], rng: np.random.Generator) -> None:
        self._problem, self._choose, self._rng, terms = problem, choose, rng, channel_terms(problem)
        self._delivery: list[float] = terms.channel.delivery.tolist()
        self._blocked: list[bool] = terms.channel.blocked.tolist()
        self._moves = terms.channel.idle.cumsum(axis=1), terms.channel.sending.cumsum(axis=1)
        self._state, self._none = self._draw(terms.start.cumsum()), np.zeros_like(problem.plant.A)
        self._restart()

    def threshold(self, age: int) -> float:
        asked = self._choose(age, self._ceiling, self._state)
        return min(asked, self._ceiling if age else asked) if self._ceiling and age < self._problem.max_age else 0.0

    def carry(self, due: bool, threshold: float, update: Update) -> Outcome:
        state, A = self._state, self._problem.plant.A
        sent = due and not self._blocked[state]
        delivered = self._rng.random() < self._delivery[state] and sent
        self._state = self._draw(self._moves[sent][state])
        if delivered:
            self._restart()
            return True, True, state, self._none

        earlier, fresh = A.dot(self._spread).dot(A.T), update.factor.dot(update.factor.T)
        if not due:
            self._spread = earlier + fresh
            excess = _beta(self._dof + update.dof, threshold) * self._spread
        elif self._ceiling:
            old, new = _given_due(self._dof, self._ceiling, update.dof, threshold)
            self._spread = excess = old * earlier + new * fresh
        else:  # it was due already, so this step says nothing
            self._spread = excess = earlier + fresh
        self._dof, self._ceiling = self._dof + update.dof, 0.0 if due else threshold
        return sent, False, state, excess

    def _restart(self) -> None:
        self._ceiling, self._dof, self._spread = derived(self._problem).top_threshold, 0, self._none

    def _draw(self, sums: Floats) -> int:
        return int(sums.searchsorted(self._rng.random() * sums.item(-1), side="right"))


Link = LossyLink | ChannelLink


def following(problem: Problem, policy: Policy, repeats: bool = False) -> Callable[[int, float, int], float]:
    """A policy as ``ChannelLink`` asks it. If it ``repeats``, its memory is a whole number, and answers are kept."""
    held = PolicyAdapter(problem, policy, None, True)
    memory: object = None

    def answer(age: int, ceiling: float, state: int, memory: object) -> tuple[float, object]:
        seen = spaces.observations(problem, age, np.array([ceiling]), state)
        action, after = held.answer(seen, None, 1, np.array([memory]) if repeats and memory is not None else memory)
        threshold = float(problem.lattice[spaces.levels(problem, action, 1)[0]])
        return threshold, int(after[0]) if repeats and after is not None else after

    asked = lru_cache(maxsize=2**18)(answer) if repeats else answer

    def choose(age: int, ceiling: float, state: int) -> float:
        nonlocal memory
        threshold, memory = asked(age, ceiling, state, memory)
        return threshold

    return choose


@lru_cache(maxsize=2**16)
def _beta(dof: int, threshold: float) -> float:
    return float(np.exp(chi2.log_beta(dof, threshold))) if dof else 1.0


@lru_cache(maxsize=2**16)
def _given_due(dof: int, ceiling: float, added: int, threshold: float) -> tuple[float, float]:
    """The variance factors of the silence's innovations and of the new one, given that a packet fell due."""

    def silent(dof: int, u: float) -> SilenceTable:
        return SilenceTable(chi2.log_cdf(dof, u) if dof else np.array(0.0 if u else -np.inf), chi2.log_cdf(dof + 2, u))

    chances = step_chances(silent(dof, ceiling), silent(dof + added, threshold), given_state=True)
    return float(chances.carried / chances.due), float(chances.fresh / chances.due)
