"""The agent ``open-loop``: the cross-entropy method over the schedules a·bʲ, which ignore all but the age."""

import math

import numpy as np

from etc_agents._benchmark import checkpoints
from etc_agents.trial import Trial
from etc_gym._base import Floats, Ints

_ROUNDS = checkpoints.PARTS
"""So that each round ends at a checkpoint."""
_CANDIDATES, _ELITE = 16, 5
_MOST_STEPS = 400
"""For which each copy runs one candidate."""


def search(trial: Trial) -> Floats:
    """The candidates of a round run on one seed, so that the noise cancels when they are compared."""
    each = trial.budget // (_ROUNDS * _CANDIDATES)
    copies = max(1, math.ceil(each / _MOST_STEPS))
    steps = each // copies
    rng = np.random.default_rng(trial.seed)
    envs = trial.make_vec(copies)
    max_age, top = envs.single_observation_space.high[:2]  # type: ignore[attr-defined]
    count = int(envs.single_action_space.n)  # type: ignore[attr-defined]

    def levels(point: Floats) -> Ints:
        """A point is log(a/Nζ), and the log of how far the schedule has fallen by age M."""
        shares = np.exp(point[0] + min(point[1], 0) * np.linspace(0, 1, int(max_age) + 1))
        return np.asarray(np.rint(count * shares).clip(1, count) - 1, np.intp)

    def thresholds(point: Floats) -> Floats:
        return np.asarray((levels(point) + 1) * float(f"{top / count:.6g}"))

    def mean_reward(point: Floats, seed: int) -> float:
        actions, (observations, _), total = levels(point), envs.reset(seed=seed), 0.0
        for _ in range(steps):
            observations, rewards, *_ = envs.step(actions[observations[:, 0].astype(np.intp)])
            total += rewards.sum()
        return total

    centre, spread = np.array([-1.0, -1.5]), np.diag([0.7, 1.2]) ** 2
    trial.report(thresholds(centre))
    for _ in range(_ROUNDS):
        offsets, seed = rng.multivariate_normal([0, 0], spread, _CANDIDATES // 2), int(rng.integers(2**32))
        points = centre + np.vstack([offsets, -offsets])
        elite = points[np.argsort([mean_reward(point, seed) for point in points])[-_ELITE:]]
        spread = 0.3 * spread + 0.7 * (elite - centre).T @ (elite - centre) / _ELITE
        centre = elite.mean(axis=0)
        trial.report(thresholds(centre))
    return thresholds(centre)
