"""From a recipe to its learner. Only the library that it needs is loaded."""

import pkgutil

from etc_agents._training.learners import Learner
from etc_agents._training.recipe import Recipe


def build(recipe: Recipe) -> Learner:
    recipe.algorithm.check_installed()
    learner: Learner = pkgutil.resolve_name(recipe.algorithm.library.learner)(recipe)
    return learner
