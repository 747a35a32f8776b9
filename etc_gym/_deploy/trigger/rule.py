"""The error trigger: send when e′Γe exceeds a level, where e is the sensor's estimate less the receiver's prediction.

The rule goes back to Åström and Bernhardsson (1999) and to Xu and Hespanha (2004). For a scalar plant, Lipsa and
Martins (2011) prove that a threshold on |e| is optimal. Its figures have no closed form, so they are simulated.
"""

import dataclasses
import logging
import math
import reprlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Floats, Keywords, limits, validation
from etc_gym._deploy.trigger import search
from etc_gym._deploy.trigger.cycles import LONGEST_MEDIAN
from etc_gym._deploy.trigger.sampler import Effort, Sampler
from etc_gym._deploy.trigger.terms import Terms, open_loop, terms_of
from etc_gym._model import Problem, checked, observation_classes

_SEARCH_SEED = 1
_REPORT_SEED = 2
_PILOT = Effort(precision=1.0, work=0.0, least_paths=64, least_by_state=2)
_SECOND_PILOT = Effort(precision=0.01, work=2e7, least_paths=64, least_by_state=4)
_REPORT = Effort(precision=0.001, work=5e8, least_paths=500, least_by_state=16)
_LONGEST_WAIT = 2_000
"""The longest mean wait for a delivery, in steps, from any of the channel's states."""
_IMPRECISE = 0.01
"""A relative standard error above this gets a warning."""
_USELESS_FEE = 25
"""At this multiple of what a delivery saves on average, under one step in 10⁶ could gain by sending."""
_MOST_RAISES = 12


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

    def to_dict(self) -> Keywords:
        """The fields as plain data for JSON, which has no infinity: an infinite level is ``None``."""
        level = np.asarray(self.level)
        return vars(self) | {"level": np.where(np.isinf(level), np.array(None), level).tolist()}


def error_trigger(problem: Problem, level: ArrayLike | None = None, max_age: int | None = None) -> ErrorTrigger:
    """The rule that sends when e′Γe exceeds a level, where e is the sensor's estimate less the receiver's prediction.

    It often costs less than the optimum of the paper's trigger. The receiver is the same: it takes each packet's
    estimate, and predicts in between. A lost packet is not owed, and the rule decides again at the next step.

    The figures are long-run means from a simulation, on other noise than the search used. They repeat from run to run.

    Args:
        problem: gives the plant, κ, the weight Γ and the channel. Its discount, lattice and ``max_age`` do not bind.
        level: a number from 0 to ∞, or one for each of the channel's states. By default the best is searched for.
        max_age: adds a heartbeat: after this many steps without a delivery, a packet is due whatever e is.

    Raises:
        ValueError: for a network, or if the silences or the channel's outages are too long to simulate.
    """
    problem = checked(problem, "error_trigger")
    max_age = _checked_age(max_age)
    if level is not None:
        return _with_warnings(_simulated(problem, _checked_levels(problem, level), max_age))
    rule = _best(problem, max_age)
    if not rule.rate:
        logging.getLogger("etc_gym").warning(
            "The error trigger never sends: the plant is stable, and at kappa = %g no level costs measurably less "
            "than silence. Lower kappa, or give max_age for a heartbeat.",
            problem.kappa,
        )
    return _with_warnings(rule)


def error_trigger_within_rate(problem: Problem, max_rate: float, max_age: int | None = None) -> ErrorTrigger:
    """The error trigger of the least mean squared error whose rate is two standard errors or more below ``max_rate``.

    κ plays no part in the search for the factor, and the cost is reported at the problem's own κ.
    """
    problem = checked(problem, "error_trigger")
    max_rate = validation.number("max_rate", max_rate, 0, 1, above=True)
    return _with_warnings(_best_within_rate(problem, max_rate, _checked_age(max_age)))


def state_levels(problem: Problem, rule: ErrorTrigger) -> Floats:
    """The rule's level in each of the channel's states: (H,), where H is 1 without a channel."""
    return np.full(1 if problem.channel is None else len(problem.channel.idle), rule.level)


@lru_cache(maxsize=16)
def _best(problem: Problem, max_age: int | None) -> ErrorTrigger:
    terms = _checked_terms(problem)
    silence = _never_sending(terms) if max_age is None else None
    if silence is not None:
        delivers = terms.channel.delivery > 0
        cheapest_delivery = (terms.fee[delivers] / terms.channel.delivery[delivers]).min()
        if cheapest_delivery > _USELESS_FEE * open_loop(terms)[1]:
            return silence

    candidates = [
        search.least_cost(Sampler(terms, max_age, _SEARCH_SEED), shape) for shape in search.shapes(problem, terms)
    ]
    found = min(candidates, key=lambda each: each.figures.cost)
    # If the plant forgets a packet long before the next is sent, then still rarer packets can change little.
    if found.is_at_limit and (silence is None or terms.relaxation_time > LONGEST_MEDIAN / 10):
        raise _too_long(f"at kappa = {problem.kappa:g} the best level", "lower kappa")
    if silence is None:
        return _simulated(problem, _rounded(found.levels), max_age)
    if found.is_at_limit:
        return silence
    rule = _simulated(problem, _rounded(found.levels), max_age)
    return rule if rule.average_cost + 2 * rule.cost_error < silence.average_cost else silence


