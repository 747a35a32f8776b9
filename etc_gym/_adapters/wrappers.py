"""What a user's wrappers do, found by showing them states and seeing what comes out."""

import contextlib
import copy
import itertools
import logging
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from etc_gym._adapters.modes import Foreign, Parts, each_array, rows_of, seeded
from etc_gym._adapters.rigs import Rig, masks_of
from etc_gym._adapters.stacks import Stack
from etc_gym._base import Array, Floats, Keywords
from etc_gym._model import Problem, derived, is_hidden, keywords, on_lattice, spaces
from etc_gym.envs import RemoteEstimationEnv

_PROBES, _LEAST_STEPS, _RESETS = 256, 48, 24
_MANY_TRIES = 500_000
_INFO = ("sent", "delivered", "threshold", "squared_error")
FEEDBACK = ("reward", *_INFO)
RAW_CRITIC = "pass a critic that is a function from raw observations to values in raw units, with raw=True"


class Played(NamedTuple):
    """A row for each state that was shown."""

    seen: Foreign
    masks: Array | None
    arrived: Array | None
    """The actions, or ``None`` if a step outside was not one step inside."""
    rewards: Floats
    """As they went in, and as they came out."""


@dataclass
class _Script:
    """Steps as our environment does, but shows what it is told to."""

    now: Keywords
    rows: int | slice

    def reset(self, seed: int) -> tuple[Array, Keywords]:
        return self.step(None)[::4]  # type: ignore[no-any-return]

    def step(self, action: object) -> Foreign:
        info = {key: each[self.rows].copy() for key, each in self.now.items()}
        shown, reward, never = info.pop("observation"), info.pop("reward"), info["sent"] & False
        return shown, reward, never, never.copy(), info | {f"_{key}": ~never for key in info if never.ndim}


class _Sealed:
    """An action that cannot be read, so that a wrapper which passes it on would pass on any."""

    def __eq__(self, other: object = None) -> bool:
        raise TypeError("a sealed action was read")

    __bool__ = __eq__


def flat(batch: Foreign) -> Floats:
    parts: list[Array] = []
    each_array(parts.append, batch)
    return np.hstack([each.reshape(len(each), -1) for each in parts]).astype(float)


def same(one: Foreign, other: Foreign) -> bool:
    one, other = flat(one), flat(other)
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-6, atol=1e-7, equal_nan=True)


