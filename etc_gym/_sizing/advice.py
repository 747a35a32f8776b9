"""How much ``max_age``, ``max_threshold`` and ``spacing`` each raise the optimal cost, and better values for them.

A setting's *loss* is the fraction by which it raises the optimal cost. One tight limit can hide another, so the losses
of ``max_age`` and ``max_threshold`` are each measured with the other lifted, and with continuous thresholds. In this
folder, ``top`` is the highest threshold.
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
"""A loss above this is reported."""
_MAX_AGE_TRIED = 5_000
_ACCEPTABLE_LOSS = 2e-4
"""The loss that a suggested value may have, so that all three together stay below ``NOTICEABLE``."""
_ROUND_NUMBERS = [float(f"{digits}e{power}") for power in range(-12, 12) for digits in (1, 1.5, 2, 3, 4, 5, 7)]
_MAX_AGES = [int(value) for value in _ROUND_NUMBERS if value.is_integer() and value <= _MAX_AGE_TRIED]
_MAX_THRESHOLDS = [value for value in _ROUND_NUMBERS if value >= 0.01]
# Spacings are 1, 2 or 5 times a power of ten, the widest first.
_SPACINGS = [value for value in reversed(_ROUND_NUMBERS) if f"{value:.1e}"[:3] in ("1.0", "2.0", "5.0")]


@dataclass(frozen=True)
class Advice:
    """A setting that should change: its name, its present value, its loss, and the value to use instead."""

    setting: str
    value: float
    loss: float
    suggestion: float


def advise(problem: Problem) -> list[Advice]:
    """Advice for each setting whose loss is above 0.1%.

    If the cost is still falling at the largest max_age that is tried, the losses cannot be measured in full. A warning
    then names the settings that may bind.
    """
    losses = _Losses(problem)
    if losses.hit_age_limit:
        stretching.warn_of_limits(problem, partial(_lattice_cost, problem), NOTICEABLE)
        if problem.max_age >= longest_age(problem):
            return []
    advice = []
    max_age = problem.max_age
    top = derived(problem).top_threshold
    if (loss := losses.of_max_age(max_age)) > NOTICEABLE:
        max_age = _first_acceptable(losses.ages, losses.of_max_age)
        advice.append(Advice("max_age", problem.max_age, loss, max_age))
    if (loss := losses.of_max_threshold(top)) > NOTICEABLE:
        top = _first_acceptable(_MAX_THRESHOLDS, losses.of_max_threshold)
        advice.append(Advice("max_threshold", problem.max_threshold, loss, top))

    # The spacing is judged under the suggested limits. It must also change if they make the lattice too large.
    of_spacing = losses.of_spacing(max_age, top)
    most = _most_thresholds(problem, max_age)
    fits = top / problem.spacing <= most * (1 + 1e-9)
    is_measurable = fits or problem.channel is None  # with a channel, the loss takes a solve on that lattice
    loss = of_spacing(problem.spacing) if on_lattice(problem) and is_measurable else 0.0
    if loss > NOTICEABLE or not fits:
        advice.append(Advice("spacing", problem.spacing, loss, _coarsest_spacing(of_spacing, most, top)))
    return advice


def auto_lattice(problem: Problem) -> Problem:
    """The problem with a round max_age, max_threshold and spacing.

    Their losses add up to under 0.1%, as far as the limits on size allow.
    """
    losses = _Losses(problem)
    if losses.hit_age_limit and problem.channel is not None:
        max_age, top, spacing = stretching.stretched(problem, longest_age(problem), _ACCEPTABLE_LOSS)
    else:
        max_age = _first_acceptable(losses.ages, losses.of_max_age)
        top = _first_acceptable(_MAX_THRESHOLDS, losses.of_max_threshold)
        spacing = _coarsest_spacing(losses.of_spacing(max_age, top), _most_thresholds(problem, max_age), top)
    return dataclasses.replace(problem, max_age=max_age, max_threshold=top, spacing=spacing)


def longest_age(problem: Problem) -> int:
    """The largest max_age that is tried."""
    return _MAX_AGE_TRIED if problem.channel is None else channel_costs.longest(problem)


def _least_cost(problem: Problem, max_age: int, top: float | None = None) -> float:
    """The optimal cost with this max_age and highest threshold (``None`` for no limit), and no lattice."""
    if problem.channel is None:
        return criterion(solve(continuous.unbounded(problem, max_age, top)))
    return channel_costs.least_cost(problem, max_age, top)


def _lattice_cost(problem: Problem, max_age: int, top: float, spacing: float) -> float:
    """The optimal cost with these three settings in place of the problem's own."""
    if problem.channel is None:
        return criterion(solve(dataclasses.replace(problem, max_age=max_age, max_threshold=top, spacing=spacing)))
    return channel_costs.least_cost(problem, max_age, top, spacing)


