"""A network's sensors as the copies of a Stable-Baselines3 environment, so that one policy serves them all."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from etc_gym._base import Array


class SensorRows(VecEnvWrapper):
    """k networks of n sensors with continuous actions become k·n copies. Each gets its row and its team's reward."""

    def __init__(self, networks: VecEnv, row_space: gym.spaces.Box) -> None:
        super().__init__(networks, row_space, gym.spaces.Box(-1, 1, (1,), np.float32))
        self._n_networks = networks.num_envs
        self._n_sensors = gym.spaces.flatdim(networks.action_space)
        self.num_envs = self._n_networks * self._n_sensors

    def reset(self) -> Array:
        return np.reshape(np.asarray(self.venv.reset()), (self.num_envs, -1))

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(actions.reshape(self._n_networks, self._n_sensors))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        by_sensor: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for network in dones.nonzero()[0].tolist():
            rows = infos[network]["terminal_observation"].reshape(self._n_sensors, -1)
            for sensor, row in enumerate(rows, start=network * self._n_sensors):
                by_sensor[sensor] = infos[network] | {"terminal_observation": row}
        rows = np.asarray(observations).reshape(self.num_envs, -1)
        return rows, rewards.repeat(self._n_sensors), dones.repeat(self._n_sensors), by_sensor
