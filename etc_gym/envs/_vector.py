"""The native vector environment."""

from collections.abc import Sequence, Sized
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from etc_gym._base import Array, Keywords, MatrixLike, limits, validation
from etc_gym._model import DEFAULT_REWARD, DEFAULTS, EPISODE_STEPS, ChannelLike, Problem, derived, spaces
from etc_gym._plants import PlantLike
from etc_gym.envs._arithmetic import ARRAYS
from etc_gym.envs._errors import BatchErrors
from etc_gym.envs._rendering import METADATA, Display, open_display
from etc_gym.envs._spec import PlainSpec
from etc_gym.envs._step import Simulator, info_at_reset

_NEVER = 2**62


class RemoteEstimationVectorEnv(VectorEnv[Array, Array, Array]):
    """``num_envs`` copies of ``RemoteEstimationEnv``, stepped together with no Python loop over them.

    One generator feeds all the copies. So a seed fixes the whole batch, for a given ``num_envs``, and a batch of one
    reproduces the single environment. When only some copies reset, their sensors run on: a sensor's error is always
    a steady-state draw, independent of all that was observed, and the other copies' noise is left as it was.

    Args:
        num_envs: the number of copies.
        max_episode_steps: the steps before truncation; −1 or ``None`` for no limit.
        autoreset_mode: an ``AutoresetMode`` or its value: ``"NextStep"``, ``"SameStep"`` or ``"Disabled"``.

    The other arguments are the single environment's. In ``"human"`` mode the first copy is shown.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    spec = PlainSpec()
    _displays: Sequence[Display] = ()
    """Gymnasium 1.2 closes an environment as it is collected, even one whose arguments were refused."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        plant: PlantLike = DEFAULTS["plant"],
        kappa: float = DEFAULTS["kappa"],
        discount: float = DEFAULTS["discount"],
        max_age: int = DEFAULTS["max_age"],
        spacing: float = DEFAULTS["spacing"],
        max_threshold: float = DEFAULTS["max_threshold"],
        continuous: bool = DEFAULTS["continuous"],
        channel: ChannelLike | None = DEFAULTS["channel"],
        weight: MatrixLike | None = DEFAULTS["weight"],
        reward: str = DEFAULT_REWARD,
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.num_envs = validation.whole_number("num_envs", num_envs, 1, limits.MAX_COPIES)
        self.problem = Problem(plant, kappa, discount, max_age, spacing, max_threshold, continuous, channel, weight)
        size = sum(self.problem.plant.C.shape) + spaces.features(self.problem).shape[1]
        validation.whole_number("num_envs, on a problem this large,", num_envs, 1, limits.MAX_BATCH_NUMBERS // size)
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
        self._reward = reward
        self.single_observation_space = spaces.observation_space(self.problem)
        self.single_action_space = spaces.action_space(self.problem)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        n_displays = {None: 0, "human": 1}.get(render_mode, self.num_envs)
        self._displays = [display for _ in range(n_displays) if (display := open_display(render_mode, self.problem))]

        self._errors = BatchErrors(self.problem, self.num_envs)
        self._simulator = Simulator[Array](self.problem, reward, self._errors, ARRAYS, np.zeros(self.num_envs, np.intp))
        self._n_actions = self.problem.n_thresholds
        self._is_continuous = self.problem.continuous
        self._observation_templates = np.pad(spaces.features(self.problem), ((0, 0), (2, 0)))
        """For each channel state, an observation that holds its features, with 0 for the age and the threshold."""
        self._all_true = np.ones(self.num_envs, bool)
        self._all_false = np.zeros(self.num_envs, bool)
        # Episodes end by the clock alone, so most steps need only compare two integers to know that none has.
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
        if not self._is_continuous:
            levels: Array = spaces.lattice_actions(actions, self.num_envs, self._n_actions)
        elif self._simulator.channel:
            levels = spaces.levels(self.problem, actions, self.num_envs)
        else:
            levels = spaces.continuous_thresholds(actions, self.num_envs, derived(self.problem).top_threshold)
        if self._clock >= self._next_deadline:
            return self._step_after_truncation(levels)
        rewards, info = self._advance(levels)
        return self._finish(rewards, info)

    def action_masks(self) -> Array:
        """Whether each discrete action would be applied as it is, and not lowered to δ. Shape (num_envs, N)."""
        return spaces.action_masks(self.problem, self._simulator.ceiling)

    def render(self) -> tuple[Any, ...] | None:
        frames = tuple(display.render() for display in self._displays)
        return None if self.render_mode in (None, "human") else frames

    def close_extras(self, **kwargs: object) -> None:
        for display in self._displays:
            display.close()

    def _advance(self, levels: Array) -> tuple[Array, Keywords]:
        """Step every copy, and return the rewards and the info."""
        simulator = self._simulator
        channel = simulator.channel
        state = channel.state if channel else self._all_false
        rewards, sent, delivered, threshold, squared_error = simulator.step(levels)
        self._clock += 1
        for copy, display in enumerate(self._displays):
            outcome = (not simulator.age[copy], sent[copy], delivered[copy])
            display.record(simulator.statistic[copy], threshold[copy], *outcome, squared_error[copy], state[copy])
        # Gymnasium pairs each key with "_key", a mask of the copies that have it. No two results may share memory.
        new_mask = self._all_true.copy
        info = {
            "sent": sent,
            "_sent": new_mask(),
            "threshold": threshold.copy() if threshold is simulator.observed_threshold else threshold,
            "_threshold": new_mask(),
            "squared_error": squared_error,
            "_squared_error": new_mask(),
        }
        if channel:
            info["delivered"], info["_delivered"] = delivered, new_mask()
        return rewards, info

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
        rewards, info = (np.zeros(self.num_envs), {}) if ended.all() else self._advance(levels)
        rewards[ended] = 0
        self._restart(ended)
        return self._finish(rewards, self._with_reset_info(info, ended))

    def _restart(self, mask: Array, reseed: bool = False) -> None:
        """Begin a new episode for the copies in ``mask``."""
        self._errors.restart(self.np_random, mask, reseed)
        self._simulator.restart_some(mask)
        if self._simulator.channel:
            self._simulator.channel.restart(self.np_random, mask, reseed or bool(mask.all()))
        self._deadlines[mask] = self._clock + self._episode_steps
        self._next_deadline = int(self._deadlines.min())
        for display, restarted in zip(self._displays, mask, strict=False):
            if restarted:
                display.clear()

    def _with_reset_info(self, info: Keywords, mask: Array) -> Keywords:
        """The copies in ``mask`` get a reset's info, and the others keep what they have."""
        result = _masked_info(info, ~mask)
        for key, zero in info_at_reset(self.problem).items():
            result.setdefault(key, np.full(self.num_envs, zero))
            result[f"_{key}"] = mask | result.get(f"_{key}", False)
        return result

    def _observe(self) -> Array:
        """The observations, of shape (num_envs, 2+F) for a channel with F features."""
        simulator = self._simulator
        batch = (
            self._observation_templates.take(simulator.channel.state, 0)
            if simulator.channel
            else np.empty((self.num_envs, 2), np.float32)
        )
        batch[:, 0], batch[:, 1] = simulator.age, simulator.observed_threshold
        return batch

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
    return {key: values * mask for key, values in info.items()} if mask.any() else {}
