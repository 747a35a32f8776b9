"""Refine the grid until the lower bound and the controller's cost meet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from etc_gym._base import limits
from etc_gym._beliefs import bound, chains, grid
from etc_gym._beliefs.controller import Controller
from etc_gym._model import Problem, channel_terms, derived, lattice_table, observation_classes
from etc_gym._oracle import best_fixed, channel_optimum, criterion

WIDTH = 1e-3
"""The share of J_fixed − J* to which the bracket is closed."""
_MOST_LISTED = 1_500
_FINEST = 2**16


@dataclass(frozen=True, eq=False)
class Bracket:
    lower_bound: float
    controller: Controller
    width: float
    """The controller's cost less the bound, as a share of J_fixed less the bound."""


@lru_cache(maxsize=4)
def bracket(problem: Problem) -> Bracket:
    """It is wider than ``WIDTH`` if the next grid would pass the limits."""
    if problem.discount == 1:
        raise ValueError(
            "on a hidden channel the optimum is bounded only for a discount below 1, and this problem's is 1; "
            "use one such as discount=0.999"
        )
    floor = derived(problem).filter_error
    fixed, best = criterion(best_fixed(problem)[1]) * (1 - problem.discount) - floor, _fixed_controller(problem)
    low, high, slack = -math.inf, fixed, 1e-9 * (floor + fixed)
    for points in _grids(problem):
        try:
            least, found = _solved(problem, points)
            low = max(low, least)
            if _fits(problem, found) and found.values.excess < high - slack:
                best, high = found, found.values.excess
        except chains.InaccurateError:
            if low == -math.inf:
                raise
            break
        if high - low <= max(WIDTH * (fixed - high), slack):
            break
    best = best.trimmed()
    cost = criterion(best.figures)
    width = (high - low) / (fixed - low) if high - low > slack else 0.0
    return Bracket(min((floor + low) / (1 - problem.discount), cost), best, width)


def smaller_controllers(problem: Problem) -> Iterator[Controller]:
    """The best fixed threshold, and those of coarser grids than the best controller's."""
    yield _fixed_controller(problem).trimmed()
    most, resolution = min(len(bracket(problem).controller.beliefs), _MOST_LISTED), 1
    while resolution <= 256 and (points := grid.reachable(channel_terms(problem), resolution, 2 * most)):
        if _fits(problem, found := _solved(problem, points)[1]):
            yield found.trimmed()
        resolution = math.ceil(1.4 * resolution)


def _solved(problem: Problem, points: grid.Grid) -> tuple[float, Controller]:
    """A lower bound on (1−α)J − tr ΓP̄, and the grid's controller."""
    chain = chains.averaged(channel_terms(problem), points.beliefs, points.start, points.moves)
    least, values = bound.optimum(chain, silent := lattice_table(problem))
    actions = channel_optimum.backup(chain, silent, values).actions
    return least, Controller(problem, points.beliefs, points.first, points.successors, actions)


def _grids(problem: Problem) -> Iterator[grid.Grid]:
    """The beliefs themselves if they are few, and otherwise finer and finer grids."""
    terms = channel_terms(problem)
    sizes = np.bincount(observation_classes(terms.channel))
    cells = (problem.max_age + 1) * max(problem.n_thresholds, 20)
    most = min(limits.MAX_BELIEFS, limits.MAX_BELIEF_CELLS // max(cells, 3 * len(sizes)))
    if listed := grid.reachable(terms, None, min(most, _MOST_LISTED)):
        yield listed
    resolution, growth = 1, 4 if sizes.max() == 2 else 2 if sizes.max() == 3 else 1.42
    while resolution <= _FINEST and (found := grid.reachable(terms, resolution, max(most, len(terms.start)))):
        yield found
        resolution = math.ceil(growth * resolution)


def _fits(problem: Problem, controller: Controller) -> bool:
    terms = channel_terms(problem)
    alike, links = (
        np.bincount(observation_classes(terms.channel)).max(),
        np.count_nonzero(terms.idle + terms.due_moves, axis=1).max(),
    )
    if len(controller.beliefs) * alike * links > 4 * limits.MAX_BELIEF_CELLS:
        return False
    return len(controller.pairs[0]) * (problem.max_age + 1) * problem.n_thresholds <= 4 * limits.MAX_BELIEF_CELLS


def _fixed_controller(problem: Problem) -> Controller:
    """The best fixed threshold, which remembers just the last features. No controller that is returned is worse."""
    shown = observation_classes(channel_terms(problem).channel)
    every, level = np.arange(shown.max() + 1), round(best_fixed(problem)[0] / problem.spacing) - 1
    alike, actions = every[:, None] == shown, np.minimum(level, np.arange(problem.n_thresholds))
    beliefs, successors = alike / alike.sum(axis=1, keepdims=True), np.tile(every, (len(every), 3, 1))
    return Controller(problem, beliefs, every, successors, np.tile(actions, (problem.max_age + 1, len(every), 1)))
