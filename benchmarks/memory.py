"""Hidden channels: the bracket on the tasks and on more states, an LSTM's estimate, and a fit to a long trace."""

import logging
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.recipes import default_recipe
from benchmarks.timing import Row, duration, seconds
from etc_agents._training import build
from etc_gym import Channel, Problem, estimate, solve
from etc_gym._beliefs import bracket
from etc_gym._tasks import SUITES, TASKS


def measure() -> Iterator[Row]:
    logging.getLogger("etc_gym").setLevel(logging.ERROR)
    for name in SUITES["memory"].tasks:
        problem = Problem(**TASKS[name].settings)
        time = seconds(partial(solve, problem))
        yield Row(f"`solve` on {name}", duration(time), "", time, " s", at_most=3)
        points = f"{len(bracket(problem).controller.beliefs)} points"
        yield Row("its bracket, as a share of the gain", points, "", 100 * bracket(problem).width, "%", at_most=0.1)
    times = {name: seconds(partial(solve, Problem(**task.settings))) for name, task in SUITES["ladder"].tasks.items()}
    slowest = max(times, key=times.__getitem__)
    yield Row("`solve` on the slowest of `ladder`", duration(times[slowest]), slowest, times[slowest], " s", at_most=3)
    for count in (2, 4, 8):
        channel = Channel.fading(np.geomspace(0.25, 4, count), 0.02).noisy(0.5 * np.eye(count) + 0.5 / count)
        problem = Problem(**TASKS["Shadowing"].settings | {"channel": channel})
        time = seconds(partial(solve, problem))
        bracket.cache_clear()
        tracemalloc.start()
        width, peak = bracket(problem).width, tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        yield Row(f"the bracket with {count} states alike", duration(time), f"{peak:.0f} MB", 100 * width, "%")

    problem = Problem(**TASKS["FieldSensor"].settings, continuous=True)
    learner = build(default_recipe("FieldSensor", "ppo-lstm", steps=10**4))
    time = seconds(partial(estimate, problem, learner.model))
    yield Row("`estimate` of an LSTM of 32 units on FieldSensor", duration(time), "", time, " s", at_most=15)

    rng = np.random.default_rng(0)
    is_bad = (np.arange(10**5) % 2).repeat(rng.geometric(np.tile([0.03, 0.2], 10**5 // 2)))[: 10**6]
    trace = np.where(rng.random(10**6) < 0.5, np.nan, rng.random(10**6) > np.where(is_bad, 0.7, 0.02))
    time = seconds(partial(Channel.fit, trace))
    yield Row("`Channel.fit` on 10⁶ steps", duration(time), "", time, " s", at_most=30)
