"""An error trigger with given levels, and its figures on the stream of noise that is kept for reports."""

import logging
import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from etc_gym._base import Floats, Keywords
from etc_gym._deploy.trigger.cycles import LONGEST_MEDIAN
from etc_gym._deploy.trigger.long_run import LongRun
from etc_gym._deploy.trigger.sampler import Effort, Sampler
from etc_gym._deploy.trigger.terms import Terms, open_loop, terms_of
from etc_gym._model import Problem

_REPORT_SEED = 2
_PILOT = Effort(precision=1.0, work=0.0, least_paths=64, least_by_state=2)
_SECOND_PILOT = Effort(precision=0.01, work=2e7, least_paths=64, least_by_state=4)
_REPORT = Effort(precision=0.001, work=4e8, least_paths=500, least_by_state=16)
_CURVE = _REPORT._replace(precision=0.005, least_paths=64, least_by_state=4)
_CURVE_FACTORS = 2 ** np.arange(-8, 3.1, 0.5)
_LONGEST_WAIT = 2_000
"""The longest mean wait for a delivery, in steps, from any of the channel's states."""
_IMPRECISE = 0.01
"""A relative standard error above this gets a warning."""
_IMPRECISE_SEARCH = 0.02
"""So does one above this in the search, which compares levels on the same noise and so needs less precision."""
_UNSETTLED = 0.25
"""The total variation distance between two estimates of the channel's occupancy at which they disagree."""


@dataclass(frozen=True, eq=False)
class ErrorTrigger:
    """The rule "send when e′Γe > level", with its long-run figures. Each error is one standard error.

    Attributes:
        level: a number or, where it depends on the channel's state, an array with one for each state. A level of 0
            always sends, and an infinite one is never crossed.
        max_age: the most steps that may pass without a delivery before a packet is due in any case, or ``None``.
        average_cost, cost_error: the long-run cost per step, whatever the problem's discount.
        mean_squared_error, mse_error: the long-run mean of (x − x̂)′Γ(x − x̂).
        rate, rate_error: the long-run transmissions per step, delivered or not.
    """

    level: float | Floats
    max_age: int | None
    average_cost: float
    cost_error: float
    mean_squared_error: float
    mse_error: float
    rate: float
    rate_error: float
    _is_settled: bool = field(default=True, repr=False)
    _search_noise: float = field(default=0.0, repr=False)

    def to_dict(self) -> Keywords:
        """The fields as plain data for JSON, which has no infinity: an infinite level is ``None``."""
        level = np.asarray(self.level)
        figures = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return figures | {"level": np.where(np.isinf(level), np.array(None), level).tolist()}


def state_levels(problem: Problem, rule: ErrorTrigger) -> Floats:
    """The rule's level in each of the channel's states: (H,), where H is 1 without a channel."""
    return np.full(1 if problem.channel is None else len(problem.channel.idle), rule.level)


@lru_cache(maxsize=64)
def simulated(problem: Problem, levels: tuple[float, ...], max_age: int | None) -> ErrorTrigger:
    """The rule with these levels by state, and its figures."""
    terms = checked_terms(problem)
    by_state = np.array(levels)
    by_state.flags.writeable = False
    if max_age is None and np.isinf(by_state).all():
        if (silence := never_sending(terms)) is None:
            raise ValueError(
                "an infinite level never sends, and this plant's error then grows without bound; lower level, or give "
                "max_age"
            )
        return silence

    sampler = Sampler(terms, max_age, _REPORT_SEED)

    def run(effort: Effort) -> LongRun:
        (found,) = sampler.run(by_state[None], effort)
        if found is None:
            raise too_long(f"the level {max(levels):g}", "lower it")
        return found

    # The pilots tell the sampler how many paths to take, and where to start them.
    run(_PILOT)
    run(_SECOND_PILOT)
    result = run(_REPORT)
    means = result.means
    errors = np.array(result.standard_errors)
    # An outcome that is too rare to be among the paths, such as a silent step under a tiny level, adds no variance.
    if _can_be_crossed(by_state):
        errors = np.hypot(errors, np.array(means) / sampler.paths)
    # The delta method fails if the two halves of the paths put the channel in different places, as a large battery can.
    first, second = sampler.halves()
    is_settled = True
    if first is not None and second is not None and np.abs(first.starts - second.starts).sum() / 2 > _UNSETTLED:
        is_settled = False
        errors = np.hypot(errors, np.subtract(first.means, second.means))
    cost_error, mse_error, rate_error = errors.tolist()
    return ErrorTrigger(
        level=levels[0] if len(set(levels)) == 1 else by_state,
        max_age=max_age,
        average_cost=terms.filter_error + means.cost,
        cost_error=cost_error,
        mean_squared_error=terms.filter_error + means.error,
        mse_error=mse_error,
        rate=min(means.rate, 1.0),
        rate_error=rate_error,
        _is_settled=is_settled,
    )


