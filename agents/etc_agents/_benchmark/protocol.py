"""The protocol, and the agents that enter it. ``docs/benchmark.md`` states it in words."""

import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NotRequired, TypedDict, final

from etc_agents._training import Hyperparams, hyperparams
from etc_gym._base import Keywords, validation
from etc_gym._tasks import SUITES

DEFAULT_SUITE = "paper"
TASKS = {name: tuple(suite.tasks) for name, suite in SUITES.items()}
TASKS["all"] = tuple(task for suite in SUITES.values() for task in suite.tasks)
"""By the name that ``--suite`` takes."""
SEEDS = (0, 1, 2, 3, 4)
BUDGET = 2_500_000
STOCK_BUDGET = 51_200
"""Stable-Baselines3's defaults step a single environment, so this takes them about as long as BUDGET takes ours."""

BASELINES = hyperparams.BASELINES
_OF_MEMORY = (hyperparams.LSTM, hyperparams.STACK, "ppo-continuous-mlp", hyperparams.CONTROL)
DEFAULTS = {"paper": BASELINES, "channel": BASELINES, "memory": _OF_MEMORY}
TRAINED = hyperparams.ALGORITHMS
OPEN_LOOP = "open-loop"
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
    hyperparams: NotRequired[dict[str, object]]


AgentSettings = BaselineSettings | FunctionSettings


class Code(TypedDict):
    """A user's module."""

    source: str
    """Its text, for workers that do not share the disk."""
    file: str
    folder: str
    """Where it and its own imports are found, on workers that do."""


@dataclass(frozen=True)
class Agent:
    name: str
    settings: dict[str, AgentSettings]
    """By suite, all that decides its results besides the task and the seed. Results mix only where these are equal."""
    code: Code | None = None


def suite_of(task: str) -> str:
    return next(suite for suite in SUITES if task in TASKS[suite])


def suite_tasks(suite: str) -> tuple[str, ...]:
    if suite.lower() not in TASKS:
        raise validation.unknown("suite", suite, TASKS)
    return TASKS[suite.lower()]


def built_in(
    names: Sequence[str] | None, budget: int | None, overrides: Mapping[str, object], suites: Collection[str] = SUITES
) -> list[Agent]:
    """With ``None``, each suite's own baselines. An override applies to each that has such a setting."""
    where: dict[str, list[str]] = {}
    for suite in suites:
        for name in DEFAULTS[suite] if names is None else dict.fromkeys(map(str.lower, names)):
            where.setdefault(name, []).extend([suite] if name != hyperparams.CONTROL or suite == "memory" else [])
    if where.get(hyperparams.CONTROL) == []:
        raise ValueError(f"{hyperparams.CONTROL} shows the belief about a hidden channel; use --suite memory")
    return [Agent(name, {suite: _settings(name, suite, budget, overrides) for suite in where[name]}) for name in where]


def check_known(overrides: Mapping[str, object], agents: Sequence[Agent]) -> None:
    known = {key for agent in agents for each in agent.settings.values() for key in each.get("hyperparams", {})}
    for key in overrides.keys() - known:
        if not known:
            raise ValueError(f"--hyperparams applies to --agent and to {', '.join(TRAINED)}, and none is chosen")
        raise validation.unknown("hyperparameter", key, sorted(known))


def _settings(name: str, suite: str, budget: int | None, overrides: Mapping[str, object]) -> AgentSettings:
    if name in TRAINED:
        (algo, continuous), keys = hyperparams.split_name(name), hyperparams.defaults(name, suite)
        hyperparams.libraries(algo)
        chosen = hyperparams.resolve(name, {key: overrides[key] for key in overrides if key in keys}, suite)
        return {"continuous": continuous, "budget": budget or BUDGET, "algo": algo, "hyperparams": chosen}
    if name == OPEN_LOOP:
        return {
            "continuous": False,
            "budget": budget or BUDGET,
            "module": f"{__package__}.open_loop",
            "function": "search",
        }
    if name in STOCK:
        algo, continuous = hyperparams.split_name(name.removeprefix("sb3-default-"))
        return {
            "continuous": continuous,
            "budget": budget or STOCK_BUDGET,
            "module": f"{__package__}.stock",
            "function": algo,
        }
    raise validation.unknown("algorithm", name, (*TRAINED, OPEN_LOOP, *STOCK))


def own(
    reference: str | Callable[..., object], name: str | None, budget: int | None, continuous: bool, given: Keywords
) -> Agent:
    """From a function, ``module:function`` or ``path/to/file.py:function``."""
    file, module_name, function, folder = _imported(reference) if isinstance(reference, str) else _located(reference)
    source = importlib.util.decode_source(Path(file).read_bytes())
    settings: FunctionSettings = {
        "continuous": continuous,
        "budget": budget or BUDGET,
        "module": module_name,
        "function": function,
        "source_sha256": hashlib.sha256(source.encode()).hexdigest(),
    }
    if given:
        settings["hyperparams"] = given
    code: Code = {"source": source, "file": file, "folder": str(folder)}
    return Agent(name or f"{module_name}:{function}", dict.fromkeys(SUITES, settings), code)


def _located(function: Callable[..., object]) -> tuple[str, str, str, Path]:
    home, name = getattr(function, "__globals__", {}), getattr(function, "__name__", "")
    if home.get(name) is not function or not Path(home.get("__file__") or "").is_file():
        raise ValueError(
            "each job imports the agent anew, so it must be a function at the top level of a file; give it its "
            "settings through hyperparams, not through a closure or a partial"
        )
    path = Path(home["__file__"]).resolve()
    module = path.stem if home["__name__"] in ("__main__", "<run_path>") else home["__name__"]
    return str(path), module, name, path.parents[module.count(".") + (path.stem == "__init__")]


def _imported(reference: str) -> tuple[str, str, str, Path]:
    """Importing it here shows a mistake before any job."""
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
    return module.__file__, module_name, function, folder
