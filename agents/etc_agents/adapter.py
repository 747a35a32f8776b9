"""etc-gym's native vector environment, as a Stable-Baselines3 ``VecEnv``."""

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from etc_gym._base import Array

__all__ = ["VecEnvAdapter"]

_Info = dict[str, Any]


class VecEnvAdapter(VecEnv):
    """Wraps ``gym.make_vec(id, num_envs, autoreset_mode="SameStep")``.

    Args:
        envs: the vector environment.
        step_info: whether each copy's info carries ``sent``, ``threshold`` and ``squared_error``. Building those
            dicts takes longer than the step itself, and no algorithm reads them.
    """

    def __init__(self, envs: VectorEnv[Array, Array, Array], step_info: bool = True) -> None:
        if envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError('Stable-Baselines3 resets in the same step; pass autoreset_mode="SameStep" to make_vec')
        self.envs, self._step_info = envs, step_info
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Array:
        observations, info = self.envs.reset(seed=self._seeds[0], options=self._options[0] or None)
        if self._step_info:
            _spread(info, self.reset_infos)
        self._reset_seeds()
        self._reset_options()
        return np.asarray(observations)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        infos: list[_Info] = [{} for _ in range(self.num_envs)]
        if self._step_info:
            _spread(info, infos)
            _spread(info.get("final_info", {}), infos)
        dones = terminated | truncated
        for copy in dones.nonzero()[0]:
            infos[copy]["terminal_observation"] = info["final_obs"][copy]
            infos[copy]["TimeLimit.truncated"] = not terminated[copy]
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> list[Array]:
        return [np.asarray(frame) for frame in self.envs.render() or ()]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        name = f"single_{attr_name}" if attr_name in ("observation_space", "action_space") else attr_name
        value = getattr(self.envs.unwrapped, name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(f"the copies share their attributes, so {attr_name} can be set only for all of them")
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object) -> list[Any]:
        """Call the vector environment's method once. An array with a row for each copy is dealt out by rows.

        ``"reset"`` resets only the copies in ``indices``.
        """
        chosen = list(self._get_indices(indices))
        mask = np.zeros(self.num_envs, bool)
        mask[chosen] = True
        if method_name == "reset":
            options = {**cast(_Info, kwargs.pop("options", None) or {}), "reset_mask": mask}
            observations, info = self.envs.reset(*args, **kwargs, options=options)  # type: ignore[arg-type]
            infos: list[_Info] = [{} for _ in range(self.num_envs)]
            _spread(info, infos)
            return [(observations[copy], infos[copy]) for copy in chosen]
        if method_name in ("step", "close", "close_extras") and not mask.all():
            raise ValueError(f"the copies run together, so {method_name} can be called only for all of them")
        result = getattr(self.envs.unwrapped, method_name)(*args, **kwargs)
        by_copy = isinstance(result, np.ndarray) and result.shape[:1] == (self.num_envs,)
        return [result[copy] if by_copy else result for copy in chosen]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Array, object, Array, object]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _spread(info: _Info, infos: list[_Info]) -> None:
    """Deal Gymnasium's masked arrays out to one dict for each copy."""
    for key, values in info.items():
        if f"_{key}" in info and key not in ("final_obs", "final_info"):
            for copy in info[f"_{key}"].nonzero()[0].tolist():
                infos[copy][key] = {k: v[copy] for k, v in values.items()} if isinstance(values, dict) else values[copy]
