"""Observations and actions: their spaces, and how they stand for ages and thresholds.

An observation is (τ⁺, δ) followed by the channel's F features. A level is the index of a threshold on the lattice,
so the level l stands for the threshold (l+1)·ζ.
"""

import reprlib

import numpy as np
from gymnasium import spaces

from etc_gym._base import Array, Floats, Ints
from etc_gym._model.problem import Problem, derived


def observation_space(problem: Problem) -> spaces.Box:
    shown = features(problem)
    low = shown.min(axis=0)
    high = shown.max(axis=0)
    high = np.where(high > low, high, low + np.maximum(np.abs(low), 1))  # Gymnasium warns of a side with no width
    return spaces.Box(
        np.array([0, 0, *low], np.float32),
        np.array([problem.max_age, derived(problem).top_threshold, *high], np.float32),
    )


def features(problem: Problem) -> Array:
    """What the observation shows of each channel state: (H, F). With no channel there is one, which shows nothing."""
    return np.zeros((1, 0), np.float32) if problem.channel is None else problem.channel.features.astype(np.float32)


def action_space(problem: Problem) -> "spaces.Box | spaces.Discrete[np.int64]":  # generic only in later releases
    return spaces.Box(-1, 1, (1,), np.float32) if problem.continuous else spaces.Discrete(problem.n_thresholds)


def observations(problem: Problem, age: Array | int, threshold: Array, state: Array | int = 0) -> Array:
    """A (k, 2+F) batch of observations, from k thresholds δ and their ages τ⁺ and channel states."""
    shown = features(problem)
    batch = np.empty((len(threshold), 2 + shown.shape[1]), np.float32)
    batch[:, 0] = age
    batch[:, 1] = threshold
    batch[:, 2:] = shown[state]
    return batch


def channel_states(problem: Problem, batch: Array) -> Ints:
    """The channel state that each observation shows: (...) from (..., 2+F).

    On a hidden channel it is the first state of the observation class. ``states`` must have accepted the batch.
    """
    known = features(problem)
    given = np.asarray(batch)[..., 2:].astype(np.float32)
    # States that agree on the features so far form a group, which is named by its first state.
    groups = np.zeros(len(known), np.intp)
    found = np.zeros(given.shape[:-1], np.intp)
    for column in range(known.shape[1]):
        values, ranks = np.unique(known[:, column], return_inverse=True)
        _, firsts, inverse = np.unique(groups * len(values) + ranks, return_index=True, return_inverse=True)
        group_of = np.zeros((len(known), len(values)), np.intp)
        group_of[groups, ranks] = firsts[inverse]
        groups = firsts[inverse]
        found = group_of[found, values.searchsorted(given[..., column]).clip(max=len(values) - 1)]
    if (unknown := (known[found] != given).any(axis=-1)).any():
        raise ValueError(
            f"the features {given[unknown][0]} are those of no state of the channel; if the observations were "
            "normalised, pass the raw ones"
        )
    return found


def states(problem: Problem, batch: Array) -> tuple[Ints, Ints]:
    """The age and the level of δ in each observation: two arrays (...) from (..., 2+F)."""
    batch = np.asarray(batch, dtype=float)
    count = features(problem).shape[1]
    if batch.shape[-1:] != (2 + count,) or not np.isfinite(batch).all():
        form = f"rows of age, threshold and {count} feature(s)" if count else "(age, threshold) pairs"
        raise ValueError(f"observations must be finite {form}, got {reprlib.repr(batch)}")
    ages = np.clip(np.rint(batch[..., 0]), 0, problem.max_age)
    indices = np.clip(np.rint(batch[..., 1] / problem.spacing) - 1, 0, problem.n_thresholds - 1)
    return ages.astype(np.intp), indices.astype(np.intp)


def action_masks(problem: Problem, ceiling: Array | float) -> Array:
    """A (..., N) mask of the actions that the rule against rising thresholds leaves unchanged.

    ``ceiling``, of shape (...), is the highest level that may be applied. It is −1 while a packet waits: no action
    has an effect then, and all are allowed.
    """
    if problem.continuous:
        raise ValueError("action masks need the discrete action space, and this problem has continuous=True")
    return np.asarray(np.arange(problem.n_thresholds) <= np.asarray(ceiling)[..., None] % (problem.n_thresholds + 1))


def lattice_actions(actions: object, count: int, n_thresholds: int) -> Ints:
    """Check a batch of discrete actions, and return it as (count,) levels."""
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


def levels(problem: Problem, actions: object, count: int) -> Ints:
    """The levels that ``count`` actions name. A continuous action is rounded to the nearest threshold."""
    if not problem.continuous:
        return lattice_actions(actions, count, problem.n_thresholds)
    nearest = np.rint(continuous_thresholds(actions, count, derived(problem).top_threshold) / problem.spacing)
    return np.maximum(nearest, 1).astype(np.intp) - 1


def box_actions(problem: Problem, thresholds: Floats) -> Array:
    """The continuous actions that name these thresholds."""
    return np.asarray(2 * thresholds / derived(problem).top_threshold - 1, np.float32)[..., None]


def actions_of(problem: Problem, levels: Ints) -> Array:
    """The actions, in the problem's own space, that name these levels."""
    return box_actions(problem, problem.lattice[levels]) if problem.continuous else np.asarray(levels)[()]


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
