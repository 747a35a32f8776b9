"""The protocol, and the agents that enter it. ``docs/benchmark.md`` states it in words."""

import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NotRequired, TypedDict, final

from etc_agents._training import Hyperparams, hyperparams
from etc_gym._base import validation
from etc_gym._model import SUITES

TASKS = SUITES["paper"]
SEEDS = (0, 1, 2, 3, 4)
BUDGET = 2_500_000
STOCK_BUDGET = 51_200
"""Stable-Baselines3's defaults step a single environment, so this takes them about as long as BUDGET takes ours."""

BASELINES = ("ppo", "ppo-continuous", "dqn")
STOCK = tuple(f"sb3-default-{name}" for name in BASELINES)


@final
class BaselineSettings(TypedDict):
    continuous: bool
    budget: int
    algo: str
    hyperparams: Hyperparams


@final
class FunctionSettings(TypedDict):
    """An agent that is a function of a ``Trial``."""

    continuous: bool
    budget: int
    module: str
    function: str
    source_sha256: NotRequired[str]
    """Only a user's own agent has it."""


AgentSettings = BaselineSettings | FunctionSettings


@dataclass(frozen=True)
class Agent:
    name: str
    settings: AgentSettings
    """All that decides its results, besides the task and the seed. Results are mixed only where these are equal."""
    source: str | None = None
    """The text of a user's module, for workers that do not share the disk."""


def built_in(names: Sequence[str], budget: int | None, overrides: Mapping[str, object]) -> list[Agent]:
    """An override applies to each of our baselines that has such a setting."""
    agents: list[Agent] = []
    known: set[str] = set()
    for name in dict.fromkeys(name.lower() for name in names):
        settings: AgentSettings
        continuous = name.endswith("continuous")
        algo = "dqn" if name.endswith("dqn") else "ppo"
        if name in BASELINES:
            known |= (keys := hyperparams.defaults(name).keys())
            chosen = hyperparams.resolve(name, {key: overrides[key] for key in overrides if key in keys})
            settings = {"continuous": continuous, "budget": budget or BUDGET, "algo": algo, "hyperparams": chosen}
        elif name in STOCK:
            settings = {
                "continuous": continuous,
                "budget": budget or STOCK_BUDGET,
                "module": "etc_agents._benchmark.stock",
                "function": algo,
            }
        else:
            raise validation.unknown("algorithm", name, BASELINES + STOCK)
        agents.append(Agent(name, settings))
    for key in overrides.keys() - known:
        if not known:
            raise ValueError(f"--hyperparams applies only to {', '.join(BASELINES)}, and none of them is chosen")
        raise validation.unknown("hyperparameter", key, sorted(known))
    return agents


def own(reference: str, name: str | None, budget: int | None, continuous: bool) -> Agent:
    """From ``module:function`` or ``path/to/file.py:function``. Importing it here shows a mistake before any job."""
    location, _, function = reference.rpartition(":")
    if not location or not function:
        raise ValueError(f"--agent takes module:function or file.py:function, got {reference!r}")
    path = Path(location).resolve()
    is_file = path.suffix == ".py"
    if is_file and not path.is_file():
        raise ValueError(f"--agent names the file {location!r}, which does not exist")
    module_name, folder = (path.stem, path.parent) if is_file else (location, Path.cwd())
    sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot import {location!r} for --agent: {type(error).__name__}: {error}") from None
    if is_file and Path(getattr(module, "__file__", None) or "").resolve() != path:
        raise ValueError(f"{location!r} has the name of another module, {module_name}; rename the file")
    if not callable(getattr(module, function, None)) or module.__file__ is None:
        raise ValueError(f"{location!r} has no function {function!r}; it must take a Trial and return a policy")
    source = importlib.util.decode_source(Path(module.__file__).read_bytes())
    settings: FunctionSettings = {
        "continuous": continuous,
        "budget": budget or BUDGET,
        "module": module_name,
        "function": function,
        "source_sha256": hashlib.sha256(source.encode()).hexdigest(),
    }
    return Agent(name or f"{module_name}:{function}", settings, source)
