"""The descriptions and tables that several commands print."""

import itertools
from collections.abc import Mapping
from typing import Any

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


def settings(problem: Problem) -> dict[str, Any]:
    return {name: value for name, value in problem.to_dict().items() if name != "plant"}


def as_list(thresholds: Floats) -> list[float]:
    """Without the noise that multiples of 0.1 carry in their last digits."""
    return [float(f"{value:.14g}") for value in thresholds]


def simple_policies(problem: Problem) -> dict[str, dict[str, Any]]:
    """The best fixed threshold, the best periodic schedule and always sending, each with its figures."""
    threshold, fixed = best_fixed(problem)
    period, periodic = best_periodic(problem)
    return {
        "best_fixed": {"threshold": float(f"{threshold:.14g}")} | vars(scored(problem, fixed)),
        "best_periodic": {"period": period} | vars(scored(problem, periodic)),
        "always_send": vars(evaluate(problem, [0.0])),
    }


def show_comparison(problem: Problem, first: Mapping[str, Evaluation], simple: Mapping[str, dict[str, Any]]) -> None:
    rows = {name: vars(result) for name, result in first.items()} | {
        f"best fixed ({simple['best_fixed']['threshold']:.4g})": simple["best_fixed"],
        f"best periodic (every {simple['best_periodic']['period']})": simple["best_periodic"],
        "always sending": simple["always_send"],
    }
    columns = {"cost": "discounted_cost", "per step": "average_cost", "MSE": "mean_squared_error", "rate": "rate"}
    if problem.discount == 1:
        del columns["cost"]
    shell.show_table(
        ["policy", *columns, "gap", "score"],
        (
            [
                name,
                *(f"{row[key]:.{7 if title == 'cost' else 5}g}" for title, key in columns.items()),
                percent(row["gap"]),
                score(row["score"]),
            ]
            for name, row in rows.items()
        ),
    )
    if simple["best_fixed"]["score"] is None:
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
