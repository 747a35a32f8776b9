"""A model's state as plain named arrays, which ``.npz`` stores and loads with no pickle."""

from collections.abc import Mapping

import numpy as np
import torch
from stable_baselines3 import TD3

from etc_agents._training import sb3_private
from etc_agents._training.rewards import CentredRewards
from etc_agents._training.sb3_models import Model
from etc_gym._base import Array

_BUFFER = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def weights(model: Model) -> dict[str, Array]:
    return {f"policy/{name}": tensor.numpy() for name, tensor in model.policy.state_dict().items()}


def set_weights(model: Model, arrays: Mapping[str, Array]) -> None:
    model.policy.load_state_dict({name: torch.tensor(arrays[f"policy/{name}"]) for name in model.policy.state_dict()})


def snapshot(model: Model) -> dict[str, Array]:
    """All that training needs to go on. Schedules follow from the step count."""
    arrays = weights(model) | {"steps": np.array(model.num_timesteps), "rewards": _rewards(model).statistics}
    for prefix, optimizer in _optimizers(model).items():
        for index, moments in optimizer.state_dict()["state"].items():
            arrays |= {f"{prefix}/{index}/{name}": tensor.numpy() for name, tensor in moments.items()}
    if buffer := getattr(model, "replay_buffer", None):
        arrays |= {f"buffer/{name}": getattr(buffer, name)[: buffer.size()] for name in _BUFFER}
    return arrays | {"updates": np.array(sb3_private.updates(model))}


def restore(model: Model, arrays: Mapping[str, Array]) -> None:
    set_weights(model, arrays)
    model.num_timesteps, _rewards(model).statistics = int(arrays["steps"]), arrays["rewards"]
    for prefix, optimizer in _optimizers(model).items():
        saved = optimizer.state_dict()
        for key in arrays:
            if key.startswith(f"{prefix}/"):
                _, index, name = key.split("/")
                saved["state"].setdefault(int(index), {})[name] = torch.tensor(arrays[key])
        optimizer.load_state_dict(saved)
    rows = model.num_timesteps // model.n_envs
    sb3_private.set_counts(model, rows, int(arrays.get("updates", 0)))  # stored from format version 3 on
    if buffer := getattr(model, "replay_buffer", None):
        buffer.pos, buffer.full = rows % buffer.buffer_size, rows >= buffer.buffer_size
        for name in _BUFFER:
            getattr(buffer, name)[: buffer.size()] = arrays[f"buffer/{name}"]


def _optimizers(model: Model) -> dict[str, torch.optim.Optimizer]:
    if isinstance(model, TD3):
        return {"actor-optimizer": model.actor.optimizer, "critic-optimizer": model.critic.optimizer}
    return {"optimizer": model.policy.optimizer}


def keep_reward_units(model: Model) -> None:
    """``save`` stores this attribute with the model, and ``TrueValues.error`` undoes the scaling by it."""
    rewards = _rewards(model)
    vars(model)["reward_units"] = [rewards.unit(), float(rewards.statistics[0])]


def _rewards(model: Model) -> CentredRewards:
    assert isinstance(model.env, CentredRewards)
    return model.env