def _most_thresholds(problem: Problem, max_age: int) -> int:
    """The largest N that the limits on size allow with this max_age."""
    cells = limits.MAX_CELLS if problem.channel is None else limits.MAX_CHANNEL_CELLS // len(problem.channel.idle)
    return cells // max_age


class _Losses:
    """The loss of each setting, as a function of its value.

    The reference is the optimum with no highest threshold, and a max_age that is doubled until the cost stops falling.

    Attributes:
        ages: the values of max_age that may be suggested, in increasing order.
        hit_age_limit: whether the cost was still falling at the largest max_age that is tried.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._optimum = cache(partial(_least_cost, problem))
        longest = longest_age(problem)
        self.ages = [*(age for age in _MAX_AGES if age < longest), longest]
        age = min(max(problem.max_age, 8), longest)
        least_gain = 1e-6 if problem.channel is None else _ACCEPTABLE_LOSS / 5
        while age < longest and self._optimum(age) > self._optimum(min(2 * age, longest)) * (1 + least_gain):
            age = min(2 * age, longest)
        self._reference_age = age
        self._reference_cost = self._optimum(age)
        self.hit_age_limit = age == longest and self.of_max_age(3 * age // 4) > _ACCEPTABLE_LOSS

    def of_max_age(self, age: int) -> float:
        return share(self._optimum(min(age, self._reference_age)) - self._reference_cost, self._reference_cost)

    def of_max_threshold(self, top: float) -> float:
        return share(self._optimum(self._reference_age, top) - self._reference_cost, self._reference_cost)

    def of_spacing(self, max_age: int, top: float) -> Callable[[float], float]:
        problem = self._problem
        if problem.channel is None:
            return _rounding_loss(continuous.unbounded(problem, max_age, top))
        age = min(max_age, self._reference_age)
        least = self._optimum(age, top)
        return lambda spacing: share(channel_costs.least_cost(problem, age, top, spacing) - least, least)


def _rounding_loss(continuous_problem: Problem) -> Callable[[float], float]:
    """The loss, by spacing, when each optimal threshold moves to the better of its two neighbours on the lattice."""
    best = solve(continuous_problem)
    price = renewal.price_of(continuous_problem, best.thresholds)

    def loss(spacing: float) -> float:
        neighbours = spacing * np.maximum(np.floor(best.thresholds / spacing)[:, None] + (0, 1), 1)
        rounded = continuous.best_among(continuous_problem, neighbours, price)
        figures = renewal.cycles(continuous_problem, rounded).figures(continuous_problem)
        return share(criterion(figures) - criterion(best), criterion(best))

    return loss


def _coarsest_spacing(loss: Callable[[float], float], most: int, top: float) -> float:
    """The widest round spacing with 100 to ``most`` thresholds and an acceptable loss, or else the finest."""
    allowed = [value for value in _SPACINGS if 99.9 < top / value <= most]
    return next((value for value in allowed if loss(value) <= _ACCEPTABLE_LOSS), allowed[-1])


def _first_acceptable(values: Sequence[Number], loss: Callable[[Number], float]) -> Number:
    """The first of ``values`` whose loss is acceptable, or else the last. The loss must fall along them."""
    index = bisect.bisect_left(values, True, key=lambda value: loss(value) <= _ACCEPTABLE_LOSS)
    return values[min(index, len(values) - 1)]