@lru_cache(maxsize=16)
def _best_within_rate(problem: Problem, max_rate: float, max_age: int | None) -> ErrorTrigger:
    terms = _checked_terms(problem)
    if (
        max_age is not None
        and (slowest := _simulated(problem, (math.inf,) * len(terms.start), max_age)).rate > max_rate
    ):
        raise ValueError(
            f"with max_age = {max_age} the heartbeat alone sends at the rate {slowest.rate:.4g}, which is above "
            f"{max_rate:g}; raise --max-age, or leave it out"
        )
    free = dataclasses.replace(terms, fee=0 * terms.fee)
    candidates = []
    for shape in search.shapes(problem, terms):
        sampler = Sampler(free, max_age, _SEARCH_SEED)
        # On a battery, sending less often than the limit allows can give the least error.
        found = search.least_cost(sampler, shape)
        candidates.append(search.at_rate(sampler, shape, max_rate) if found.figures.rate > max_rate else found)
    found = min(candidates, key=lambda each: (each.is_at_limit, each.figures.error))
    if found.is_at_limit:
        raise _too_long(f"a rate of {max_rate:g}", "allow a higher rate")

    levels = found.levels
    for raises in range(_MOST_RAISES):
        rule = _simulated(problem, _rounded(levels), max_age)
        surplus = min(rule.rate + 2 * rule.rate_error, 1) / max_rate - 1
        if surplus <= 0:
            return rule
        # The rate falls more slowly than the level rises, by a power that depends on the plant.
        levels = levels * (1 + (surplus + rule.rate_error / max_rate) * 2 ** (raises + 1))
    raise ValueError(
        f"no level keeps the rate measurably below {max_rate:g}, where the last one tried gave {rule.rate:.4g}; "
        "allow a slightly higher rate"
    )


@lru_cache(maxsize=64)
def _simulated(problem: Problem, levels: tuple[float, ...], max_age: int | None) -> ErrorTrigger:
    """The rule with these levels by state, and its figures on the stream of noise that is kept for reports."""
    terms = _checked_terms(problem)
    by_state = np.array(levels)
    by_state.flags.writeable = False
    if max_age is None and np.isinf(by_state).all():
        if (silence := _never_sending(terms)) is None:
            raise ValueError(
                "an infinite level never sends, and this plant's error then grows without bound; lower level, or give "
                "max_age"
            )
        return silence

    sampler = Sampler(terms, max_age, _REPORT_SEED)
    for effort in (_PILOT, _SECOND_PILOT, _REPORT):
        (result,) = sampler.run(by_state[None], effort)
        if result is None:
            raise _too_long(f"the level {max(levels):g}", "lower it")
    means = result.means
    errors = np.array(result.standard_errors)
    # An outcome that is too rare to be among the paths, such as a silent step under a tiny level, adds no variance.
    if (np.isfinite(by_state) & (by_state > 0)).any():
        errors = np.hypot(errors, np.array(means) / sampler.paths)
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
    )


def _never_sending(terms: Terms) -> ErrorTrigger | None:
    """The rule that never sends, with its exact figures, or ``None`` if its error has no bound."""
    if math.isinf(terms.relaxation_time):
        return None
    error = terms.filter_error + open_loop(terms)[0]
    return ErrorTrigger(math.inf, None, error, 0.0, error, 0.0, 0.0, 0.0)


def _rounded(levels: Floats) -> tuple[float, ...]:
    """To four digits, so that a printed level gives the same figures when it is typed back in."""
    return tuple(float(f"{level:.4g}") for level in levels)


def _with_warnings(rule: ErrorTrigger) -> ErrorTrigger:
    if rule.cost_error > _IMPRECISE * rule.average_cost:
        logging.getLogger("etc_gym").warning(
            "The error trigger's cost has a standard error of %.1f%%, since few silences of this length can be "
            "simulated, and a searched level may be as far from the best. Shorter silences give closer figures.",
            100 * rule.cost_error / rule.average_cost,
        )
    return rule


def _too_long(what: str, advice: str) -> ValueError:
    return ValueError(
        f"{what} makes the error trigger's silences too long to simulate: most pass {LONGEST_MEDIAN:,} steps, or their "
        f"error overflows; {advice}, or add a heartbeat with a max_age below that"
    )


def _checked_terms(problem: Problem) -> Terms:
    terms = terms_of(problem)
    if (wait := terms.wait.max()) > _LONGEST_WAIT:
        raise ValueError(
            f"from one of this channel's states a delivery takes {wait:,.0f} steps on average, and the error trigger's "
            f"simulation allows {_LONGEST_WAIT:,}; shorten the channel's outages, or sample the plant less often"
        )
    return terms


def _checked_age(max_age: object) -> int | None:
    return None if max_age is None else validation.whole_number("max_age", max_age, 1, limits.MAX_AGE)


def _checked_levels(problem: Problem, level: ArrayLike) -> tuple[float, ...]:
    """A user's level, as one for each of the channel's states."""
    classes = np.zeros(1, np.intp) if problem.channel is None else observation_classes(problem.channel)
    try:
        given = np.asarray(level)
    except ValueError:
        given = np.empty(0)
    if given.dtype.kind not in "iuf" or given.shape not in ((), (1,), classes.shape) or not (given >= 0).all():
        by_state = f", or one for each of the channel's {len(classes)} states" if len(classes) > 1 else ""
        raise ValueError(f"level must be a number from 0 to infinity{by_state}, got {reprlib.repr(level)}")
    levels = np.full(len(classes), given, float)
    if len(set(zip(classes.tolist(), levels.tolist(), strict=True))) > classes.max() + 1:
        raise ValueError(
            "level differs between channel states that the sensor cannot tell apart; give equal levels to states that "
            "have equal features"
        )
    return tuple(levels.tolist())
