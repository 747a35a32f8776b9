"""A network's observations and actions, and the states of single sensors that they stand for.

There are n sensors. Each has a row of D numbers, and a whole observation is the rows end to end.
"""

import reprlib
from functools import lru_cache
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from etc_gym._base import Array, Ints
from etc_gym._model import spaces
from etc_gym._model.network import Network, row_problems


def row_space(network: Network) -> gym.spaces.Box:
    """The space (D,) of one sensor's row. It is the same for all, and holds the rows of every kind."""
    kinds = row_problems(network)
    features = np.vstack([spaces.features(kind) for kind in kinds])
    low = features.min(axis=0)
    high = features.max(axis=0)
    high = np.where(high > low, high, low + np.maximum(np.abs(low), 1))  # Gymnasium warns of a side with no width
    age_and_threshold = np.max([spaces.observation_space(kind).high[:2] for kind in kinds], axis=0)
    return gym.spaces.Box(np.array([0, 0, *low], np.float32), np.array([*age_and_threshold, *high], np.float32))


def observation_space(network: Network) -> gym.spaces.Box:
    """The space (n·D,) of whole observations."""
    row = row_space(network)
    return gym.spaces.Box(np.tile(row.low, network.n_sensors), np.tile(row.high, network.n_sensors))


def action_space(network: Network) -> gym.spaces.Box | gym.spaces.MultiDiscrete:
    """The space (n,) of joint actions."""
    if network.continuous:
        return gym.spaces.Box(-1, 1, (network.n_sensors,), np.float32)
    return gym.spaces.MultiDiscrete(np.full(network.n_sensors, network.n_thresholds))


def levels(network: Network, actions: object, shape: tuple[int, ...]) -> Ints:
    """Check an array of sensors' actions of this shape, and return the levels that they name."""
    array = np.asarray(actions, None if isinstance(actions, np.ndarray) or hasattr(actions, "shape") else object)
    if array.shape not in (shape, (*shape, 1)):
        raise ValueError(f"expected an action for each sensor, in the shape {shape}, got the shape {array.shape}")
    flat = array.ravel().tolist() if array.dtype == object else array.ravel()
    return spaces.levels(row_problems(network)[0], flat, array.size).reshape(shape)


def actions_of(network: Network, levels: Ints) -> Array:
    """The sensors' actions that name these levels, in the same shape."""
    return spaces.actions_of(row_problems(network)[0], levels).reshape(levels.shape)


class SensorStates(NamedTuple):
    """The states behind rows (..., D), each as an array (...).

    Attributes:
        kinds: the index of the sensor's kind.
        ages: τ⁺.
        channel_states: the state of its own channel.
        levels: the level of δ, or −1 while a packet waits.
    """

    kinds: Ints
    ages: Ints
    channel_states: Ints
    levels: Ints


def sensor_states(network: Network, rows: Array) -> SensorStates:
    """Decode rows (..., D) of any kinds at once."""
    return _decoder(network)(np.asarray(rows))


class _Decoder:
    """A row ends with the index of its kind, so its features name one channel state among those of all the kinds."""

    def __init__(self, network: Network) -> None:
        problems = row_problems(network)
        by_kind = [spaces.features(problem) for problem in problems]
        features = np.vstack(by_kind)
        # A random linear hash of the bits sorts the features, so that a row is found by one binary search.
        self._hash = np.random.default_rng(0).integers(2**64, size=features.shape[1], dtype=np.uint64)
        order = self._hashed(features).argsort()
        self._features = features[order]
        self._keys = self._hashed(self._features)
        self._kinds = np.repeat(np.arange(len(problems)), [len(each) for each in by_kind])[order]
        self._channel_states = np.concatenate([np.arange(len(each)) for each in by_kind])[order]
        self._spacings = np.array([problem.spacing for problem in problems])
        self._max_ages = np.array([problem.max_age for problem in problems])
        self._top_level = network.n_thresholds - 1

    def __call__(self, rows: Array) -> SensorStates:
        width = 2 + self._features.shape[1]
        if rows.shape[-1:] != (width,) or rows.dtype.kind not in "iuf" or not np.isfinite(rows).all():
            raise ValueError(f"a sensor's row must hold {width} finite numbers, got {reprlib.repr(rows)}")
        features = rows[..., 2:].astype(np.float32)
        found = self._keys.searchsorted(self._hashed(features)).clip(max=len(self._keys) - 1)
        if (unknown := self._features[found] != features).any():
            raise ValueError(
                f"the row {rows[unknown.any(axis=-1)][0]} is that of no sensor of this network; if the observations "
                "were normalised, pass the raw ones"
            )
        kinds = self._kinds[found]
        ages = np.rint(rows[..., 0]).astype(np.intp).clip(0, self._max_ages[kinds])
        levels = (np.rint(rows[..., 1] / self._spacings[kinds]).astype(np.intp) - 1).clip(-1, self._top_level)
        return SensorStates(kinds, ages, self._channel_states[found], levels)

    def _hashed(self, features: Array) -> Array:
        bits = (features + np.float32(0)).view(np.uint32)  # adding 0 turns −0 into 0
        return np.asarray(bits.astype(np.uint64) @ self._hash)


_decoder = lru_cache(maxsize=4)(_Decoder)
