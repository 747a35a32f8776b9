"""The compiled PPO beside Stable-Baselines3's. The five runs of the latter are one run, taken five times."""

import importlib
import resource
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.recipes import default_recipe
from benchmarks.timing import Row, duration, seconds
from etc_agents._training import Observer, build


def run(name: str, task: str, seed: int) -> tuple[float, float]:
    """The seconds that building and training take, and the score."""
    recipe = default_recipe(task, name, seed)
    made = []

    def train() -> None:
        made.append(build(recipe))
        made[0].train(Observer(lambda: None))

    return seconds(train), recipe.task.score(made[0].policy(), None, 200)["score"]


def measure() -> Iterator[Row]:
    for module in ("jax_learner", "sb3_learner"):  # neither side's imports are timed
        importlib.import_module(f"etc_agents._training.{module}")
    for ours, theirs, task in (
        ("jax-ppo-mlp", "ppo-continuous-mlp", "FieldSensor"),
        ("jax-ppo-gru", "ppo-lstm", "Tariff"),
    ):
        (times, scores), (other, score) = (
            zip(*(run(ours, task, seed) for seed in range(5)), strict=True),
            run(theirs, task, 0),
        )
        later, median = sorted(times[1:])[2], sorted(scores)[2]
        if task == "FieldSensor":
            what = f"a run of {ours} after compiling (score {median:.3f}), beside {theirs} ({score:.3f})"
            yield Row(what, duration(later), duration(other), other / later, at_least=8)
        what, target = (
            f"five seeds of {ours} on {task} with compiling, beside {theirs}",
            4 if task == "FieldSensor" else 8,
        )
        yield Row(what, duration(sum(times)), duration(5 * other), 5 * other / sum(times), at_least=target)
    subprocess.run([sys.executable, "-c", f"import {__name__} as b; b.run('jax-ppo-gru', 'Budget', 0)"], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    yield Row("peak memory of a run with the GRU", f"{peak:.0f} MB", "", peak, " MB", at_most=1500)
