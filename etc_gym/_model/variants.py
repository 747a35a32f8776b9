"""Problems whose costs are changed for one computation.

Each change is a field of a subclass. So a variant never equals the problem that it came from, ``dataclasses.replace``
keeps the change, and no cache can take one for the other.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache

import numpy as np

from etc_gym._base import Floats, Keywords
from etc_gym._model.lateness import ChannelTerms
from etc_gym._model.problem import Problem, channel_terms, keywords


@dataclass(frozen=True, eq=False)
class _WithGrowth(Problem):
    log_growth: tuple[float, ...] = ()

    def _log_growth(self) -> Floats:
        return np.array(self.log_growth)


def with_growth(problem: Problem, log_growth: Floats) -> Problem:
    """The problem in which j silent steps cost β·exp(log_growth[j−1]), in place of β·T_j. The array is (M,)."""
    return _WithGrowth(**keywords(problem), log_growth=tuple(log_growth.tolist()))


@dataclass(frozen=True, eq=False)
class _WithAgentsDiscount(Problem):
    reward_discount: float = 1.0
    """The α in G, the price of a failed packet, which is part of the rewards."""

    @cached_property
    def _terms(self) -> ChannelTerms:
        settings: Keywords = {field.name: getattr(self, field.name) for field in fields(Problem)}
        settings["discount"] = self.reward_discount
        original = Problem(**settings)
        return replace(channel_terms(original), discount=self.discount)


@lru_cache(maxsize=4)
def with_agents_discount(problem: Problem, gamma: float) -> Problem:
    """The problem with the same rewards, summed at the discount ``gamma``."""
    if problem.channel is None or gamma == problem.discount:
        return replace(problem, discount=gamma)
    settings = keywords(problem)
    settings["discount"] = gamma
    return _WithAgentsDiscount(**settings, reward_discount=problem.discount)
