"""The exact error of a learner's critic. Like the score, it goes only to the observer."""

import math
from typing import Final, TypedDict

from etc_agents._training.learners import Learner
from etc_agents._training.recipe import Recipe

_WORK = 25_000
"""The states' worth of work that a point of the curve may take on average, which keeps it a few percent of a run."""
_STRIDES = (1, 2, 4, 5, 10, 20, 40)


class CriticFigures(TypedDict):
    """The critic less the true values, in reward units."""

    critic_bias: float | None
    critic_rmse: float | None


NO_CRITIC: Final[CriticFigures] = {"critic_bias": None, "critic_rmse": None}


def figures(learner: Learner, recipe: Recipe, point: int = 0) -> CriticFigures:
    """The critic's error at this point of the learning curve.

    On a large problem only every so many points get it. None does where values depend on the history.
    """
    gamma = recipe.hyperparams["gamma"]
    sampling = recipe.algorithm.critic_follows_samples
    work = recipe.task.critic_work(sampling)
    if math.isinf(work) or recipe.algorithm.memory or gamma == 1:
        return NO_CRITIC
    stride = next((each for each in _STRIDES if work <= each * _WORK), _STRIDES[-1])
    if point % stride and learner.steps < learner.total:
        return NO_CRITIC
    bias, rmse = recipe.task.critic_error(learner.policy(), learner.critic(), gamma, sampling)
    return {"critic_bias": bias, "critic_rmse": rmse}
