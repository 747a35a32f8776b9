"""The data behind the paper's table and figures, and behind ours on Theorem 3's bound."""

from collections.abc import Iterable, Mapping

import numpy as np

from etc_gym import theory
from etc_gym._base import Floats, Keywords
from etc_gym._model import Problem, derived, log_traces
from etc_gym._oracle import criterion
from etc_gym._scoring import Evaluation, Policy, ask, evaluate, following, solve, vector_env
from etc_gym._tasks import SUITES, TASKS

Row = Mapping[str, str | float | None]
"""A line of a CSV file."""
Rows = list[Row]

KAPPAS = (5, 20, 35)
FIXED = (0.5, 1.5, 2.5, 3.5, 4.5, 5.5)
_RUNS, _STEPS = 500, 400
_PRINTED = {  # Table I of Bian, Chen and Li: J*, H*, and the thresholds for ages 0 … 5
    5: (4152.8783, 7.0679, (0.9, 0.6, 0.4, 0.3, 0.2, 0.1)),
    20: (12836.4439, 15.7515, (2.7, 2.0, 1.3, 0.9, 0.6, 0.4)),
    35: (19607.0952, 22.5221, (4.1, 3.0, 2.0, 1.3, 0.9, 0.7)),
}


def table() -> Rows:
    """Printed beside computed. The paper's J* leaves out tr P̄/(1−α), so it is also shown with that put back."""
    rows: Rows = []
    for kappa, (printed_j, printed_h, thresholds) in _PRINTED.items():
        problem = Problem(kappa=kappa)
        best, constant = solve(problem), derived(problem).filter_error / (1 - problem.discount)
        lines = [
            ("J*, without tr P̄/(1−α)", printed_j, criterion(best) - constant),
            ("J*, with it", printed_j + constant, criterion(best)),
            ("H* = (1−α)J*", printed_h, (1 - problem.discount) * criterion(best)),
            *((f"threshold at age {age}", u, round(best.thresholds[age], 9)) for age, u in enumerate(thresholds)),
        ]
        rows += [
            {"kappa": kappa, "quantity": name, "printed": printed, "computed": ours, "difference": printed / ours - 1}
            for name, printed, ours in lines
        ]
    return rows


def rate_by_kappa() -> Rows:
    """Figure 1."""
    return [{"kappa": kappa, "rate": solve(Problem(kappa=kappa)).rate} for kappa in range(1, 41)]


def convergence(seed: int) -> Rows:
    """Figure 2: the time-averaged sample mean cost, beside λ̂ = (1−α)J* and the exact average cost."""
    rows: Rows = []
    for kappa in KAPPAS:
        problem = Problem(kappa=kappa)
        best = solve(problem)
        limits = {"lambda_hat": (1 - problem.discount) * criterion(best), "average_cost": best.average_cost}
        means = _time_averages(problem, best.policy, seed)
        rows += [
            {"kappa": kappa, "step": step, "sample_mean_cost": mean} | limits for step, mean in enumerate(means, 1)
        ]
    return rows


def cost_by_max_age() -> Rows:
    """Figure 3."""
    return _sweep("max_age", range(1, 11))


def cost_by_spacing() -> Rows:
    """Figure 4."""
    return _sweep("spacing", (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0))


def against_fixed(seed: int) -> Rows:
    """Figure 5. All the policies meet the same noise."""
    rows: Rows = []
    for kappa in (1, *range(5, 41, 5)):
        problem = Problem(kappa=kappa)
        schedules = {f"fixed {u}": np.array([u]) for u in FIXED} | {"optimal": solve(problem).thresholds}
        for name, schedule in schedules.items():
            exact = evaluate(problem, schedule).discounted_cost
            simulated = _time_averages(problem, following(problem, schedule), seed)[-1]
            rows.append({"kappa": kappa, "policy": name, "discounted_cost": exact, "sample_mean_cost": simulated})
    return rows


def bound_tightness() -> Rows:
    """tr P and both theorems' bounds along a silence of the paper's plant, for three shapes of schedule."""
    problem = Problem()
    rows: Rows = []
    shapes = {"falling": np.linspace(8, 3, 6), "constant": np.full(6, 5.0), "rising": np.linspace(1, 11, 6)}
    traces, dof = np.exp(log_traces(problem.plant, 6)), derived(problem).dof
    for name, schedule in shapes.items():
        for steps in range(1, len(schedule) + 1):
            eta = theory.silence(schedule[:steps], dof).eta
            rows.append(
                {
                    "schedule": name,
                    "silent_steps": steps,
                    "threshold": schedule[steps - 1],
                    "mean_statistic": dof * eta.sum(),
                    "statistic_bound": theory.statistic_bound(schedule[:steps], dof),
                    "error": derived(problem).filter_error + float(eta[::-1] @ traces[:steps]),
                    "error_bound": theory.error_bound(problem.plant, schedule[:steps]),
                }
            )
    return rows


def bound_loss() -> dict[str, Evaluation]:
    """What minimising Theorem 3's bound, in place of the cost, loses on each task."""
    problems = {
        name: Problem(**task.settings)
        for name, task in TASKS.items()
        if task.reward == "stage" and name in SUITES["paper"].tasks
    }
    return {name: evaluate(problem, theory.minimize_bound(problem)) for name, problem in problems.items()}


def _sweep(setting: str, values: Iterable[float]) -> Rows:
    changes: list[Keywords] = [{"kappa": kappa, setting: value} for value in values for kappa in KAPPAS]
    return [change | {"discounted_cost": criterion(solve(Problem(**change)))} for change in changes]


def _time_averages(problem: Problem, policy: Policy, seed: int) -> Floats:
    envs = vector_env(problem, _RUNS)
    observations, costs = envs.reset(seed=seed)[0], []
    for _ in range(_STEPS):
        observations, rewards, *_ = envs.step(ask(problem, policy, observations))
        costs.append(-rewards.mean())
    return np.asarray(np.cumsum(costs) / np.arange(1, _STEPS + 1))
