"""Notice when wrappers show the policy values that it cannot have met in training.

A rollout has no time limit, so a wrapper that counts steps or sums rewards runs past anything that an episode holds.
"""

from collections.abc import Iterator, Mapping

import gymnasium as gym
import numpy as np

from etc_gym._base import Floats

_MARGIN = 0.1
"""How far a feature may pass its range in the first episode, as a fraction of that range."""
_MANY = 0.5
"""The share of the rollouts that must pass it at once. A few may do so by chance, as in an unusually long silence."""


class ObservationRange:
    """Watches the wrapped observations of k rollouts.

    ``space`` is the declared space of one observation, or ``None`` if it does not apply. ``stray`` describes the last
    value that was found out of range, and is empty if there was none.
    """

    def __init__(self, space: object, first: object) -> None:
        self._space = space
        values, declared_low, declared_high = self._flattened(first)
        self._low = values.min(axis=0)
        self._high = values.max(axis=0)
        # A bound that is broken from the start was broken in training too, and says nothing.
        slack = 1e-5 * (1 + np.abs(values).max(axis=0))
        holds = (self._low >= declared_low - slack) & (self._high <= declared_high + slack)
        self._declared_low = np.where(holds, declared_low - slack, -np.inf)
        self._declared_high = np.where(holds, declared_high + slack, np.inf)
        self.stray = ""

    def widen(self, observed: object) -> None:
        """Record a batch of observations from within the first episode."""
        values = self._flattened(observed)[0]
        self._low = np.minimum(self._low, values.min(axis=0))
        self._high = np.maximum(self._high, values.max(axis=0))

    def check(self, observed: object) -> None:
        """Compare a batch of observations with the declared space and with the range in the first episode."""
        values = self._flattened(observed)[0]
        margin = _MARGIN * (self._high - self._low) + 1e-5 * np.abs(self._high)
        is_new = (values < self._low - margin) | (values > self._high + margin)
        is_undeclared = (values < self._declared_low) | (values > self._declared_high)
        for is_outside, limit in (
            (is_new & (is_new.mean(axis=0) > _MANY), "its range in an episode"),
            (is_undeclared, "the declared observation space"),
        ):
            if is_outside.any():
                rollout, feature = np.argwhere(is_outside)[0]
                self.stray = f"Feature {feature} reached {values[rollout, feature]:g}, which is outside {limit}."

    def _flattened(self, observed: object) -> tuple[Floats, Floats, Floats]:
        """A batch as one array (k, features), and each feature's declared lower and upper bound."""
        values, low, high = (np.hstack(each) for each in zip(*_parts(self._space, observed), strict=True))
        return values, low, high


def _parts(space: object, observed: object) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each array of a batch as (k, features), with its declared bounds. They are infinite if it has none."""
    if isinstance(observed, Mapping):
        for key, part in observed.items():
            yield from _parts(space.spaces.get(key) if isinstance(space, gym.spaces.Dict) else None, part)
    elif isinstance(observed, tuple):
        for index, part in enumerate(observed):
            yield from _parts(space[index] if isinstance(space, gym.spaces.Tuple) else None, part)
    else:
        array = np.asarray(observed)
        values = (
            array.reshape(len(array), -1).astype(float) if array.dtype.kind in "biuf" else np.zeros((len(array), 0))
        )
        unbounded = np.full(values.shape[1], np.inf)
        if isinstance(space, gym.spaces.Box) and space.low.size == len(unbounded):
            yield values, space.low.ravel().astype(float), space.high.ravel().astype(float)
        elif isinstance(space, gym.spaces.Discrete) and len(unbounded) == 1:
            yield values, np.array([space.start], float), np.array([space.start + space.n - 1], float)
        else:
            yield values, -unbounded, unbounded
