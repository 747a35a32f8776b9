"""The environments of a network, in which one agent chooses the thresholds of all the sensors."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from etc_gym._base import Array, Keywords, limits, validation
from etc_gym._model import DEFAULT_REWARD, EPISODE_STEPS, NetworkLike, network_spaces
from etc_gym.envs._episodes import TimeLimitedVectorEnv
from etc_gym.envs._network_rendering import NetworkDisplay
from etc_gym.envs._network_step import NetworkSimulator, changed_network, info_at_reset
from etc_gym.envs._rendering import METADATA
from etc_gym.envs._spec import PlainSpec


class SensorNetworkEnv(gym.Env[Array, Array]):
    """Choose the thresholds of n sensors that contend for one medium.

    Each sensor steps as in ``RemoteEstimationEnv`` on its own channel. A transmission also costs c, the contention,
    for every other transmission in the same step.

    **Action space.** ``MultiDiscrete``, with one of N thresholds for each sensor. With ``continuous=True``,
    ``Box(-1, 1, (n,))``, clipped and rounded to the lattice.

    **Observation space.** A float32 ``Box`` of shape (n·D,): the sensors' rows, end to end. A row is τ⁺, δ, the
    channel's features padded with zeros to the widest kind's, and the index of the sensor's kind.

    **Rewards.** Minus the mean of the sensors' own costs. An own cost is that of the sensor alone, plus c times the
    number of other transmissions if it transmitted. ``"expected"`` uses the chances of transmitting in place of the
    events.

    **Start and end.** Every sensor starts just after a delivery. An episode never terminates; ``gym.make`` truncates
    it after 400 steps. On one seed, all policies meet the same noise.

    **Info.** ``sent``, ``delivered``, ``threshold`` (as applied), ``squared_error`` and ``own_rewards``, each of shape
    (n,). After a reset the same keys, all 0.

    Args:
        network: a ``Network``, a task's name, or plain data or a file that describes one.
        continuous, contention, counts: if given, they replace the network's own.
        reward: ``"stage"``, ``"realized"`` or ``"expected"``.
        render_mode: ``"rgb_array"``, ``"human"`` or ``"ansi"``.

    Attributes:
        network, problem: the ``Network``, under both names.
    """

    metadata = METADATA
    spec = PlainSpec()

    def __init__(
        self,
        network: NetworkLike | None = None,
        continuous: bool | None = None,
        contention: float | None = None,
        counts: ArrayLike | None = None,
        reward: str = DEFAULT_REWARD,
        render_mode: str | None = None,
    ) -> None:
        self.network = self.problem = changed_network(network, continuous, contention, counts)
        self._reward = reward
        self._simulator = NetworkSimulator(self.network, reward, 1)
        self.observation_space = network_spaces.observation_space(self.network)
        self.action_space = network_spaces.action_space(self.network)
        self.metadata = dict(METADATA)  # Gymnasium's vector environments write to it
        self.render_mode = render_mode
        self._displays = [] if render_mode is None else [NetworkDisplay(render_mode, self.network)]

    def reset(self, *, seed: int | None = None, options: Keywords | None = None) -> tuple[Array, Keywords]:
        super().reset(seed=seed)
        self._simulator.restart(self.np_random, np.ones(1, bool), reseed=True)
        for display in self._displays:
            display.clear()
        return self._simulator.observe()[0], info_at_reset(self.network)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Keywords]:
        levels = network_spaces.levels(self.network, action, (self.network.n_sensors,))
        rewards, info = self._simulator.step(levels[None], self._displays)
        return self._simulator.observe()[0], rewards.item(), False, False, {key: info[key][0] for key in info}

    def render(self) -> Any:
        return self._displays[0].render() if self._displays else None

    def close(self) -> None:
        for display in self._displays:
            display.close()


class SensorNetworkVectorEnv(TimeLimitedVectorEnv):
    """``num_envs`` copies of ``SensorNetworkEnv``, stepped together with no Python loop over copies or sensors.

    Seeds, ``max_episode_steps`` and ``autoreset_mode`` work as in ``RemoteEstimationVectorEnv``, so a batch of one
    reproduces the single environment. The other arguments are the single environment's. Each value in the info has
    the shape (num_envs, n).
    """

    _displays: Sequence[NetworkDisplay]

    def __init__(
        self,
        num_envs: int = 1,
        *,
        network: NetworkLike | None = None,
        continuous: bool | None = None,
        contention: float | None = None,
        counts: ArrayLike | None = None,
        reward: str = DEFAULT_REWARD,
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        num_envs = validation.whole_number("num_envs", num_envs, 1, limits.MAX_COPIES)
        self.network = self.problem = changed_network(network, continuous, contention, counts)
        self._reward = reward
        self._simulator = NetworkSimulator(self.network, reward, num_envs)
        super().__init__(
            num_envs,
            network_spaces.observation_space(self.network),
            network_spaces.action_space(self.network),
            render_mode,
            max_episode_steps,
            autoreset_mode,
        )
        self._open_displays(lambda mode: NetworkDisplay(mode, self.network))

    def _levels(self, actions: Array) -> Array:
        return network_spaces.levels(self.network, actions, (self.num_envs, self.network.n_sensors))

    def _advance(self, levels: Array) -> tuple[Array, Keywords]:
        rewards, info = self._simulator.step(levels, self._displays)
        return rewards, info | {f"_{key}": self._all_true.copy() for key in info}

    def _restart_simulation(self, mask: Array, reseed: bool) -> None:
        self._simulator.restart(self.np_random, mask, reseed)

    def _observe(self) -> Array:
        return self._simulator.observe()

    def _info_at_reset(self) -> Keywords:
        return info_at_reset(self.network)
