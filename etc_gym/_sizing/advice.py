"""What ``max_age``, ``max_threshold`` and ``spacing`` each cost, and values for them that cost next to nothing.

Two limits can hide each other, so the first two are each measured alone, with the other lifted and no lattice.
"""

import bisect
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

import numpy as np

from etc_gym._base import limits
from etc_gym._model import Problem, derived, on_lattice
from etc_gym._oracle import continuous, criterion, renewal
from etc_gym._scoring import share, solve
from etc_gym._sizing import channel_costs, stretching

Number = TypeVar("Number", int, float)

NOTICEABLE = 1e-3
_LONGEST = 5_000
_AMPLE = 2e-4
"""What a suggested value may cost, so that all three together stay below the noticeable."""
_ROUND = [float(f"{digits}e{power}") for power in range(-12, 12) for digits in (1, 1.5, 2, 3, 4, 5, 7)]
_AGES = [int(value) for value in _ROUND if value.is_integer() and value <= _LONGEST]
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
    """The settings that cost more than 0.1%. Where the search for them ends at its limit, a warning is logged."""
    losses = _Losses(problem)
    if losses.is_cut_short:
        stretching.warn_of_limits(problem, partial(_lattice_cost, problem), NOTICEABLE)
        if problem.max_age >= longest_age(problem):
            return []
    advice, max_age, top = [], problem.max_age, derived(problem).top_threshold
    if (loss := losses.of_age(max_age)) > NOTICEABLE:
        max_age = _first(losses.ages, losses.of_age)
        advice.append(Advice("max_age", problem.max_age, loss, max_age))
    if (loss := losses.of_top(top)) > NOTICEABLE:
        top = _first(_TOPS, losses.of_top)
        advice.append(Advice("max_threshold", problem.max_threshold, loss, top))
    of_spacing, most = losses.of_spacing(max_age, top), _most_thresholds(problem, max_age)
    fits = top / problem.spacing <= most * (1 + 1e-9)
    loss = of_spacing(problem.spacing) if on_lattice(problem) and (fits or problem.channel is None) else 0.0
    if loss > NOTICEABLE or not fits:
        advice.append(Advice("spacing", problem.spacing, loss, _spacing(of_spacing, most, top)))
    return advice


def auto_lattice(problem: Problem) -> Problem:
    """The problem with round values for all three that together cost under 0.1%, as far as the limits allow."""
    losses = _Losses(problem)
    if losses.is_cut_short and problem.channel is not None:
        max_age, top, spacing = stretching.stretched(problem, longest_age(problem), _AMPLE)
    else:
        max_age, top = _first(losses.ages, losses.of_age), _first(_TOPS, losses.of_top)
        spacing = _spacing(losses.of_spacing(max_age, top), _most_thresholds(problem, max_age), top)
    return dataclasses.replace(problem, max_age=max_age, max_threshold=top, spacing=spacing)


def longest_age(problem: Problem) -> int:
    """The largest max_age that is tried."""
    return _LONGEST if problem.channel is None else channel_costs.longest(problem)


def _least_cost(problem: Problem, max_age: int, top: float | None = None) -> float:
    if problem.channel is None:
        return criterion(solve(continuous.unbounded(problem, max_age, top)))
    return channel_costs.least_cost(problem, max_age, top)


def _lattice_cost(problem: Problem, max_age: int, top: float, spacing: float) -> float:
    if problem.channel is None:
        return criterion(solve(dataclasses.replace(problem, max_age=max_age, max_threshold=top, spacing=spacing)))
    return channel_costs.least_cost(problem, max_age, top, spacing)


def _most_thresholds(problem: Problem, max_age: int) -> int:
    cells = limits.MAX_CELLS if problem.channel is None else limits.MAX_CHANNEL_CELLS // len(problem.channel.idle)
    return cells // max_age


class _Losses:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._optimum, longest = problem, cache(partial(_least_cost, problem)), longest_age(problem)
        self.ages = [*(age for age in _AGES if age < longest), longest]
        age, gain = min(max(problem.max_age, 8), longest), 1e-6 if problem.channel is None else _AMPLE / 5
        while age < longest and self._optimum(age) > self._optimum(min(2 * age, longest)) * (1 + gain):
            age = min(2 * age, longest)
        self._long_enough, self._least = age, self._optimum(age)
        self.is_cut_short = age == longest and self.of_age(3 * age // 4) > _AMPLE

    def of_age(self, age: int) -> float:
        return share(self._optimum(min(age, self._long_enough)) - self._least, self._least)

    def of_top(self, top: float) -> float:
        return share(self._optimum(self._long_enough, top) - self._least, self._least)

    def of_spacing(self, max_age: int, top: float) -> Callable[[float], float]:
        problem = self._problem
        if problem.channel is None:
            return _rounding_loss(continuous.unbounded(problem, max_age, top))
        age = min(max_age, self._long_enough)
        least = self._optimum(age, top)
        return lambda spacing: share(channel_costs.least_cost(problem, age, top, spacing) - least, least)


def _rounding_loss(free: Problem) -> Callable[[float], float]:
    """The loss, by spacing, when each optimal threshold moves to the better of its two neighbours on the lattice."""
    best = solve(free)
    price = renewal.price_of(free, best.thresholds)

    def loss(spacing: float) -> float:
        neighbours = spacing * np.maximum(np.floor(best.thresholds / spacing)[:, None] + (0, 1), 1)
        rounded = continuous.best_among(free, neighbours, price)
        return share(criterion(renewal.cycles(free, rounded).figures(free)) - criterion(best), criterion(best))

    return loss


def _spacing(loss: Callable[[float], float], most: int, top: float) -> float:
    allowed = [value for value in _SPACINGS if 99.9 < top / value <= most]
    return next((value for value in allowed if loss(value) <= _AMPLE), allowed[-1])


def _first(values: Sequence[Number], loss: Callable[[Number], float]) -> Number:
    """The first value with an ample margin, given that the loss falls along them."""
    return values[min(bisect.bisect_left(values, True, key=lambda value: loss(value) <= _AMPLE), len(values) - 1)]
