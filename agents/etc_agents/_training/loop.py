"""The training loop.

A run is cut into stages. Each begins with a checkpoint, and reseeds every generator and the environment from the
run's seed and the step count. So a resumed run ends with the same weights, bit for bit, as one never interrupted.

The exact score goes only to the observer. Nothing here depends on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from etc_agents._training import algorithms, sb3_private
from etc_agents._training.algorithms import Model
from etc_agents._training.recipe import Recipe

_STAGES = 10
_CURVE_POINTS = 40


@dataclass(frozen=True)
class Observer:
    progress: Callable[[Model], None]
    """Called at the start, at the end, and at evenly spaced points between."""
    checkpoint: Callable[[Model], None] = lambda model: None


def train(model: Model, recipe: Recipe, observer: Observer) -> None:
    """Train up to the recipe's budget, from the start or from a restored checkpoint."""
    torch.set_num_threads(1)  # faster for networks this small, and results do not depend on the number of cores
    torch.distributions.Distribution.set_default_validate_args(False)  # a tenth of a run's time
    total = algorithms.planned_steps(model, recipe.n_timesteps)
    stages = _Stages(model, recipe, observer, total)
    model.learn(total - model.num_timesteps, stages, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
    observer.progress(model)


class _Stages(BaseCallback):
    def __init__(self, model: Model, recipe: Recipe, observer: Observer, total: int) -> None:
        super().__init__()
        self._model, self._recipe, self._observer, self._total = model, recipe, observer, total
        self._stage = self._point = -1

    def _on_rollout_start(self) -> None:
        model, steps = self._model, self._model.num_timesteps
        algorithms.set_exploration(model, self._recipe, steps / self._total)
        if (point := steps * _CURVE_POINTS // self._total) > self._point:
            self._point = point
            self._observer.progress(model)
        if (stage := steps * _STAGES // self._total) > self._stage:
            self._stage = stage
            self._observer.checkpoint(model)
            model.set_random_seed(int(np.random.SeedSequence([self._recipe.seed, steps]).generate_state(1)[0]))
            sb3_private.start_new_episodes(model)

    def _on_step(self) -> bool:
        return True
