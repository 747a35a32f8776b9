"""``true_values`` beside ``evaluate``, and what the critic's figures add to a training run."""

import time
from collections.abc import Iterator

import numpy as np
from stable_baselines3 import PPO

from benchmarks.timing import Row, duration, side_by_side
from etc_agents._training import Observer, Recipe, build, critics, sb3_models
from etc_gym import Problem, evaluate, true_values
from etc_gym._scoring import vector_env
from etc_gym._scoring.evaluation import forget_optima

PAIRS = 10_000


def train(recipe: Recipe) -> tuple[sb3_models.Model, Row]:
    learner, spent, point = build(recipe), 0.0, 0

    def progress() -> None:
        nonlocal spent, point
        start = time.perf_counter()
        critics.figures(learner, recipe, point)
        spent, point = spent + time.perf_counter() - start, point + 1

    start = time.perf_counter()
    learner.train(Observer(progress))
    rest = time.perf_counter() - start - spent
    what = f"the critic's figures, beside the rest of a {recipe.algorithm.name.upper()} run on {recipe.task.name}"
    return learner.policy(), Row(what, duration(spent), duration(rest), 100 * spent / rest, "%", at_most=10)


def beside_evaluate(name: str, problem: Problem, model: sb3_models.Model) -> Iterator[Row]:
    observations, actions = _replay_buffer(problem, model)

    def first() -> None:
        forget_optima()
        evaluate(problem, model)

    ours, anew, again = side_by_side(
        lambda: true_values(problem, model, 0.99).q(observations, actions),
        first,
        lambda: evaluate(problem, model),
        rounds=11,
    )
    what = f"`true_values` and {PAIRS:,} Q on {name}, beside"
    yield Row(f"{what} a first `evaluate`", duration(ours), duration(anew), ours / anew, at_most=3)
    yield Row(f"{what} a later one", duration(ours), duration(again), ours / again, at_most=3)


def beside_own_calls(name: str, problem: Problem, model: PPO) -> Row:
    observations, actions = _replay_buffer(problem, model)
    ours, calls = side_by_side(
        lambda: true_values(problem, model, 0.99).q(observations, actions),
        lambda: [model.predict(observations, deterministic=True) for _ in range(problem.max_age)],
        rounds=5,
    )
    what = f"the same on {name} with continuous actions, beside M calls of the policy on that batch"
    return Row(what, duration(ours), duration(calls), ours / calls)


def _replay_buffer(problem: Problem, model: sb3_models.Model) -> tuple[np.ndarray, np.ndarray]:
    envs, rows = vector_env(problem, 100), []
    observations, _ = envs.reset(seed=0)
    for _ in range(PAIRS // envs.num_envs):
        rows.append((observations, model.predict(observations)[0]))
        observations = envs.step(rows[-1][1])[0]
    seen, actions = map(np.concatenate, zip(*rows, strict=True))
    return seen, actions