class Wrapping:
    """With ``masked``, the policy is given masks."""

    def __init__(self, problem: Problem, stack: Stack, masked: bool = False) -> None:
        self.problem, self.stack, self.is_bare = problem, stack, not (stack.vector or stack.single)
        self.observation_space, self.action_space = _raw_spaces(problem)
        if not self.is_bare:
            rig = Rig(problem, stack, lambda _: None, 1, 0)
            self.observation_space, self.action_space = rig.observation_space, rig.action_space
        self._has_warned = False
        self.masked = masked and not isinstance(self.action_space, gym.spaces.Box)

    @cached_property
    def probes(self) -> tuple[Array, Array]:
        """States from all over, and an action for each.

        On a hidden channel they are those of an episode, since a wrapper that tracks a belief may fail on any others.
        """
        problem, count = self.problem, max(_PROBES, _LEAST_STEPS * self.stack.copies)
        sizes = (problem.max_age + 1, problem.n_thresholds, len(spaces.features(problem)))
        ages, levels, states = np.random.default_rng(0).integers(sizes, size=(count, 3)).T
        shown = spaces.observations(problem, ages, (levels + 1) * problem.spacing, states)
        if is_hidden(problem):
            shown = _episode(problem)[: count // self.stack.copies].repeat(self.stack.copies, axis=0)
        space = copy.deepcopy(self.action_space)
        space.seed(0)
        actions = np.array([space.sample() for _ in range(_PROBES)])
        return shown, actions[np.arange(len(shown)) % _PROBES]

    def samples(self, count: int) -> tuple[Foreign, Array | None]:
        """What the policy sees of some probes, and its masks."""
        rows = np.linspace(0, len(self.probes[0]) - 1, count).astype(np.intp)
        return self.show(self.probes[0][rows]) if self.is_bare else rows_of(self._probed[:2], rows)

    @cached_property
    def _probed(self) -> Played:
        return self.play(*self.probes)

    @cached_property
    def has_memory(self) -> bool:
        """Or chance: whether anything differs in another order, and with other rewards and seeds."""
        if self.is_bare or self._probed.arrived is None:
            return not self.is_bare
        order = np.random.default_rng(1).permutation(2 * len(self.probes[0])) // 2
        brief = order[: 8 * self.stack.copies]  # a wrapper may draw once, at its reset, from a few choices
        try:
            for seed, rows in enumerate([order, *[brief] * _RESETS], 1):
                with np.errstate(all="ignore"):
                    again = self.play(self.probes[0][rows], self.probes[1][rows], seed, FEEDBACK)
                if not same(rows_of(self._probed[:3], rows), again[:3]):
                    return True
        except ValueError:
            return True
        return False

    def differs(self, seed: int = 0, other: tuple[str, ...] = ()) -> bool:
        """Whether another seed, or these parts of a step's result, may reach the policy or steer its actions."""
        return not self.is_bare and not same(self._probed[:3], self.play(*self.probes, seed, other)[:3])

    @property
    def shares_memory(self) -> bool:
        """Whether one copy notices another. What an earlier trial left behind is the same for the last two."""
        if self.is_bare or same(self._probed[:3], (beside := self.play(*self.probes, has_twin=True))[:3]):
            return False
        alone, again = (self.play(*self.probes)[:3] for _ in range(2))
        return same(alone, again) and not same(alone, beside[:3])

    @cached_property
    def changes_observations(self) -> bool:
        if self.is_bare:
            return any(each.norm_obs for each in self.stack.normalizers)
        shown = self.probes[0]
        return self.observation_space.shape != shown.shape[1:] or not same(self._probed.seen, shown)

    @cached_property
    def changes_actions(self) -> bool:
        if self.is_bare or self.action_space != _raw_spaces(self.problem)[1]:
            return not self.is_bare
        _, masks, arrived, _ = self._probed
        return arrived is None or not same(arrived, _allowed(self.probes[1], masks))

    @property
    def changes(self) -> set[str]:
        masks = self.masked and not same(self._probed.masks, masks_of(self.problem, self.probes[0]))
        changed = {"observations": self.changes_observations, "actions": self.changes_actions, "masks": masks}
        return {name for name in changed if changed[name]}

    def show(self, observations: Array) -> tuple[Foreign, Array | None]:
        """What the policy sees of these states, and its masks."""
        if not self.is_bare:
            return self.play(observations, self.probes[1][np.arange(len(observations)) % _PROBES])[:2]
        return self.stack.normalized(observations), masks_of(self.problem, observations) if self.masked else None

    def moved(self, observations: Array, chances: Array) -> Array | None:
        """From the chances of the policy's actions to those of the lattice's, where such exist."""
        problem, space, (count, choices) = self.problem, self.action_space, chances.shape
        with contextlib.suppress(ValueError):  # a shield may change one action in one state, which no sample would show
            arrived = self.play(observations, np.full((count, *space.shape), _Sealed())).arrived
            if not self.changes_actions and arrived is not None and {*map(type, arrived.flat)} == {_Sealed}:
                return chances
        is_box, result = not hasattr(space, "n"), np.zeros((count, problem.n_thresholds))
        actions = spaces.actions_of(problem, np.arange(result.shape[1])) if is_box else space.start + np.arange(space.n)
        if choices != len(actions) or (is_box and self.changes_actions) or not on_lattice(problem):
            return None
        states = (problem.max_age + 1) * problem.n_thresholds * len(spaces.features(problem))
        if states * choices > _MANY_TRIES and not self._has_warned:
            self._has_warned = True
            logging.getLogger("etc_gym").warning(
                "A wrapper reads the action, so each action is tried in each state, which can take minutes."
            )
        for choice in np.flatnonzero(chances.any(axis=0)):
            arrived = self.play(observations, np.full((count, *space.shape), actions[choice])).arrived
            levels = None if arrived is None else spaces.levels(problem, arrived, count)
            if levels is None or (is_box and (levels != choice).any()):  # a bin of a Box is not moved as a whole
                return None
            result[np.arange(count), levels] += chances[:, choice]
        return result

    def reward_units(self) -> tuple[float, float]:
        """The raw reward is the first times the agent's, plus the second."""
        unit, shift = 1.0, 0.0
        for layer in self.stack.scalers:
            if not (layer.norm_reward or layer.training):
                raise ValueError(
                    "the VecNormalize is set for evaluation, which hides whether the critic learned scaled "
                    "rewards; set its norm_reward and training as they were in training"
                )
            offset, one = map(float, layer.unnormalize_reward(np.array([0.0, 1.0])))
            unit, shift = unit * (one - offset), shift * (one - offset) + offset
        scale, offset = self._own_units
        if math.isnan(scale):
            raise ValueError(f"a wrapper changes the rewards in a way that cannot be undone; {RAW_CRITIC}")
        return unit * scale, shift * scale + offset

    @property
    def may_change_rewards(self) -> bool:
        return bool(self.stack.scalers) or not np.allclose(self._own_units, (1, 0), atol=1e-5)

    @cached_property
    def _own_units(self) -> tuple[float, float]:
        if self.is_bare:
            return 1.0, 0.0
        raw, given = self._probed.rewards.T
        scale = raw.std() / (given.std() or np.nan) * np.sign(np.dot(raw - raw.mean(), given))
        offset = raw.max() - scale * given[raw.argmax()]
        return (scale, offset) if np.abs(scale * given + offset - raw).max() < 1e-5 * -raw.min() else (np.nan, np.nan)

    def play(
        self, observations: Array, actions: Array, seed: int = 0, other: tuple[str, ...] = (), has_twin: bool = False
    ) -> Played:
        """Show the states to a fresh copy, and take an action in each.

        The ``other`` parts of a step differ. A twin is a second copy, which takes each step just before.
        """
        width, count, now = self.stack.copies, len(observations), Keywords()
        lanes = itertools.cycle(range(width))
        rows = (np.arange((-(-count // width) + 1) * width) % count).reshape(-1, width)
        draws = {key: np.random.default_rng([n, key in other]).random(rows.shape) for n, key in enumerate(FEEDBACK)}
        cost = derived(self.problem).filter_error + self.problem.kappa + math.exp(derived(self.problem).log_growth[0])
        script = {key: each < 0.5 if key in _INFO[:2] else cost * each for key, each in draws.items()}
        script |= {"observation": observations[rows], "reward": -50 * cost * draws["reward"] ** 6}
        if is_hidden(self.problem) and np.array_equal(observations[::width], _episode(self.problem)[: len(rows) - 1]):
            script["observation"][-1] = _episode(self.problem)[len(rows) - 1]
        steps = []
        try:
            with seeded(seed), Parts(self.stack.shared).evaluating():
                rig, *twins = (
                    Rig(self.problem, self.stack, lambda n: _Script(now, slice(n) if n else next(lanes)), width, seed)
                    for _ in range(1 + has_twin)
                )
                now |= {key: each[0] for key, each in script.items()}
                for twin in twins:
                    with seeded(seed):
                        twin.reset()
                seen = rig.reset()
                for step, asked in enumerate(actions[rows[:-1]], 1):
                    masks = rig.masks() if self.masked else None
                    now |= {key: each[step] for key, each in script.items()}
                    for twin in twins:
                        with seeded(step):
                            twin.step(_allowed(asked, masks).copy())
                    after, rewards = rig.step(_allowed(asked, masks))
                    steps.append((seen, masks, np.column_stack([now["reward"], np.ravel(rewards)])))
                    seen = after
        except Exception as error:
            raise ValueError(
                f"a copy of the wrappers failed when it was tried out ({type(error).__name__}: {error}); pass an env "
                "without the wrapper at fault, and for a model that holds it, model.policy"
            ) from error
        seen, masks, rewards = each_array(lambda *arrays: np.concatenate(arrays)[:count], *steps)
        if any(len(each.log) != len(steps) for each in rig.stand_ins):
            return Played(seen, masks, None, rewards)
        arrived = np.hstack([[action.ravel() for _, action in each.log] for each in rig.stand_ins])
        return Played(seen, masks, arrived.reshape(len(steps) * width, -1)[:count], rewards)


@lru_cache(maxsize=32)
def _raw_spaces(problem: Problem) -> tuple[Foreign, Foreign]:
    return spaces.observation_space(problem), spaces.action_space(problem)


@lru_cache(maxsize=2)
def _episode(problem: Problem) -> Array:
    env = RemoteEstimationEnv(**keywords(problem))
    env.action_space.seed(0)
    return np.array([env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(2 * _PROBES))])


def _allowed(actions: Array, masks: Array | None) -> Array:
    """A wrapper may well refuse an action that it has masked."""
    if masks is None or actions.ndim > 1 or actions.dtype == object:
        return actions
    return np.where(masks[np.arange(len(actions)), actions], actions, masks.argmax(axis=1))
