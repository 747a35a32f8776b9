"""Everything that decides a training run's result."""

from dataclasses import dataclass
from importlib import metadata
from platform import python_version
from typing import Any, Self

import etc_gym
from etc_agents._training import hyperparams
from etc_gym import Problem
from etc_gym._base import validation
from etc_gym._model import REWARDS

LEAST_STEPS = 64


@dataclass(frozen=True)
class Recipe:
    task: str
    problem: Problem
    reward: str
    algo: str
    hyperparams: dict[str, Any]
    seed: int
    n_timesteps: int

    def __post_init__(self) -> None:
        hyperparams.baseline_name(self.algo, self.problem.continuous)
        validation.whole_number("seed", self.seed, 0, 2**32 - 1)
        validation.whole_number("n_timesteps", self.n_timesteps, LEAST_STEPS)
        if self.reward not in REWARDS:
            raise validation.unknown("reward", self.reward, REWARDS)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"problem": self.problem.to_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        fields = {name: data[name] for name in cls.__dataclass_fields__}
        fields["problem"] = Problem(**data["problem"])
        return cls(**fields)


def versions() -> dict[str, str]:
    libraries = ("gymnasium", "numpy", "scipy", "stable-baselines3", "torch")
    return {"etc-gym": etc_gym.__version__, "python": python_version()} | {n: metadata.version(n) for n in libraries}
