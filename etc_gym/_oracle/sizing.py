"""What ``max_age``, ``max_threshold`` and ``spacing`` each cost, and values for them that cost next to nothing.

Two limits can hide each other, so the first two are each measured alone, with the other lifted and no lattice.
"""

import bisect
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np

from etc_gym._base import limits
from etc_gym._model import Problem, derived
from etc_gym._oracle import continuous, renewal
from etc_gym._oracle.evaluation import share
from etc_gym._oracle.renewal import criterion
from etc_gym._oracle.solution import solve

Number = TypeVar("Number", int, float)

NOTICEABLE = 1e-3
LONGEST = 5_000
"""The largest max_age that is tried."""
_AMPLE = 2e-4
"""What a suggested value may cost, so that all three together stay below the noticeable."""
_ROUND = [float(f"{digits}e{power}") for power in range(-12, 12) for digits in (1, 1.5, 2, 3, 4, 5, 7)]
_AGES = [int(value) for value in _ROUND if value.is_integer() and value <= LONGEST]
_TOPS = [value for value in _ROUND if value >= 0.01]
_SPACINGS = [value for value in reversed(_ROUND) if f"{value:.1e}"[:3] in ("1.0", "2.0", "5.0")]


@dataclass(frozen=True)
class Advice:
    setting: str
    value: float
    loss: float
    """The share by which the optimal cost rises because of this setting."""
    suggestion: float


def advise(problem: Problem) -> list[Advice]:
    """The settings that cost more than 0.1%."""
    losses = _Losses(problem)
    advice, max_age, top = [], problem.max_age, derived(problem).top
    if (loss := losses.of_age(max_age)) > NOTICEABLE:
        max_age = _first(_AGES, losses.of_age)
        advice.append(Advice("max_age", problem.max_age, loss, max_age))
    if (loss := losses.of_top(top)) > NOTICEABLE:
        top = _first(_TOPS, losses.of_top)
        advice.append(Advice("max_threshold", problem.max_threshold, loss, top))
    of_spacing = _rounding_loss(continuous.unbounded(problem, max_age, top))
    loss = 0.0 if problem.continuous else of_spacing(problem.spacing)
    if loss > NOTICEABLE or max_age * top / problem.spacing > limits.MAX_CELLS * (1 + 1e-9):
        advice.append(Advice("spacing", problem.spacing, loss, _spacing(of_spacing, max_age, top)))
    return advice


def auto_lattice(problem: Problem) -> Problem:
    """The problem with round values for all three that together cost under 0.1%, and at least 100 thresholds."""
    losses = _Losses(problem)
    max_age, top = _first(_AGES, losses.of_age), _first(_TOPS, losses.of_top)
    spacing = _spacing(_rounding_loss(continuous.unbounded(problem, max_age, top)), max_age, top)
    return dataclasses.replace(problem, max_age=max_age, max_threshold=top, spacing=spacing)


class _Losses:
    def __init__(self, problem: Problem) -> None:
        self._optimum = cache(lambda age, top=None: criterion(solve(continuous.unbounded(problem, age, top))))
        age = min(max(problem.max_age, 8), LONGEST)
        while age < LONGEST and self._optimum(age) > self._optimum(min(2 * age, LONGEST)) * (1 + 1e-6):
            age = min(2 * age, LONGEST)
        self._long_enough, self._least = age, self._optimum(age)

    def of_age(self, age: int) -> float:
        return share(self._optimum(min(age, self._long_enough)) - self._least, self._least)

    def of_top(self, top: float) -> float:
        return share(self._optimum(self._long_enough, top) - self._least, self._least)


def _rounding_loss(free: Problem) -> Callable[[float], float]:
    """The loss, by spacing, when each optimal threshold moves to the better of its two neighbours on the lattice."""
    best = solve(free)
    price = renewal.price_of(free, best.thresholds)

    def loss(spacing: float) -> float:
        neighbours = spacing * np.maximum(np.floor(best.thresholds / spacing)[:, None] + (0, 1), 1)
        rounded = continuous.best_among(free, neighbours, price)
        return share(criterion(renewal.cycles(free, rounded).figures(free)) - criterion(best), criterion(best))

    return loss


def _spacing(loss: Callable[[float], float], max_age: int, top: float) -> float:
    allowed = [value for value in _SPACINGS if 99.9 < top / value <= limits.MAX_CELLS // max_age]
    return next((value for value in allowed if loss(value) <= _AMPLE), allowed[-1])


def _first(values: Sequence[Number], loss: Callable[[Number], float]) -> Number:
    """The first value with an ample margin, given that the loss falls along them."""
    return values[min(bisect.bisect_left(values, True, key=lambda value: loss(value) <= _AMPLE), len(values) - 1)]
