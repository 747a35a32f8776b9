"""The descriptions and tables that several commands print."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from etc_gym._base import Floats
from etc_gym._console import shell
from etc_gym._model import Problem, derived
from etc_gym._oracle import LONGEST, NOTICEABLE, Advice, Evaluation, best_fixed, best_periodic, evaluate, scored

FIXED_IS_OPTIMAL = (
    "A fixed threshold is already optimal here (among those that do not rise, and up to rounding to the lattice), "
    "so there is no score; compare on the gap."
)


def describe(problem: Problem) -> str:
    outputs, states = problem.plant.C.shape
    choice = (
        f"any threshold up to {derived(problem).top:g}"
        if problem.continuous
        else f"{problem.n_thresholds} thresholds, {problem.spacing:g} to {derived(problem).top:g}"
    )
    return (
        f"{states} state(s), {outputs} output(s), q = {derived(problem).dof}; kappa = {problem.kappa:g}, "
        f"discount = {problem.discount:.12g}, max age = {problem.max_age}; {choice}"
    )


def settings(problem: Problem) -> dict[str, object]:
    return {name: value for name, value in problem.to_dict().items() if name != "plant"}


def as_list(thresholds: Floats) -> list[float]:
    """Without the noise that multiples of 0.1 carry in their last digits."""
    return [float(f"{value:.14g}") for value in thresholds]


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


def show_comparison(problem: Problem, first: Mapping[str, Evaluation], simple: SimplePolicies) -> None:
    def cells(result: Evaluation) -> list[str]:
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
    if simple.fixed.score is None:
        shell.say(FIXED_IS_OPTIMAL)


def show_thresholds(schedules: Mapping[str, Floats]) -> None:
    """A row for each run of ages over which no schedule changes."""
    cells = [[f"{value:.5g}" for value in row] for row in np.column_stack(list(schedules.values()))]
    rows = []
    for values, group in itertools.groupby(range(len(cells)), key=cells.__getitem__):
        ages = list(group)
        rows.append([str(ages[0]) if len(ages) == 1 else f"{ages[0]}-{ages[-1]}", *values])
    shell.show_table(["age", *schedules], rows)


def advice_lines(advice: list[Advice]) -> list[str]:
    lines = [
        f"Note: {item.setting} = {item.value:g} raises the optimal cost by {percent(item.loss)}."
        for item in advice
        if item.loss > NOTICEABLE
    ]
    if any(item.setting == "max_age" and item.suggestion > LONGEST / 2 for item in advice):
        lines.append(f"Note: at this kappa it hardly pays to send at all; no max_age above {LONGEST} was tried.")
    if advice:
        flags = " ".join(f"--{item.setting.replace('_', '-')} {item.suggestion:g}" for item in advice)
        lines.append(f"Use {flags}, or --auto-lattice.")
    return lines


def percent(fraction: float) -> str:
    return f"{fraction:z.3%}" if abs(fraction) < 1e3 else f"{100 * fraction:.3g}%"


def score(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:z.3f}" if abs(value) < 1e4 else f"{value:.3g}"
