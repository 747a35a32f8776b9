"""The exact error of a model's critic as it trains. Like the score, it goes only to the observer."""

from etc_agents._training.algorithms import Model
from etc_agents._training.curve import CriticFigures
from etc_agents._training.recipe import Recipe
from etc_gym import Problem, true_values
from etc_gym._base import limits
from etc_gym._model import on_lattice, spaces

_WORK = 25_000
"""The states' worth of work that a point of the curve may take on average, which keeps it a few percent of a run."""
_STRIDES = (1, 2, 4, 5, 10, 20, 40)


def figures(model: Model, recipe: Recipe, point: int, is_last: bool) -> CriticFigures:
    """Against the policy whose value the critic learns: PPO's random one where that is exact, and DQN's greedy one.

    On a large problem only every so many points get them, and past the limit for random policies none does.
    """
    problem = recipe.problem
    is_random = recipe.algo.startswith("ppo") and on_lattice(problem)
    states = _states(problem)
    work = states * (1 + is_random * problem.n_thresholds / 30)
    stride = next((each for each in _STRIDES if work <= each * _WORK), _STRIDES[-1])
    too_large = is_random and states * problem.n_thresholds > limits.MAX_PAIRS
    if too_large or model.gamma == 1 or (point % stride and not is_last):
        return {"critic_bias": None, "critic_rmse": None}
    error = true_values(problem, model, model.gamma, deterministic=not is_random).error(model)
    return {"critic_bias": error.bias, "critic_rmse": error.rmse}


def _states(problem: Problem) -> int:
    """Off the lattice the policy is called once for each age, which costs as much as some hundreds of states."""
    return (problem.max_age + 1) * (
        problem.n_thresholds * len(spaces.features(problem)) if on_lattice(problem) else 400
    )
