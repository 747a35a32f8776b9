"""The model's rules: the ordering, the cumulative trigger, the next observation and the reward.

They are written once, in arithmetic that means the same for plain numbers (one environment, where NumPy's overhead
would dominate) and for arrays (the vector environment).
"""

from typing import Any

import numpy as np

from etc_gym._base import Array, Floats, validation
from etc_gym._model import Problem, derived
from etc_gym.envs._costs import ContinuousCosts, LatticeCosts, expected_reward
from etc_gym.envs._remote import BatchErrors, SingleErrors

REWARDS = ("stage", "realized", "expected")


class Link:
    """The state between sensor and remote estimator, for one environment or a batch.

    A level stands for a threshold: it is an index on the lattice, and the threshold itself off it.

    Attributes:
        age: τ⁺.
        ceiling: the highest level that the ordering allows next.
        shown: the δ of the observation.
        statistic: the cumulative ‖ε‖² that the last step compared with its threshold.
    """

    def __init__(self, problem: Problem, reward: str, errors: SingleErrors | BatchErrors) -> None:
        if reward not in REWARDS:
            raise validation.unknown("reward", reward, REWARDS)
        batched = isinstance(errors, BatchErrors)
        self._problem, self._reward, self._continuous = problem, reward, problem.continuous
        self._errors: Any = errors
        self._zero: Any = np.zeros(errors.copies, np.intp) if isinstance(errors, BatchErrors) else 0
        self._costs = ContinuousCosts(problem) if problem.continuous else LatticeCosts(problem, batched)

        # NumPy converts a Python number anew at every call, which a 0-d array spares it.
        constant: Any = np.array if batched else _itself
        self._one, self._max_age = constant(1), constant(problem.max_age)
        self._top = constant(derived(problem).top if problem.continuous else problem.n_thresholds - 1)
        self._minimum: Any = np.minimum if batched else _smaller
        self._maximum: Any = np.maximum if batched else _larger
        self._as_numbers: Any = _as_arrays if batched else _as_scalars
        self._threshold: Any = _itself
        if not problem.continuous:
            self._threshold = problem.lattice.__getitem__ if batched else problem.lattice.item
        self.restart()

    def restart(self) -> None:
        """Put every copy just after a transmission."""
        zero = self._zero
        self.age: Any = zero
        self.ceiling: Any = zero + self._top
        self.shown: Any = zero + derived(self._problem).top
        self.statistic: Any = zero + 0.0
        self._carried: Any = zero + 0.0

    def restart_some(self, mask: Array) -> None:
        """Put the copies in ``mask`` just after a transmission."""
        self.age, self._carried = self.age * ~mask, self._carried * ~mask
        self.ceiling = np.where(mask, self._top, self.ceiling)
        self.shown = np.where(mask, derived(self._problem).top, self.shown)

    def step(self, level: Any) -> tuple[Any, Any, Any, Any]:
        """Returns the reward, whether the sensor sent, the threshold as applied, and ‖x − x̂‖²."""
        age, ceiling = self.age, self.ceiling
        level = self._minimum(level, ceiling)
        threshold = self._threshold(level)

        self.statistic = statistic = self._carried + self._errors.next_energy()
        sent = statistic > threshold
        sent |= age == self._max_age
        whole, real = self._as_numbers(sent)  # 1 if silent, 0 if sent

        self.age = (age + self._one) * whole
        self._carried = statistic * real
        self.ceiling = self._maximum(level, (self._one - whole) * self._top)
        self.shown = self.ceiling if self._continuous else threshold
        squared_error = self._errors.squared_error(self.age, real)

        if self._reward == "stage":
            reward = self._costs.reward(self.age, level)
        elif self._reward == "realized":
            reward = -self._problem.kappa * sent - squared_error
        else:
            reward = expected_reward(self._costs, age, ceiling, level)
        return reward, sent, threshold, squared_error


def _itself(value: Any) -> Any:
    return value


def _as_scalars(sent: bool) -> tuple[int, float]:
    return (0, 0.0) if sent else (1, 1.0)


def _as_arrays(sent: Array) -> tuple[Array, Floats]:
    """Multiplying by these is several times faster than ``np.where`` on a mask that no branch predictor can guess."""
    silent = ~sent
    return silent.astype(np.intp), silent.astype(float)


def _smaller(a: float, b: float) -> float:
    return a if a < b else b  # twice as fast as min


def _larger(a: float, b: float) -> float:
    return a if a > b else b
