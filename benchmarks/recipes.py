"""The recipes that the benchmarks train."""

from etc_agents._training import ALGORITHMS, Recipe, hyperparams
from etc_gym._interface import named_task


def default_recipe(name: str, algo: str, seed: int = 0, steps: int | None = None) -> Recipe:
    """What ``train.py --env NAME --algo ALGO`` trains."""
    algorithm = ALGORITHMS[algo]
    task = named_task(name, algorithm.continuous)
    return Recipe(task, algorithm, hyperparams.defaults(algorithm, task.suite.name), seed, steps or task.suite.budget)
