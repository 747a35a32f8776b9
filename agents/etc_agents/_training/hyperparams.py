"""The baselines' hyperparameters, and ``KEY=VALUE`` overrides of them."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

from etc_gym._base import validation

ALGORITHMS = ("ppo", "dqn")
_SHARES = ("gamma", "gae_lambda", "noisy_share")
_MAY_BE_ZERO = ("ent_coef", "vf_coef")
_AT_LEAST_TWO = ("n_steps", "batch_size", "bumps")


def baseline_name(algo: str, continuous: bool) -> str:
    if algo not in ALGORITHMS:
        raise validation.unknown("algorithm", algo, ALGORITHMS)
    if algo == "dqn" and continuous:
        raise ValueError("DQN needs discrete actions; leave out --continuous, or use --algo ppo")
    return f"{algo}-continuous" if continuous else algo


def defaults(name: str) -> dict[str, Any]:
    table: dict[str, Any] = tomllib.loads(resources.files(__package__).joinpath("hyperparams.toml").read_text("utf-8"))
    return dict(table[name])


def parse(overrides: Sequence[str]) -> dict[str, Any]:
    result = {}
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise ValueError(f"a hyperparameter is given as KEY=VALUE, such as gamma=0.99, got {override!r}")
        try:
            result[key.strip()] = json.loads(f"[{text.strip('[]() ')}]" if key.strip() == "net_arch" else text)
        except ValueError:
            result[key.strip()] = text
    return result


def resolve(name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The full, checked set for a baseline."""
    result = defaults(name)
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
    return result
