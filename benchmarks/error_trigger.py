"""The error trigger's cost on the paper's suite, and the time that its search takes."""

import time
from collections.abc import Iterator

import numpy as np

import etc_gym
from benchmarks.timing import Row, duration
from etc_gym._deploy.trigger import with_error

REFERENCE_COSTS = {
    "DoubleIntegratorCheap": 6.894,
    "DoubleIntegrator": 14.04,
    "DoubleIntegratorCostly": 19.13,
    "BatchReactor": 3.538,
    "Tracker": 6.988,
    "InvertedPendulum": 0.01037,
    "UnstableScalar": 5.368,
}
"""The least costs on a coarse grid of levels, from an independent simulation with an error of up to 0.2%."""
MOST_SECONDS = 3


def measure() -> Iterator[Row]:
    seconds = []
    for name, reference in REFERENCE_COSTS.items():
        rule, taken = _search(etc_gym.make_problem(name))
        seconds.append(taken)
        cost = with_error(rule.average_cost, rule.cost_error)
        what = f"the error trigger on {name}, at the level {rule.level:g}"
        excess = 100 * (rule.average_cost / reference - 1)
        yield Row(f"{what}: cost, beside an independent search", cost, f"{reference:g}", excess, "%", at_most=0.5)
        oracle = etc_gym.solve(name).average_cost
        yield Row(f"{what}: saving over the oracle", cost, f"{oracle:.5g}", 100 * (1 - rule.average_cost / oracle), "%")
    yield _time_row("the slowest of those tasks", max(seconds))

    for states in (1, 2, 5, 10):
        plant = _random_plant(states)
        slowest = max(_search(etc_gym.Problem(plant, kappa=kappa))[1] for kappa in (20, 2e3, 2e5))
        yield _time_row(f"{states} state(s), the slowest of κ = 20, 2·10³ and 2·10⁵", slowest)
    channel = etc_gym.make_problem("FieldSensor").channel
    on_channel = etc_gym.Problem(_random_plant(10), channel=channel)
    yield _time_row("10 states, on FieldSensor's channel of 44", _search(on_channel)[1])


def _search(problem: etc_gym.Problem) -> tuple[etc_gym.ErrorTrigger, float]:
    """The best rule, and the processor's seconds for the search and the report."""
    start = time.process_time()
    rule = etc_gym.error_trigger(problem)
    return rule, time.process_time() - start


def _time_row(what: str, seconds: float) -> Row:
    return Row(f"the error trigger's search: {what}", duration(seconds), "", seconds, " s", at_most=MOST_SECONDS)


def _random_plant(states: int) -> etc_gym.Plant:
    """A slightly unstable plant, with every state measured."""
    A = np.random.default_rng(states).normal(size=(states, states))
    return etc_gym.Plant(1.02 * A / np.abs(np.linalg.eigvals(A)).max(), np.eye(states), 1, 1)
