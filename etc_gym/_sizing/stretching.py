"""Lattices for silences too long for a fine search, and whether a limit may still bind on one."""

import logging
from collections.abc import Callable

from etc_gym._base import limits
from etc_gym._model import Problem, derived, spaces
from etc_gym._sizing import channel_costs

_COARSE = 40
"""Thresholds while the other two limits are sought."""
_FEWER = 0.75


def stretched(problem: Problem, age: int, ample: float) -> tuple[int, float, float]:
    """On a channel, max_age, max_threshold and spacing. From ``age`` on, cells go to length first, and then to detail.

    The sum of j steps' innovations is near j·q, so the highest threshold is sought around that.
    """
    states, highest = len(spaces.features(problem)), channel_costs.highest_age(problem)

    def cost(age: int, top: float, count: int = _COARSE) -> float:
        return channel_costs.least_cost(problem, age, top, top / count)

    def gains(new: float, old: float) -> bool:
        return new < old * (1 - ample)

    top = _rounded(2 * age * derived(problem).dof)
    while age < highest:
        longer = min(2 * age, highest)
        higher = _rounded(top * longer / age)
        best = higher if gains(cost(longer, higher), cost(longer, top)) else top
        if not gains(cost(longer, best), cost(age, top)):
            break
        age, top = longer, best
    for factor in (2, 0.5):
        while gains(cost(age, _rounded(factor * top)), cost(age, top)):
            top = _rounded(factor * top)
    count, most = _COARSE, limits.MAX_CHANNEL_CELLS // (age * states)
    while count < most and gains(cost(age, top, min(2 * count, most)), cost(age, top, count)):
        count = min(2 * count, most)
    return age, top, top / count


def warn_of_limits(problem: Problem, cost: Callable[[int, float, float], float], noticeable: float) -> None:
    """Larger problems are out of reach. But a limit that is ample can be tightened a little at no cost."""
    age, top, spacing = problem.max_age, derived(problem).top_threshold, problem.spacing
    own = cost(age, top, spacing)
    tighter = {
        f"max_age = {age}": (max(1, int(_FEWER * age)), top, spacing),
        f"max_threshold = {problem.max_threshold:g}": (
            age,
            max(1, int(_FEWER * problem.n_thresholds)) * spacing,
            spacing,
        ),
        f"spacing = {spacing:g}": (age, top, 2 * spacing),
    }
    if binding := [name for name, sizes in tighter.items() if cost(*sizes) > own * (1 + noticeable)]:
        logging.getLogger("etc_gym").warning(
            "%s may still bind, so a lower cost may be possible. This problem is too large to tell the whole gain.",
            " and ".join(binding),
        )


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
