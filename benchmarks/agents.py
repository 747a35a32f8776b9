"""Default training runs: their length, the environment's share of it, and an exact score beside rollouts."""

import math
import time
from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from benchmarks import truth
from benchmarks.recipes import default_recipe
from benchmarks.timing import Row, duration, seconds, side_by_side
from etc_agents._training import Learner, Observer, build, sb3_models
from etc_agents.adapter import VecEnvAdapter
from etc_gym import Problem, evaluate, solve
from etc_gym._oracle import best_fixed
from etc_gym._scoring import estimate_by_rollouts
from etc_gym._scoring.evaluation import forget_optima

COPIES = 4096


def measure() -> Iterator[Row]:
    for algo in ("dqn", "ppo"):
        recipe = default_recipe("DoubleIntegrator", algo)
        learner = build(recipe)
        (whole, stepping), model = _train(learner), learner.policy()
        yield Row(f"a default {algo.upper()} run", duration(whole), "", whole, " s", at_most=120)
        what = "its environment and adapter, beside the whole run"
        yield Row(what, duration(stepping), duration(whole), 100 * stepping / whole, "%", at_most=15)
    yield from _beside_rollouts("that PPO policy", recipe.task.problem, model)

    for task in ("Tracker", "FieldSensor"):
        recipe = default_recipe(task, "ppo")
        model, row = truth.train(recipe)
        yield row
        yield from truth.beside_evaluate(task, recipe.task.problem, model)
    yield from _beside_rollouts("that policy on FieldSensor", recipe.task.problem, model)
    recipe = default_recipe("Tracker", "ppo-continuous")
    yield truth.beside_own_calls("Tracker", recipe.task.problem, sb3_models.build(recipe))


def _train(learner: Learner) -> tuple[float, float]:
    stepping, step_wait = 0.0, VecEnvAdapter.step_wait

    def timed(adapter: VecEnvAdapter) -> VecEnvStepReturn:
        nonlocal stepping
        start = time.perf_counter()
        result = step_wait(adapter)
        stepping += time.perf_counter() - start
        return result

    with mock.patch.object(VecEnvAdapter, "step_wait", timed):
        whole = seconds(lambda: learner.train(Observer(lambda: None)))
    return whole, stepping


def _beside_rollouts(what: str, problem: Problem, model: sb3_models.Model) -> Iterator[Row]:
    """The rollouts get the kindest reading: ±0.01 is one standard error, J* and J_fixed are given to them, and they
    spend no steps on letting a channel settle."""
    tolerance = 0.01 * (best_fixed(problem)[1].average_cost - solve(problem).average_cost)
    pilot = estimate_by_rollouts(problem, model, COPIES, settling=0)
    needed = math.ceil(COPIES * np.square(pilot.average_cost_standard_error / tolerance))

    def first() -> None:
        forget_optima()  # the oracle is solved anew each time
        evaluate(problem, model)

    rollouts = partial(estimate_by_rollouts, problem, model, needed, settling=0)
    other, mine, later = side_by_side(rollouts, first, partial(evaluate, problem, model), rounds=5)
    what = f"`evaluate` of {what}, beside {needed:,} rollouts to ±0.01 of score"
    yield Row(what, duration(later), duration(other), other / later, at_least=100)
    yield Row(
        "the same on the first call, which also solves the problem",
        duration(mine),
        duration(other),
        other / mine,
        at_least=100,
    )
