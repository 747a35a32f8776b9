"""What the vector environments share: the time limit, the three autoreset modes, seeds and rendering."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence, Sized
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from etc_gym._base import Array, Keywords, limits, validation
from etc_gym.envs._rendering import METADATA, Display
from etc_gym.envs._spec import PlainSpec

_NEVER = 2**62


class TimeLimitedVectorEnv(VectorEnv[Array, Array, Array], ABC):
    """Copies whose episodes end by the clock alone. A subclass simulates them."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    spec = PlainSpec()
    _displays: Sequence[Display[Any]] = ()
    """Gymnasium 1.2 closes an environment as it is collected, even one whose arguments were refused."""

    def __init__(
        self,
        num_envs: int,
        observation_space: gym.Space[Any],
        action_space: gym.Space[Any],
        render_mode: str | None,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
    ) -> None:
        self.num_envs = num_envs
        if render_mode not in (None, "human"):
            validation.whole_number("num_envs, with a frame for each,", num_envs, 1, limits.MAX_RENDERED_COPIES)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise validation.unknown("autoreset_mode", autoreset_mode, (m.value for m in AutoresetMode)) from None
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self._episode_steps = _NEVER
        if max_episode_steps not in (-1, None):
            self._episode_steps = validation.whole_number(
                "max_episode_steps, if not -1,", max_episode_steps, 1, limits.MAX_EPISODE_STEPS
            )
        self.single_observation_space = observation_space
        self.single_action_space = action_space
        self.observation_space = batch_space(observation_space, num_envs)
        self.action_space = batch_space(action_space, num_envs)
        self.render_mode = render_mode
        self._all_true = np.ones(self.num_envs, bool)
        self._all_false = np.zeros(self.num_envs, bool)
        # Most steps need only compare two integers to know that none has.
        self._clock = 0
        self._next_deadline = 0
        self._deadlines = np.zeros(self.num_envs, np.int64)
        self._started = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Keywords | None = None
    ) -> tuple[Array, Keywords]:
        """Reset all copies, or those in ``options["reset_mask"]``. A list of seeds is mixed into one."""
        mask = self._all_true
        if options is not None and "reset_mask" in options:
            mask = options["reset_mask"]
            if not (isinstance(mask, np.ndarray) and mask.dtype == bool and mask.shape == (self.num_envs,)):
                raise ValueError(f"reset_mask must be a NumPy bool array of shape ({self.num_envs},), got {mask!r}")
            if not self._started and not mask.all():
                raise gym.error.ResetNeeded("reset all the copies once before resetting some")
        seed = self._one_seed(seed)
        super().reset(seed=seed)
        self._started = True
        self._restart(mask, reseed=seed is not None)
        return self._observe(), self._with_reset_info({}, mask)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Keywords]:
        levels = self._levels(actions)
        if self._clock >= self._next_deadline:
            return self._step_after_truncation(levels)
        self._clock += 1
        rewards, info = self._advance(levels)
        return self._finish(rewards, info)

    def render(self) -> tuple[Any, ...] | None:
        frames = tuple(display.render() for display in self._displays)
        return None if self.render_mode in (None, "human") else frames

    def close_extras(self, **kwargs: object) -> None:
        for display in self._displays:
            display.close()

    @abstractmethod
    def _levels(self, actions: Array) -> Array:
        """Check a batch of actions, and return the levels that they name."""

    @abstractmethod
    def _advance(self, levels: Array) -> tuple[Array, Keywords]:
        """Step every copy, and return the rewards and the info.

        Gymnasium pairs each key with "_key", a mask of the copies that have it. No two results may share memory.
        """

    @abstractmethod
    def _restart_simulation(self, mask: Array, reseed: bool) -> None:
        """Put the copies in ``mask`` in a first state. With ``reseed``, all take new streams of noise."""

    @abstractmethod
    def _observe(self) -> Array:
        """A new array of the copies' observations."""

    @abstractmethod
    def _info_at_reset(self) -> Keywords:
        """The info of one copy after a reset."""

    def _open_displays(self, new_display: Callable[[str], Display[Any]]) -> None:
        """Give each copy a display, or only the first if it goes to the screen."""
        if (mode := self.render_mode) is not None:
            self._displays = [new_display(mode) for _ in range(1 if mode == "human" else self.num_envs)]

    def _finish(self, rewards: Array, info: Keywords) -> tuple[Array, Array, Array, Array, Keywords]:
        """Assemble a step's result, truncating the episodes that have reached their time limit."""
        observations = self._observe()
        if self._clock < self._next_deadline:
            return observations, rewards, self._all_false.copy(), self._all_false.copy(), info
        truncated = self._deadlines <= self._clock
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = np.fromiter(observations, object, self.num_envs)
            final[~truncated] = None
            info = self._with_reset_info(info, truncated) | {
                "final_obs": final,
                "_final_obs": truncated.copy(),
                "final_info": _masked_info(info, truncated),
                "_final_info": truncated.copy(),
            }
            self._restart(truncated)
            observations = self._observe()
        return observations, rewards, self._all_false.copy(), truncated, info

    def _step_after_truncation(self, levels: Array) -> tuple[Array, Array, Array, Array, Keywords]:
        """The step of ``NextStep`` autoreset: truncated copies restart with a reward of 0, and the others advance."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset before step")
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded("autoreset is disabled: reset the truncated copies with options['reset_mask']")
        ended = self._deadlines <= self._clock
        self._clock += 1
        rewards, info = (np.zeros(self.num_envs), {}) if ended.all() else self._advance(levels)
        rewards[ended] = 0
        self._restart(ended)
        return self._finish(rewards, self._with_reset_info(info, ended))

    def _restart(self, mask: Array, reseed: bool = False) -> None:
        """Begin a new episode for the copies in ``mask``."""
        self._restart_simulation(mask, reseed)
        self._deadlines[mask] = self._clock + self._episode_steps
        self._next_deadline = int(self._deadlines.min())
        for display, restarted in zip(self._displays, mask, strict=False):
            if restarted:
                display.clear()

    def _with_reset_info(self, info: Keywords, mask: Array) -> Keywords:
        """The copies in ``mask`` get a reset's info, and the others keep what they have."""
        result = _masked_info(info, ~mask)
        for key, zero in self._info_at_reset().items():
            result.setdefault(key, np.full((self.num_envs, *np.shape(zero)), zero))
            result[f"_{key}"] = mask | result.get(f"_{key}", False)
        return result

    def _one_seed(self, seed: int | Sequence[int | None] | None) -> int | None:
        """Check a seed, or mix a list with one for each copy into a single seed."""
        if not isinstance(seed, Sized) or getattr(seed, "ndim", 1) == 0:
            return None if seed is None else validation.whole_number("seed", seed, 0)
        if len(seed) != self.num_envs:
            raise ValueError(f"a list of seeds needs one for each of the {self.num_envs} copies, got {len(seed)}")
        given = [validation.whole_number("seed", each, 0) for each in seed if each is not None]
        if len(given) < 2:
            return given[0] if given else None
        return int(np.random.SeedSequence(given).generate_state(1, np.uint64)[0])


def _masked_info(info: Keywords, mask: Array) -> Keywords:
    """The info of the copies in ``mask``, as Gymnasium lays it out: zeros elsewhere, and no key that none has."""
    return {key: (values.T * mask).T for key, values in info.items()} if mask.any() else {}