def never_sending(terms: Terms) -> ErrorTrigger | None:
    """The rule that never sends, with its exact figures, or ``None`` if its error has no bound."""
    if math.isinf(terms.relaxation_time):
        return None
    error = terms.filter_error + open_loop(terms)[0]
    return ErrorTrigger(math.inf, None, error, 0.0, error, 0.0, 0.0, 0.0)


def _can_be_crossed(levels: Floats) -> bool:
    """Whether the noise decides anything, as it does unless every level is 0 or infinite."""
    return bool((np.isfinite(levels) & (levels > 0)).any())


def tradeoff(problem: Problem, rule: ErrorTrigger) -> Floats:
    """Rough figures at lower and higher levels, for a picture: rows of the rate, the MSE and its standard error."""
    terms = terms_of(problem)
    levels = state_levels(problem, rule)
    if not _can_be_crossed(levels):
        return np.zeros((0, 3))
    sampler = Sampler(terms, rule.max_age, _REPORT_SEED)
    for effort in (_PILOT, _CURVE):
        results = sampler.run(np.outer(_CURVE_FACTORS, levels), effort)
    rows = [
        (each.means.rate, terms.filter_error + each.means.error, each.standard_errors.error)
        for each in results
        if each is not None
    ]
    return np.reshape(rows, (-1, 3))


def with_warnings(rule: ErrorTrigger) -> ErrorTrigger:
    """The rule itself, after logging a warning if its figures are rough."""
    if not rule._is_settled:  # noqa: SLF001 - this module's own
        logging.getLogger("etc_gym").warning(
            "The simulation cannot pin down how long this channel stays in each of its states. The error trigger's "
            "figures are rough, their standard errors are widened, and a searched level may not be the best. Use a "
            "channel of fewer states, such as a battery with coarser units."
        )
    elif rule._search_noise > _IMPRECISE_SEARCH:  # noqa: SLF001 - this module's own
        logging.getLogger("etc_gym").warning(
            "The search for the error trigger's level compared costs with a standard error of %.1f%%, so another level "
            "may be cheaper by about that much. Shorter silences, or a channel of fewer states, make it closer.",
            100 * rule._search_noise,  # noqa: SLF001 - this module's own
        )
    elif rule.cost_error > _IMPRECISE * rule.average_cost:
        logging.getLogger("etc_gym").warning(
            "The error trigger's cost has a standard error of %.1f%%. Shorter silences, or a channel of fewer states, "
            "give closer figures.",
            100 * rule.cost_error / rule.average_cost,
        )
    return rule


def too_long(what: str, advice: str) -> ValueError:
    """The error for a rule that the simulation gave up."""
    return ValueError(
        f"{what} makes the error trigger's silences too long to simulate: most pass {LONGEST_MEDIAN:,} steps, or their "
        f"error overflows; {advice}, or bound the silences with a short enough max_age"
    )


def checked_terms(problem: Problem) -> Terms:
    """The problem's terms, unless its channel's outages are too long to simulate."""
    terms = terms_of(problem)
    if (wait := terms.visits.sum(axis=1).max()) > _LONGEST_WAIT:
        raise ValueError(
            f"from one of this channel's states a delivery takes {wait:,.0f} steps on average, and the error trigger's "
            f"simulation allows {_LONGEST_WAIT:,}; shorten the channel's outages, or sample the plant less often"
        )
    return terms
