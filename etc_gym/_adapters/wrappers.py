"""Find out what a user's wrappers do to observations, actions and rewards, by replaying chosen states to them."""

import contextlib
import copy
import logging
import math
from functools import cached_property, lru_cache

import gymnasium as gym
import numpy as np

from etc_gym._adapters.replay import FEEDBACK, PROBES, Replay, allowed_actions, random_episode, replay
from etc_gym._adapters.stacks import Stack
from etc_gym._adapters.user_objects import UserObject, map_arrays, rows_of
from etc_gym._adapters.wrapped_batch import WrappedBatch, masks_of
from etc_gym._base import Array, Floats
from etc_gym._model import Problem, is_hidden, on_lattice, spaces

_MIN_STEPS = 48
"""The fewest probe steps that each environment under a vector wrapper takes."""
_RESETS = 24
"""Short replays, each with a seed of its own, that look for a wrapper which draws only when it is reset."""
_MANY_TRIES = 500_000
"""Trying more pairs of a state and an action than this is slow enough for a warning."""
RAW_CRITIC = "pass a critic that is a function from raw observations to values in raw units, with raw=True"


class _OpaqueAction:
    """An action that raises an error when read. A wrapper that passes it on unread passes on every action."""

    def __eq__(self, other: object = None) -> bool:
        raise TypeError("a sealed action was read")

    __bool__ = __eq__


def _flattened(batch: UserObject) -> Floats:
    """Flatten a batch, which may be a dict or a tuple of arrays, into one array (k, features)."""
    parts: list[Array] = []
    map_arrays(parts.append, batch)
    return np.hstack([each.reshape(len(each), -1) for each in parts]).astype(float)


def all_close(one: UserObject, other: UserObject) -> bool:
    """Whether two batches are equal up to float32 round-off."""
    one, other = _flattened(one), _flattened(other)
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-6, atol=1e-7, equal_nan=True)


