"""Lattices for silences too long for a fine search, and whether a limit may still bind on one."""

import logging
from collections.abc import Callable

from etc_gym._base import limits
from etc_gym._model import Problem, derived, spaces
from etc_gym._sizing import channel_costs

_COARSE_LATTICE_SIZE = 40
"""The number of thresholds that is used while max_age and max_threshold are being chosen."""
_TIGHTENING_FACTOR = 0.75


def stretched(problem: Problem, age: int, ample: float) -> tuple[int, float, float]:
    """Choose max_age, max_threshold and spacing for a channel problem whose silences are longer than ``age``.

    The table's size is limited, so it is spent in order of importance. First max_age is doubled, then max_threshold is
    doubled or halved, and last the number of thresholds is doubled. Each goes on while it lowers the cost by more than
    the fraction ``ample``. The statistic after j steps is near j·q, so max_threshold starts at twice that.
    """
    states = len(spaces.features(problem))
    highest = channel_costs.highest_age(problem)

    def cost(age: int, top: float, count: int = _COARSE_LATTICE_SIZE) -> float:
        return channel_costs.least_cost(problem, age, top, top / count)

    def improves(new: float, old: float) -> bool:
        return new < old * (1 - ample)

    top = _two_digits(2 * age * derived(problem).dof)
    while age < highest:
        longer = min(2 * age, highest)
        higher = _two_digits(top * longer / age)
        best = higher if improves(cost(longer, higher), cost(longer, top)) else top
        if not improves(cost(longer, best), cost(age, top)):
            break
        age, top = longer, best
    for factor in (2, 0.5):
        while improves(cost(age, _two_digits(factor * top)), cost(age, top)):
            top = _two_digits(factor * top)
    count = _COARSE_LATTICE_SIZE
    most = limits.MAX_CHANNEL_CELLS // (age * states)
    while count < most and improves(cost(age, top, min(2 * count, most)), cost(age, top, count)):
        count = min(2 * count, most)
    return age, top, top / count


def warn_of_limits(problem: Problem, cost: Callable[[int, float, float], float], noticeable: float) -> None:
    """Log a warning that names the settings which may still raise the optimal cost.

    The problem is too large to solve with looser settings, so each is tightened instead. One that does not bind can be
    tightened a little for less than the fraction ``noticeable`` of ``cost(max_age, max_threshold, spacing)``.
    """
    age = problem.max_age
    top = derived(problem).top_threshold
    spacing = problem.spacing
    own = cost(age, top, spacing)
    tighter = {
        f"max_age = {age}": (max(1, int(_TIGHTENING_FACTOR * age)), top, spacing),
        f"max_threshold = {problem.max_threshold:g}": (
            age,
            max(1, int(_TIGHTENING_FACTOR * problem.n_thresholds)) * spacing,
            spacing,
        ),
        f"spacing = {spacing:g}": (age, top, 2 * spacing),
    }
    if binding := [name for name, sizes in tighter.items() if cost(*sizes) > own * (1 + noticeable)]:
        logging.getLogger("etc_gym").warning(
            "%s may still bind, so a lower cost may be possible. This problem is too large to tell the whole gain.",
            " and ".join(binding),
        )


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
