"""Observations and actions: their spaces, and how they stand for ages and thresholds."""

import reprlib

import numpy as np
from gymnasium import spaces

from etc_gym._base import Array, Floats, Ints
from etc_gym._model.problem import Problem, derived


def observation_space(problem: Problem) -> spaces.Box:
    return spaces.Box(np.zeros(2, np.float32), np.array([problem.max_age, derived(problem).top], np.float32))


def action_space(problem: Problem) -> spaces.Box | spaces.Discrete[np.int64]:
    return spaces.Box(-1, 1, (1,), np.float32) if problem.continuous else spaces.Discrete(problem.n_thresholds)


def observations(age: Array | int, threshold: Array) -> Array:
    """A batch of (τ⁺, δ)."""
    batch = np.empty((len(threshold), 2), np.float32)
    batch[:, 0] = age
    batch[:, 1] = threshold
    return batch


def states(problem: Problem, batch: Array) -> tuple[Ints, Ints]:
    """The ages and the lattice indices of δ in one observation or a batch."""
    batch = np.asarray(batch, dtype=float)
    if batch.shape[-1:] != (2,) or not np.isfinite(batch).all():
        raise ValueError(f"observations must be finite (age, threshold) pairs, got {reprlib.repr(batch)}")
    ages = np.clip(np.rint(batch[..., 0]), 0, problem.max_age)
    levels = np.clip(np.rint(batch[..., 1] / problem.spacing) - 1, 0, problem.n_thresholds - 1)
    return ages.astype(np.intp), levels.astype(np.intp)


def action_masks(problem: Problem, ceiling: Array | float) -> Array:
    """The actions that the ordering leaves unchanged, under one highest index or under each of a batch."""
    if problem.continuous:
        raise ValueError("action masks need the discrete action space, and this problem has continuous=True")
    return np.arange(problem.n_thresholds) <= np.asarray(ceiling)[..., None]


def lattice_actions(actions: object, count: int, n_thresholds: int) -> Ints:
    """``count`` valid indices into the lattice."""
    if type(actions) is np.ndarray and actions.dtype == np.intp and actions.shape == (count,):
        unsigned = actions.view(np.uintp)  # a negative index turns huge, so one search finds either fault
        if unsigned.item(unsigned.argmax()) < n_thresholds:
            return actions
    allowed = f"a whole number from 0 to {n_thresholds - 1}"
    array = _batch(actions, count, allowed)
    valid = (array >= 0) & (array < n_thresholds) & (array == np.floor(array))
    if not valid.all():
        raise ValueError(f"an action must be {allowed}, got {array[~valid][0]:g}")
    return array.astype(np.intp)


def continuous_thresholds(actions: object, count: int, top: float) -> Floats:
    """The thresholds (a+1)/2 · Nζ that ``count`` actions name, after clipping them to [−1, 1]."""
    allowed = "a finite number from -1 to 1"
    array = _batch(actions, count, allowed)
    if not np.isfinite(array).all():
        raise ValueError(f"an action must be {allowed}, got {array[~np.isfinite(array)][0]}")
    thresholds: Floats = (np.minimum(np.maximum(array, -1.0), 1.0) + 1) / 2 * top
    return thresholds


def _batch(actions: object, count: int, allowed: str) -> Floats:
    try:
        array = np.asarray(actions)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"an action must be {allowed}, got {reprlib.repr(actions)}")
    if array.size != count or (count > 1 and array.shape not in ((count,), (count, 1))):
        raise ValueError(f"expected {count} action(s), each {allowed}, got an array of shape {array.shape}")
    return array.reshape(count).astype(float)
