"""Centre and scale rewards by their own running statistics."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from etc_gym._base import Array

MEMORY = 50_000


class CentredRewards(VecNormalize):
    """Episodes never terminate, so a shift and a scale change no policy's rank.

    Uncentred, every value is near cost/(1−γ), which drowns the differences between actions. This is a
    ``VecNormalize`` because Stable-Baselines3 then keeps raw rewards in DQN's buffer and rescales them when it samples.

    Args:
        gain: multiplies the result.
        memory: the steps over which the statistics are averaged, so that they follow the policy as it improves.
    """

    def __init__(self, venv: VecEnv, gain: float = 1.0, memory: int = MEMORY) -> None:
        super().__init__(venv, norm_obs=False)
        self._gain, self._memory = gain, memory
        self.statistics = np.zeros(3)
        """The mean, the mean absolute deviation, and the steps seen."""

    def _update_reward(self, reward: Array) -> None:
        mean, deviation, seen = self.statistics
        seen += len(reward)
        weight = min(1.0, len(reward) / min(seen, self._memory))
        mean += weight * (reward.mean(dtype=float) - mean)
        deviation += weight * (np.abs(reward - mean).mean() - deviation)
        self.statistics = np.array([mean, deviation, seen])

    def normalize_reward(self, reward: Array) -> Array:
        return np.asarray(np.clip((reward - self.statistics[0]) / self.unit(), -100, 100), np.float32)

    def unnormalize_reward(self, reward: Array) -> Array:
        return np.asarray(np.asarray(reward, float) * self.unit() + self.statistics[0])

    def unit(self) -> float:
        """The raw reward that is scaled to 1."""
        mean, deviation, _ = self.statistics
        # The floor matters when a policy always sends, and every reward is the same.
        return float(max(2 * deviation, 0.05 * abs(mean), 1e-30)) / self._gain
