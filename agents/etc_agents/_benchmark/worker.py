"""One job, in a process of its own: a line of JSON comes in on standard input, and a marked line goes out."""

import ast
import importlib
import importlib.abc
import importlib.util
import json
import os
import random
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import cast

import numpy as np

from etc_agents._benchmark.jobs import Job, Outcome, RunRecord
from etc_agents._benchmark.launch import MARK, TOKEN, end_all
from etc_agents._benchmark.protocol import BaselineSettings, Code, FunctionSettings
from etc_agents._training import NO_CRITIC, CriticFigures, Observer, Recipe, algorithms, build, critics, curve, versions
from etc_agents.trial import Trial, check_accounted, ledger
from etc_gym._interface import FINAL_ROLLOUTS, Policy, text

_TOKEN = os.environ.get(TOKEN, "")
_FRAMEWORKS = ("flax", "jax", "jaxlib", "optax", "sb3_contrib", "stable_baselines3", "tensorflow", "torch")


def perform(job: Job) -> RunRecord:
    settings = job.settings
    own = {} if "algo" in settings else settings.get("hyperparams", {})
    trial = Trial(job.task, job.seed, settings["budget"], settings["continuous"], own)
    started = time.process_time()
    returned, critic = _baseline(trial, settings) if "algo" in settings else (_own_agent(trial, settings, job), None)
    seconds = time.process_time() - started
    check_accounted(trial)

    task = ledger(trial).task
    policy, env = _with_env(returned)
    figures = task.score(policy, env, FINAL_ROLLOUTS)
    thresholds = task.thresholds(policy, env, brief=True) if figures["exact"] else np.zeros(0)
    reports = ledger(trial).reports | {trial.steps: figures}
    return {
        **job.name,
        **figures,
        **(critic() if critic else NO_CRITIC),
        "steps": trial.steps,
        "cpu_seconds": round(seconds, 1),
        "thresholds": text.as_list(np.minimum(thresholds, 1e300), digits=6),
        "curve": curve.from_points(
            {"steps": steps, "score": report["score"], "score_error": report["score_error"]}
            for steps, report in sorted(reports.items())
        ),
        "versions": versions(_libraries(job)),
    }


def _libraries(job: Job) -> set[str]:
    """The frameworks that this process has loaded, and whatever else the agent's own module imports."""
    if "algo" in job.settings:
        return set(algorithms.find(job.settings["algo"]).library.distributions)
    names = set(_FRAMEWORKS)
    for node in ast.walk(ast.parse(job.code["source"] if job.code else "")):
        if isinstance(node, ast.Import):
            names |= {each.name.partition(".")[0] for each in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.add(node.module.partition(".")[0])
    homes = metadata.packages_distributions()
    return {each.lower().replace("_", "-") for name in names & sys.modules.keys() for each in homes.get(name, ())}


def _with_env(returned: Policy | tuple[Policy, object]) -> tuple[Policy, object]:
    """A pair of numbers is a schedule."""
    is_pair = isinstance(returned, tuple) and len(returned) == 2 and not hasattr(type(returned[1]), "__float__")
    return cast(tuple[Policy, object], returned if is_pair else (returned, None))


def _baseline(trial: Trial, settings: BaselineSettings) -> tuple[Policy, Callable[[], CriticFigures]]:
    """The same run as ``train.py`` makes with this task, seed and budget."""

    def report() -> None:
        trial.spend(learner.steps - trial.steps)
        trial.report(learner.policy())

    algorithm = algorithms.find(settings["algo"], settings["continuous"])
    recipe = Recipe(ledger(trial).task, algorithm, settings["hyperparams"], trial.seed, trial.budget)
    learner = build(recipe)
    learner.train(Observer(report))
    return learner.policy(), partial(critics.figures, learner, recipe)


def _own_agent(trial: Trial, settings: FunctionSettings, job: Job) -> Policy:
    sys.meta_path.insert(0, _TorchSeeder(trial.seed))
    _seed(trial.seed)  # for what the module draws as it loads
    function: Callable[[Trial], Policy] = getattr(_module(settings["module"], job.code), settings["function"])
    _seed(trial.seed)
    return function(trial)


def _seed(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002 - for agents that use the global generator
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


class _TorchSeeder(importlib.abc.MetaPathFinder):
    """Seeds torch as soon as it is imported. Importing it for every agent would cost each job some seconds."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "torch" else None
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_seed(module: ModuleType) -> None:
                execute(module)
                module.manual_seed(self._seed)

            spec.loader.exec_module = execute_and_seed  # type: ignore[method-assign]
        return spec


def _module(name: str, code: Code | None) -> ModuleType:
    """The agent's module as it was when the benchmark began, whether or not this machine has the file."""
    if code is None:
        return importlib.import_module(name)
    sys.path.insert(0, code["folder"])
    spec = importlib.util.spec_from_file_location(name, code["file"])
    module = sys.modules[name] = importlib.util.module_from_spec(spec) if spec else ModuleType(name)
    exec(compile(code["source"], code["file"], "exec"), vars(module))
    return module


def _exit_with_parent() -> None:
    """Standard input closes when the parent dies, however it dies."""
    while os.read(0, 1):
        pass
    end_all(os.getpid(), _TOKEN)
    os._exit(1)


def main() -> None:
    job = Job(**json.loads(sys.stdin.readline()))
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        outcome: Outcome = perform(job)
    except Exception as error:
        traceback.print_exc()
        outcome = {**job.name, "error": f"{type(error).__name__}: {error}", "log": traceback.format_exc()}
    print(f"\n{MARK}{json.dumps(outcome)}", file=sys.__stdout__, flush=True)


if __name__ == "__main__":
    main()
