"""The baselines' hyperparameters, and ``KEY=VALUE`` overrides of them."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import NotRequired, TypedDict, cast

from etc_gym._base import validation

ALGORITHMS = ("ppo", "dqn")
DEFAULT_ALGORITHM = "ppo"
_SHARES = ("gamma", "gae_lambda", "noisy_share")
_MAY_BE_ZERO = ("ent_coef", "vf_coef")
_AT_LEAST_TWO = ("n_steps", "batch_size", "bumps")


class Hyperparams(TypedDict):
    """Their defaults are in ``hyperparams.toml``, and ``docs/training.md`` explains them."""

    n_envs: int
    batch_size: int
    learning_rate: float
    gamma: float
    max_grad_norm: float
    net_arch: list[int]
    noise: float
    final_noise: float
    # PPO's
    n_steps: NotRequired[int]
    n_epochs: NotRequired[int]
    gae_lambda: NotRequired[float]
    clip_range: NotRequired[float]
    ent_coef: NotRequired[float]
    vf_coef: NotRequired[float]
    # DQN's
    buffer_size: NotRequired[int]
    gradient_steps: NotRequired[int]
    target_update_interval: NotRequired[int]
    bumps: NotRequired[int]
    noisy_share: NotRequired[float]


def baseline_name(algo: str, continuous: bool) -> str:
    if algo not in ALGORITHMS:
        raise validation.unknown("algorithm", algo, ALGORITHMS)
    if algo == "dqn" and continuous:
        raise ValueError("DQN needs discrete actions; leave out --continuous, or use --algo ppo")
    return f"{algo}-continuous" if continuous else algo


def defaults(name: str) -> Hyperparams:
    text = resources.files(__package__).joinpath("hyperparams.toml").read_text("utf-8")
    table: dict[str, Hyperparams] = tomllib.loads(text)
    return table[name]


def parse(overrides: Sequence[str]) -> dict[str, object]:
    result: dict[str, object] = {}
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise ValueError(f"a hyperparameter is given as KEY=VALUE, such as gamma=0.99, got {override!r}")
        try:
            result[key.strip()] = json.loads(f"[{text.strip('[]() ')}]" if key.strip() == "net_arch" else text)
        except ValueError:
            result[key.strip()] = text
    return result


def resolve(name: str, overrides: Mapping[str, object]) -> Hyperparams:
    """The full, checked set for a baseline."""
    result = dict(defaults(name))
    for key, value in overrides.items():
        if key not in result:
            raise validation.unknown(f"hyperparameter of {name}", key, result)
        if key == "net_arch":
            if not isinstance(value, list) or not value:
                raise ValueError(f"net_arch must list the hidden layers' widths, such as [64,64], got {value!r}")
            result[key] = [validation.whole_number("a width in net_arch", width, 1, 4096) for width in value]
        elif isinstance(result[key], int):
            result[key] = validation.whole_number(key, value, 2 if key in _AT_LEAST_TWO else 1, 10**8)
        elif key in _SHARES:
            result[key] = validation.number(key, value, 0, 1)
        else:
            result[key] = validation.number(key, value, 0, 1e3, above=key not in _MAY_BE_ZERO)
    return cast(Hyperparams, result)
