"""The protocol's checkpoints, at which the area under a learning curve is measured.

They are fixed so that an agent cannot change its area by reporting more or less often.
"""

import numpy as np

from etc_agents._training import Curve, column
from etc_gym._base import Floats, Ints

PARTS = 10
"""There is a checkpoint at step 0, and at the end of each of this many equal parts of the agent's budget."""
TOLERANCE = 0.01
"""How far from a checkpoint a report may be, as a share of the budget. Most agents can report only between rollouts."""


def steps(budget: int) -> Ints:
    """The step of each checkpoint."""
    return np.arange(PARTS + 1) * budget // PARTS


def scores(curve: Curve, budget: int) -> Floats:
    """The score of the report nearest to each checkpoint, or NaN where none is within the tolerance.

    A run that stops early keeps its final policy, which therefore meets every later checkpoint.
    """
    reported = column(curve, "steps")
    distances = np.abs(np.minimum(steps(budget), reported[-1])[:, None] - reported)
    is_met = distances.min(axis=1) <= TOLERANCE * budget
    return np.where(is_met, column(curve, "score")[distances.argmin(axis=1)], np.nan)


def area(curve: Curve, budget: int, horizon: int) -> float:
    """The mean score over ``horizon`` steps, at least the budget; NaN if a checkpoint was missed.

    Straight lines join the checkpoints, and the last score holds from the budget to the horizon. Scores below 0 count
    as 0: an untrained policy can score −200, and the area would otherwise measure little else.
    """
    heights = np.maximum(scores(curve, budget), 0)
    during = (heights[:-1] + heights[1:]).mean() / 2
    return float((during * budget + heights[-1] * (horizon - budget)) / horizon)
