"""The one rule for ties: of the thresholds whose costs agree to twelve digits, the highest is taken.

Ties are common. While a battery is empty the threshold hardly matters, and one that is never passed is as good as any
higher one. Left to round-off, they would fall differently on another processor.
"""

import numpy as np

from etc_gym._base import Array, Floats, Ints

TIE = 1e-12
CHANNEL_TIE = 1e-10
"""A channel's values come from linear solves, which lose two digits."""


def last_least(costs: Floats, slack: Floats | None = None) -> int:
    """The highest index whose cost ties with the least of ``costs``, which has the shape (n,).

    A cost ties if it exceeds the least by no more than its entry of ``slack``, (n,). By default the slack is ``TIE``
    times the size of the least cost.
    """
    least = costs.min()
    tolerance = TIE * abs(least) if slack is None else slack
    return int(np.flatnonzero(costs - tolerance <= least)[-1])


def last_flagged_index(flags: Array) -> Ints:
    """For each position i along the last axis, the highest index up to i whose flag is set, or 0 if none is."""
    return np.asarray(np.maximum.accumulate(flags * np.arange(flags.shape[-1]), axis=-1))


def best_level_under_each(log_silent: Floats, continuation: Floats, least: Ints, slack: Floats | float) -> Ints:
    """For each level δ, the highest level u ≤ δ at which S(u)·h(u) ties with its minimum over u ≤ δ.

    Args:
        log_silent: (..., N), log S(u), the probability that the silence lasts through the next step.
        continuation: (..., N), h(u), the continuation value if it does, relative to sending.
        least: (..., N), for each δ, the level at which the minimum lies.
        slack: the amount by which h(u) may be too high and still tie.
    """
    # Both sides of the comparison are divided by S(u), which may underflow.
    minimum = np.exp(log_silent[least] - log_silent) * np.take_along_axis(continuation, least, axis=-1)
    is_minimiser = least == np.arange(least.shape[-1])
    return last_flagged_index((continuation - slack <= minimum) | is_minimiser)


def favouring(costs: Floats, chosen: Ints) -> Floats:
    """Adjust ``costs``, (..., N), in place so that ``argmin`` over the last axis returns ``chosen``, (...).

    The chosen cost must tie with the least. Lower costs are raised to it. Those at lower indices are raised one float
    further, since ``argmin`` returns the first of equal entries.
    """
    least = np.take_along_axis(costs, chosen[..., None], axis=-1)
    np.maximum(costs, least, out=costs)
    is_lower = np.arange(costs.shape[-1]) < chosen[..., None]
    return np.maximum(costs, np.nextafter(least, np.inf), out=costs, where=is_lower)
