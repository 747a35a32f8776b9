"""Everything that decides a training run's result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata
from platform import python_version
from typing import Any, Self, TypedDict

import etc_gym
from etc_agents._training import hyperparams
from etc_agents._training.hyperparams import Hyperparams
from etc_gym import Problem
from etc_gym._base import validation
from etc_gym._model import REWARDS

LEAST_STEPS = 64
MOST_STEPS = 10**11
MAX_SEED = 2**32 - 1


class StoredRecipe(TypedDict):
    task: str
    problem: dict[str, Any]
    """Keywords from a file, which ``Problem`` checks."""
    reward: str
    algo: str
    hyperparams: Hyperparams
    seed: int
    n_timesteps: int


@dataclass(frozen=True)
class Recipe:
    task: str
    problem: Problem
    reward: str
    algo: str
    hyperparams: Hyperparams
    seed: int
    n_timesteps: int

    def __post_init__(self) -> None:
        hyperparams.baseline_name(self.algo, self.problem.continuous)
        validation.whole_number("seed", self.seed, 0, MAX_SEED)
        validation.whole_number("n_timesteps", self.n_timesteps, LEAST_STEPS)
        if self.reward not in REWARDS:
            raise validation.unknown("reward", self.reward, REWARDS)

    def to_dict(self) -> StoredRecipe:
        return {
            "task": self.task,
            "problem": self.problem.to_dict(),
            "reward": self.reward,
            "algo": self.algo,
            "hyperparams": self.hyperparams,
            "seed": self.seed,
            "n_timesteps": self.n_timesteps,
        }

    @classmethod
    def from_dict(cls, data: StoredRecipe) -> Self:
        task, problem = data["task"], Problem(**data["problem"])
        return cls(task, problem, data["reward"], data["algo"], data["hyperparams"], data["seed"], data["n_timesteps"])


def versions() -> dict[str, str]:
    libraries = ("gymnasium", "numpy", "scipy", "stable-baselines3", "torch")
    return {"etc-gym": etc_gym.__version__, "python": python_version()} | {n: metadata.version(n) for n in libraries}


def version_changes(stored: Iterable[Mapping[str, str]]) -> str:
    """How today's versions differ from these, in words; empty if they do not."""
    now = versions()
    changed = {(name, old) for each in stored for name, old in each.items() if now.get(name, old) != old}
    return "; ".join(f"{name} was {old}, and is {now[name]}" for name, old in sorted(changed))