class Wrapping:
    """The behaviour of a stack of wrappers on one problem. Each property is measured on copies of them.

    ``is_bare`` means that there is no wrapper, apart from an outer ``VecNormalize``. The two spaces are those that the
    policy sees. ``masked`` says that the policy takes action masks.
    """

    def __init__(self, problem: Problem, stack: Stack, masked: bool = False) -> None:
        self.problem = problem
        self.stack = stack
        self.is_bare = not (stack.vector or stack.single)
        self.observation_space, self.action_space = _raw_spaces(problem)
        if not self.is_bare:
            batch = WrappedBatch(problem, stack, lambda _: None, 1, 0)
            self.observation_space, self.action_space = batch.observation_space, batch.action_space
        self._has_warned = False
        self.masked = masked and not isinstance(self.action_space, gym.spaces.Box)

    @cached_property
    def probes(self) -> tuple[Array, Array]:
        """The probe states: random raw observations (k, 2+F), and a random action for each.

        On a hidden channel the observations come from a real episode, since a wrapper that tracks a belief may fail on
        an impossible sequence.
        """
        problem = self.problem
        count = max(PROBES, _MIN_STEPS * self.stack.copies)
        sizes = (problem.max_age + 1, problem.n_thresholds, len(spaces.features(problem)))
        ages, levels, states = np.random.default_rng(0).integers(sizes, size=(count, 3)).T
        observations = spaces.observations(problem, ages, (levels + 1) * problem.spacing, states)
        if is_hidden(problem):
            observations = random_episode(problem)[: count // self.stack.copies].repeat(self.stack.copies, axis=0)
        space = copy.deepcopy(self.action_space)
        space.seed(0)
        actions = np.array([space.sample() for _ in range(PROBES)])
        return observations, actions[np.arange(len(observations)) % PROBES]

    def samples(self, count: int) -> tuple[UserObject, Array | None]:
        """The wrapped observations of ``count`` probe states, and their action masks."""
        rows = np.linspace(0, len(self.probes[0]) - 1, count).astype(np.intp)
        if self.is_bare:
            return self.wrap_observations(self.probes[0][rows])
        return rows_of(self._baseline.observed, rows), rows_of(self._baseline.masks, rows)

    @cached_property
    def _baseline(self) -> Replay:
        """The replay of the probe states that every other replay is compared with."""
        return self.replay(*self.probes)

    @cached_property
    def has_memory(self) -> bool:
        """Whether the wrappers are stateful or random.

        We replay the probe states in another order, with other rewards and seeds, and compare the outputs.
        """
        if self.is_bare:
            return False
        if self._baseline.received is None:
            return True
        # Each probe state occurs twice, at random places.
        order = np.random.default_rng(1).permutation(2 * len(self.probes[0])) // 2
        # A wrapper may draw only at its reset, and from few choices, so one more seed might not reveal it.
        brief = order[: 8 * self.stack.copies]
        try:
            for seed, rows in enumerate([order, *[brief] * _RESETS], 1):
                with np.errstate(all="ignore"):
                    again = self.replay(self.probes[0][rows], self.probes[1][rows], seed, FEEDBACK)
                if not all_close(rows_of(self._baseline.outputs, rows), again.outputs):
                    return True
        except ValueError:  # they accepted the same states in the first order
            return True
        return False

    def differs(self, seed: int = 0, altered: tuple[str, ...] = ()) -> bool:
        """Whether the outputs change with another seed, or with other values of the ``altered`` keys of ``FEEDBACK``.

        The outputs are the wrapped observations, the masks, and the actions that reach the environment.
        """
        if self.is_bare:
            return False
        return not all_close(self._baseline.outputs, self.replay(*self.probes, seed, altered).outputs)

    @property
    def shares_memory(self) -> bool:
        """Whether copies of the wrappers share state, as through a class attribute or a global.

        They do if a copy behaves differently when a twin runs beside it, while two replays on its own agree. Those two
        come last, so that both meet whatever the earlier replays left behind.
        """
        if self.is_bare:
            return False
        with_twin = self.replay(*self.probes, has_twin=True)
        if all_close(self._baseline.outputs, with_twin.outputs):
            return False
        alone, again = (self.replay(*self.probes).outputs for _ in range(2))
        return all_close(alone, again) and not all_close(alone, with_twin.outputs)

    @cached_property
    def changes_observations(self) -> bool:
        """Whether the policy sees anything other than the raw observations."""
        if self.is_bare:
            return any(each.norm_obs for each in self.stack.normalizers)
        observations = self.probes[0]
        if self.observation_space.shape != observations.shape[1:]:
            return True
        return not all_close(self._baseline.observed, observations)

    @cached_property
    def changes_actions(self) -> bool:
        """Whether the environment receives anything other than the policy's actions."""
        if self.is_bare:
            return False
        if self.action_space != _raw_spaces(self.problem)[1]:
            return True
        _, masks, received, _ = self._baseline
        return received is None or not all_close(received, allowed_actions(self.probes[1], masks))

    @property
    def changes(self) -> set[str]:
        """Which of "observations", "actions" and "masks" the wrappers change."""
        masks = self.masked and not all_close(self._baseline.masks, masks_of(self.problem, self.probes[0]))
        changed = {"observations": self.changes_observations, "actions": self.changes_actions, "masks": masks}
        return {name for name in changed if changed[name]}

    def wrap_observations(self, observations: Array) -> tuple[UserObject, Array | None]:
        """The wrapped observations and the action masks for raw observations (k, 2+F)."""
        if self.is_bare:
            masks = masks_of(self.problem, observations) if self.masked else None
            return self.stack.normalized(observations), masks
        any_actions = self.probes[1][np.arange(len(observations)) % PROBES]
        replayed = self.replay(observations, any_actions)
        return replayed.observed, replayed.masks

    def lattice_probabilities(self, observations: Array, probabilities: Array) -> Array | None:
        """Map the probabilities (k, actions) of the policy's actions to those (k, N) of the lattice's thresholds.

        Unless the wrappers pass actions on unread, each action is tried in each state. The result is ``None`` if an
        action does not lead to one threshold.
        """
        problem = self.problem
        space = self.action_space
        count, choices = probabilities.shape
        if self._passes_actions_unread(observations):
            return probabilities
        is_box = not hasattr(space, "n")
        if is_box:
            actions = spaces.actions_of(problem, np.arange(problem.n_thresholds))
        else:
            actions = space.start + np.arange(space.n)
        if choices != len(actions) or (is_box and self.changes_actions) or not on_lattice(problem):
            return None
        states = (problem.max_age + 1) * problem.n_thresholds * len(spaces.features(problem))
        if states * choices > _MANY_TRIES and not self._has_warned:
            self._has_warned = True
            logging.getLogger("etc_gym").warning(
                "A wrapper reads the action, so each action is tried in each state, which can take minutes."
            )
        result = np.zeros((count, problem.n_thresholds))
        for choice in np.flatnonzero(probabilities.any(axis=0)):
            received = self.replay(observations, np.full((count, *space.shape), actions[choice])).received
            levels = None if received is None else spaces.levels(problem, received, count)
            # In a Box a choice stands for an interval. If a wrapper moves its centre, the rest may go elsewhere.
            if levels is None or (is_box and (levels != choice).any()):
                return None
            result[np.arange(count), levels] += probabilities[:, choice]
        return result

    def _passes_actions_unread(self, observations: Array) -> bool:
        """Whether, in all these states, an action reaches the environment without any wrapper reading it.

        Random actions would not settle this, since a safety shield may replace just one action in one state.
        """
        opaque = np.full((len(observations), *self.action_space.shape), _OpaqueAction())
        with contextlib.suppress(ValueError):
            received = self.replay(observations, opaque).received
            if received is not None and not self.changes_actions:
                return {type(each) for each in received.flat} == {_OpaqueAction}
        return False

    def reward_units(self) -> tuple[float, float]:
        """The pair (unit, shift) for which raw reward = unit·(the agent's reward) + shift."""
        unit, shift = 1.0, 0.0
        for layer in self.stack.scalers:
            if not (layer.norm_reward or layer.training):
                raise ValueError(
                    "the VecNormalize is set for evaluation, which hides whether the critic learned scaled "
                    "rewards; set its norm_reward and training as they were in training"
                )
            offset, one = map(float, layer.unnormalize_reward(np.array([0.0, 1.0])))
            scale = one - offset
            unit *= scale
            shift = shift * scale + offset
        scale, offset = self._wrapper_reward_units
        if math.isnan(scale):
            raise ValueError(f"a wrapper changes the rewards in a way that cannot be undone; {RAW_CRITIC}")
        return unit * scale, shift * scale + offset

    @property
    def may_change_rewards(self) -> bool:
        """Whether the agent's rewards may differ from the raw ones."""
        return bool(self.stack.scalers) or not np.allclose(self._wrapper_reward_units, (1, 0), atol=1e-5)

    @cached_property
    def _wrapper_reward_units(self) -> tuple[float, float]:
        """The (unit, shift) of all wrappers but ``VecNormalize``, fitted to the probes. NaN if they are not affine."""
        if self.is_bare:
            return 1.0, 0.0
        raw, given = self._baseline.rewards.T
        scale = raw.std() / (given.std() or np.nan) * np.sign(np.dot(raw - raw.mean(), given))
        offset = raw.max() - scale * given[raw.argmax()]
        is_affine = np.abs(scale * given + offset - raw).max() < 1e-5 * np.abs(raw).max()
        return (scale, offset) if is_affine else (np.nan, np.nan)

    def replay(
        self, observations: Array, actions: Array, seed: int = 0, altered: tuple[str, ...] = (), has_twin: bool = False
    ) -> Replay:
        """Replay raw observations (k, 2+F) and k actions through a fresh copy of the wrappers. See ``replay.py``."""
        return replay(
            self.problem,
            self.stack,
            observations,
            actions,
            masked=self.masked,
            seed=seed,
            altered=altered,
            has_twin=has_twin,
        )


@lru_cache(maxsize=32)
def _raw_spaces(problem: Problem) -> tuple[UserObject, UserObject]:
    """The observation and action spaces of the unwrapped environment."""
    return spaces.observation_space(problem), spaces.action_space(problem)
