"""The descriptions and tables that several commands print."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from etc_gym._base import Floats
from etc_gym._console import shell
from etc_gym._console.channel_states import lineup
from etc_gym._model import Channel, Problem, derived, described, is_hidden, on_lattice
from etc_gym._oracle import best_fixed, best_periodic
from etc_gym._scoring import Estimate, Evaluation, evaluate, scored, solve
from etc_gym._sizing import NOTICEABLE, Advice, longest_age

Thresholds = list[float] | list[list[float]]
"""By age or, with a channel, by age and state."""

_MOST_ROWS = 50
_MOST_COLUMNS = 8

FIXED_IS_OPTIMAL = (
    "A fixed threshold is already optimal here (among those that do not rise, and up to rounding to the lattice), "
    "so there is no score; compare on the gap."
)


def describe(problem: Problem) -> str:
    outputs, states = problem.plant.C.shape
    choice = (
        f"any threshold up to {derived(problem).top_threshold:g}"
        if not on_lattice(problem)
        else f"{problem.n_thresholds} thresholds, {problem.spacing:g} to {derived(problem).top_threshold:g}"
    )
    extras = "" if problem.weight is None else "; weighted error"
    extras += (
        ""
        if problem.channel is None
        else f"; a {'hidden ' * is_hidden(problem)}channel of {len(problem.channel.idle)} state(s)"
    )
    return (
        f"{states} state(s), {outputs} output(s), q = {derived(problem).dof}; kappa = {problem.kappa:g}, "
        f"discount = {problem.discount:.12g}, max age = {problem.max_age}; {choice}{extras}"
    )


def settings(problem: Problem) -> dict[str, object]:
    return {name: value for name, value in problem.to_dict().items() if name != "plant"}


def as_list(thresholds: Floats, digits: int = 14) -> Thresholds:
    """Without the noise that multiples of 0.1 carry in their last digits."""
    rounded = np.reshape([float(f"{value:.{digits}g}") for value in thresholds.flat], thresholds.shape)
    return cast(Thresholds, rounded.tolist())


@dataclass(frozen=True)
class SimplePolicies:
    """The best fixed threshold, the best periodic schedule and always sending, each with its figures."""

    threshold: float
    fixed: Evaluation
    period: int
    periodic: Evaluation
    always: Evaluation

    def to_dict(self) -> dict[str, object]:
        return {
            "best_fixed": {"threshold": self.threshold} | vars(self.fixed),
            "best_periodic": {"period": self.period} | vars(self.periodic),
            "always_send": vars(self.always),
        }


def simple_policies(problem: Problem) -> SimplePolicies:
    (threshold, fixed), (period, periodic) = best_fixed(problem), best_periodic(problem)
    return SimplePolicies(
        float(f"{threshold:.14g}"), scored(problem, fixed), period, scored(problem, periodic), evaluate(problem, [0.0])
    )


def show_comparison(problem: Problem, first: Mapping[str, Evaluation | Estimate], simple: SimplePolicies) -> None:
    def cells(result: Evaluation | Estimate) -> list[str]:
        if isinstance(result, Estimate):
            cost = [f"{result.cost:.7g} ± {result.cost_error:.2g}", *[""] * (3 if problem.discount < 1 else 2)]
            return [
                *cost,
                f"{percent(result.gap)} ± {100 * result.gap_error:.2g}%",
                score(result.score, result.score_error),
            ]
        discounted = [] if result.discounted_cost is None else [f"{result.discounted_cost:.7g}"]
        per_step = (f"{value:.5g}" for value in (result.average_cost, result.mean_squared_error, result.rate))
        return [*discounted, *per_step, percent(result.gap), score(result.score)]

    rows = {
        **first,
        f"best fixed ({simple.threshold:.4g})": simple.fixed,
        f"best periodic (every {simple.period})": simple.periodic,
        "always sending": simple.always,
    }
    header = ["policy", *(["cost"] if problem.discount < 1 else []), "per step", "MSE", "rate", "gap", "score"]
    shell.show_table(header, ([name, *cells(result)] for name, result in rows.items()))
    if any(isinstance(each, Estimate) for each in first.values()):
        shell.say("A figure with ± is an estimate, with one standard error. The others are exact.")
    if is_hidden(problem):
        shell.say(
            f"No policy within this max_age and lattice costs less than {solve(problem).lower_bound:.7g}. "
            "Gaps and scores are against that bound."
        )
    if simple.fixed.score is None:
        shell.say(FIXED_IS_OPTIMAL)


def show_thresholds(problem: Problem, schedules: Mapping[str, Floats]) -> None:
    """A row for each run of ages over which no schedule changes or, with a channel, for each of its states."""
    if problem.channel is not None and len(problem.channel.idle) > 1:
        _show_by_state(problem.channel, schedules)
        return
    cells = [[f"{value:.5g}" for value in row] for row in np.column_stack(list(schedules.values()))]
    rows = []
    for values, group in itertools.groupby(range(len(cells)), key=cells.__getitem__):
        ages = list(group)
        rows.append([str(ages[0]) if len(ages) == 1 else f"{ages[0]}-{ages[-1]}", *values])
    shell.show_table(["age", *schedules], rows)


def _show_by_state(channel: Channel, tables: Mapping[str, Floats]) -> None:
    count, order = len(next(iter(tables.values()))), lineup(channel).order
    ages, most = np.arange(count), _MOST_COLUMNS // len(tables)
    if count > most:  # closer at the low ages, which matter most
        ages = np.arange(most) + (np.linspace(0, 1, most) ** 2 * (count - most)).round().astype(int)
    states = order[np.unique(np.linspace(0, len(order) - 1, _MOST_ROWS).round().astype(int))]
    rows = []
    for state in states:
        delivery = "blocked" if channel.blocked[state] else f"{channel.delivery[state]:.3g}"
        cells = (" / ".join(f"{table[age, state]:.4g}" for table in tables.values()) for age in ages)
        rows.append(
            [
                *(f"{each[state]:g}" for each in described(channel).values()),
                delivery,
                f"{channel.price[state]:.3g}",
                *cells,
            ]
        )
    surest = ", where the controller is surest of that state" * channel.hidden
    shell.say(f"By channel state and age, {' / '.join(tables)}{surest}:")
    shell.show_table([*described(channel), "delivery", "price", f"age {ages[0]}", *map(str, ages[1:])], rows)
    if len(ages) < count or len(states) < len(order):
        shell.say(f"That is {len(ages)} of {count} ages and {len(states)} of {len(order)} states; --json has all.")


def advice_lines(problem: Problem, advice: list[Advice]) -> list[str]:
    longest, seen = longest_age(problem), ", if the channel's state were seen" * is_hidden(problem)
    lines = [
        f"Note: {item.setting} = {item.value:g} raises the optimal cost by {percent(item.loss)}{seen}."
        for item in advice
        if item.loss > NOTICEABLE
    ]
    if any(item.setting == "max_age" and item.suggestion > longest / 2 for item in advice):
        reason = "at this kappa it hardly pays to send at all; " * (problem.channel is None)
        lines.append(f"Note: {reason}no max_age above {longest} was tried for this advice, so the loss may be larger.")
    if advice:
        flags = " ".join(f"--{item.setting.replace('_', '-')} {item.suggestion:g}" for item in advice)
        lines.append(f"Use {flags}, or --auto-lattice.")
    return lines


def percent(fraction: float) -> str:
    return f"{fraction:z.3%}" if abs(fraction) < 1e3 else f"{100 * fraction:.3g}%"


def score(value: float | None, error: float | None = None) -> str:
    if value is None:
        return "n/a"
    return (f"{value:z.3f}" if abs(value) < 1e4 else f"{value:.3g}") + (f" ± {error:.2g}" if error else "")
