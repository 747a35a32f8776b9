"""Optimal costs on a channel with another max_age, highest threshold or spacing.

With a channel there is no closed form for continuous thresholds, so a fine geometric grid stands in for them.
"""

import dataclasses
import math
from functools import lru_cache

import numpy as np

from etc_gym._base import Floats, limits
from etc_gym._model import Problem, channel_terms, chi2, derived, spaces
from etc_gym._oracle import channel_optimum, criterion

_GRID_RATIO = 1.04
_LOWEST_THRESHOLD = 2e-3
_LONGEST = 500
_MOST_CELLS = 2 * 10**6


def longest(problem: Problem) -> int:
    """The largest max_age that is tried on a fine grid: one at which some tens of solutions still take seconds."""
    states = len(spaces.features(problem))
    return max(8, min(_LONGEST, _MOST_CELLS // (300 * states), limits.MAX_CHANNEL_MATRICES // states**2))


def highest_age(problem: Problem) -> int:
    """The largest max_age that a problem on this channel may have."""
    states = len(spaces.features(problem))
    return min(limits.MAX_CHANNEL_AGE, limits.MAX_CHANNEL_MATRICES // states**2)


@lru_cache(maxsize=48)
def _optimal_cost(problem: Problem, grid_top: float | None) -> float:
    """The optimal cost on the geometric grid up to ``grid_top``, or on the problem's lattice if that is ``None``."""
    grid = problem.lattice if grid_top is None else _geometric_grid(grid_top)
    return criterion(channel_optimum.optimum(problem, grid).figures)


def least_cost(problem: Problem, max_age: int, top: float | None = None, spacing: float | None = None) -> float:
    """The optimal cost with these settings, or infinity if they make a problem that is refused.

    Without ``top`` there is no highest threshold, and without ``spacing`` the geometric grid replaces the lattice.
    """
    ceiling = chi2.ceiling(max_age * derived(problem).dof)
    top = min(top or ceiling, ceiling)
    try:
        resized = dataclasses.replace(problem, max_age=max_age, max_threshold=top, spacing=spacing or top)
        return _optimal_cost(resized, None if spacing else top)
    except ValueError:
        return math.inf


def first_thresholds(problem: Problem) -> Floats:
    """The (H,) thresholds at age 0 that give the least average cost, with no lattice and with the channel seen.

    Where that optimum cannot be computed, they are all 1.
    """
    grid = _geometric_grid(chi2.ceiling(problem.max_age * derived(problem).dof))
    try:
        undiscounted = dataclasses.replace(problem, discount=1.0, max_age=min(problem.max_age, longest(problem)))
        best = channel_optimum.optimum(undiscounted, grid)
    except ValueError:
        return np.ones(len(spaces.features(problem)))
    actions = channel_optimum.backup(channel_terms(undiscounted), best.silent, best.values).actions
    return np.asarray(grid[actions[0, :, -1]])


def _geometric_grid(top: float) -> Floats:
    """Thresholds up to ``top``. All such grids share their points, so rounding errors cancel in a comparison."""
    return np.append(
        _LOWEST_THRESHOLD * _GRID_RATIO ** np.arange(math.ceil(math.log(top / _LOWEST_THRESHOLD, _GRID_RATIO) - 1e-9)),
        top,
    )
