"""From what a user asks for to its results: check it, run the jobs that the folder lacks, and gather them."""

import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from etc_agents._benchmark import launch, protocol, results
from etc_agents._benchmark.jobs import Failure, Job
from etc_agents._training import LEAST_STEPS, MAX_SEED, MOST_STEPS, folders, version_changes
from etc_gym._base import Keywords, validation
from etc_gym._console import progress, shell
from etc_gym._interface import find_task, text

_MOST_SEEDS = 1_000
_MOST_WORKERS = 1_024
_MOST_SETTINGS = 10**5
"""Characters, as JSON."""


@dataclass(frozen=True)
class Request:
    """The flags of ``etc-agents benchmark``."""

    agent: str | Callable[..., object] | None
    suite: str | None
    tasks: Sequence[str]
    algos: Sequence[str]
    seeds: Iterable[int]
    n_timesteps: int | None
    hyperparams: Mapping[str, object]
    name: str | None
    continuous: bool
    workers: int | None
    scheduler: str | None
    out: Path

    def run(
        self, command: str, then: Callable[[results.Results], None] = lambda _: None
    ) -> tuple[results.Results, list[str]]:
        """The folder's results, and the agents asked for. ``then`` gets the first, even where a failed job raises."""
        tasks, seeds = self._tasks(), self._seeds()
        agents = self._agents(list(dict.fromkeys(map(protocol.suite_of, tasks))))
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        workers = cores if self.workers is None else validation.whole_number("workers", self.workers, 1, _MOST_WORKERS)
        jobs = [
            Job(agent.name, task, seed, agent.settings[protocol.suite_of(task)], agent.code)
            for seed in seeds
            for agent in agents
            for task in tasks
            if protocol.suite_of(task) in agent.settings
        ]
        with folders.locked(self.out):
            finished = results.finished_jobs(self.out, agents)
            waiting = [job for job in jobs if results.job_path(self.out, job.name) not in finished]
            if waiting and (changes := version_changes(job["run"]["versions"] for job in finished.values())):
                shell.caution(f"{self.out} has results from other library versions ({changes}).")
            failures = self._perform(waiting, len(jobs), workers)
            gathered = replace(results.gather(self.out, tasks, agents, seeds, command), failures=failures)
            gathered.save(self.out)
            then(gathered)
        if failures:
            raise ValueError(
                f"{len(failures)} of {len(jobs)} jobs failed, with their logs in {self.out / 'logs'}; "
                "the same command runs them again"
            )
        return gathered, [agent.name for agent in agents]

    def _tasks(self) -> list[str]:
        among = protocol.suite_tasks(self.suite or ("all" if _split(self.tasks) else protocol.DEFAULT_SUITE))
        names = {find_task(name, among)[0] for name in _split(self.tasks) or among}
        return [task for task in among if task in names]

    def _seeds(self) -> list[int]:
        given = self.seeds if isinstance(self.seeds, Iterable) else ()
        seeds = {
            validation.whole_number("a seed", each, 0, MAX_SEED)
            for each, _ in zip(given, range(2 * _MOST_SEEDS), strict=False)
        }
        if not 0 < len(seeds) <= _MOST_SEEDS:
            raise ValueError(f"--seeds takes from 1 to {_MOST_SEEDS:,} seeds themselves, as in --seeds 0 1 2")
        return sorted(seeds)

    def _agents(self, suites: list[str]) -> list[protocol.Agent]:
        budget, given = self.n_timesteps, _plain(self.hyperparams)
        if budget is not None:
            budget = validation.whole_number("n_timesteps", budget, LEAST_STEPS, MOST_STEPS)
        if self.agent is None and (self.name is not None or self.continuous):
            raise ValueError("--name and --continuous describe --agent; for continuous PPO use --algos ppo-continuous")
        if self.name is not None and not (self.name.strip() and self.name.isprintable()):
            raise ValueError(f"--name must be one line of visible text, got {self.name!r}")
        agents = protocol.built_in(_split(self.algos) or (() if self.agent else None), budget, given, suites)
        if self.agent is not None:
            with contextlib.redirect_stdout(sys.stderr):  # in case the module prints as it loads
                own = protocol.own(self.agent, self.name, budget, self.continuous, given)
            if own.name in [agent.name for agent in agents]:
                raise ValueError(f"the name {own.name!r} is that of a chosen baseline; give another --name")
            agents.insert(0, own)
        protocol.check_known(given, agents)
        return agents

    def _perform(self, jobs: list[Job], total: int, workers: int) -> list[Failure]:
        """Saves each result as it arrives, and returns the failures."""
        failures: list[Failure] = []
        done = total - len(jobs)
        shell.warn(f"{total} jobs: {done} already finished, {len(jobs)} to run.")
        if not jobs:
            return failures
        log_path = partial(results.log_path, self.out)
        shell.warn(f"What each job prints goes to {self.out / 'logs'}.")
        if self.scheduler:
            outcomes = launch.on_dask(jobs, self.scheduler, log_path, shell.warn)
        else:
            outcomes = launch.locally(jobs, workers, log_path)
        try:
            with contextlib.closing(outcomes), progress.bar(total, done, lines=total) as update:
                for count, (job, outcome) in enumerate(outcomes, done + 1):
                    label, score = f"{job.agent}, {job.task}, seed {job.seed}", text.score(None)
                    if "error" in outcome:
                        failures.append(outcome)
                        shell.warn(f"Failed: {label}: {outcome['error']}")
                    else:
                        results.save_job(self.out, job, outcome)
                        score = text.score(outcome["score"], outcome["score_error"])
                    update(count, f"{label}: {score}")
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Finished jobs are kept; the same command runs the rest.") from None
        return failures


def _split(names: Sequence[str]) -> list[str]:
    return [part for name in ([names] if isinstance(names, str) else names) for part in name.split(",") if part]


def _plain(given: Mapping[str, object]) -> Keywords:
    """As a job and a folder will hold them, so that they compare equal when they are read back."""

    def other(value: object) -> object:
        if not hasattr(value, "tolist"):
            raise TypeError(f"got a {type(value).__name__}")
        return value.tolist()

    try:
        dumped = json.dumps(dict(given), allow_nan=False, default=other)
    except (TypeError, ValueError) as error:
        raise ValueError(f"hyperparams are stored as JSON, so they must be plain, finite data: {error}") from None
    if len(dumped) > _MOST_SETTINGS:
        raise ValueError(f"hyperparams take {len(dumped):,} characters as JSON, and the limit is {_MOST_SETTINGS:,}")
    return dict(json.loads(dumped))
