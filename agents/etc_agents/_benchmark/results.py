"""Benchmark results on disk: a file for each finished job, and one file that gathers them all."""

import hashlib
import json
import logging
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, TypedDict, cast

import numpy as np

from etc_agents._benchmark.jobs import Failure, Job, JobName, RunRecord
from etc_agents._benchmark.protocol import Agent, AgentSettings, suite_of
from etc_agents._training import NO_CRITIC, curve, folders
from etc_gym._base import Floats, files
from etc_gym._interface import EXACT, SUITES, Task, named_task

FORMAT_VERSION = 4
GATHERED = "results.json"
PUBLISHED = Path(__file__).with_name("published.json")
_JOB_FILE = re.compile(r"[A-Za-z0-9-]*-[0-9a-f]{8}-[A-Za-z]+-\d+\.json")
"""Not the ``._x.json`` that macOS leaves, nor a copy such as ``x (1).json``, which would count a run twice."""


class Entry(TypedDict):
    """An agent's settings on the first suite that the results cover. A key ``SUITE_settings`` holds any others."""

    settings: AgentSettings
    seeds: list[int]


class StoredJob(TypedDict):
    format_version: int
    settings: AgentSettings
    run: RunRecord


@dataclass(frozen=True)
class Results:
    tasks: list[str]
    agents: dict[str, Entry]
    commands: list[str]
    runs: list[RunRecord] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    @classmethod
    def load(cls, path: Path) -> Self:
        path = path / GATHERED if path.is_dir() else path
        data = folders.read_versioned(path, FORMAT_VERSION)
        if missing := cls.__dataclass_fields__.keys() - data.keys():
            raise ValueError(f"{path} does not hold benchmark results: it has no {', '.join(sorted(missing))}")
        data["runs"] = [_migrated(run) for run in data["runs"]]
        return cls(**{name: data[name] for name in cls.__dataclass_fields__})

    def save(self, folder: Path) -> None:
        """One run a line, which keeps the file small and its differences readable."""
        head = {"format_version": FORMAT_VERSION} | {key: value for key, value in vars(self).items() if key != "runs"}
        runs = ",\n".join(json.dumps(run, separators=(",", ":")) for run in self.runs)
        files.write_text(folder / GATHERED, f'{json.dumps(head, indent=1)[:-2]},\n "runs": [\n{runs}\n]}}\n')

    @property
    def own_agents(self) -> list[str]:
        return [name for name, entry in self.agents.items() if "source_sha256" in entry["settings"]]

    def task(self, name: str) -> Task:
        """The task with this name."""
        return named_task(name)

    def of(self, agent: str, task: str | None = None) -> list[RunRecord]:
        return [run for run in self.runs if run["agent"] == agent and task in (None, run["task"])]

    def scores(self, agent: str, key: Literal["score", "score_error"] = "score") -> Floats:
        """Seeds × tasks, with NaN where a job has no result."""
        found = {(run["seed"], run["task"]): run[key] for run in self.of(agent)}
        return np.array(
            [[found.get((seed, task), np.nan) for task in self.tasks] for seed in self.agents[agent]["seeds"]]
        )

    def by_suite(self) -> dict[str, "Results"]:
        suites = dict.fromkeys(map(suite_of, self.tasks))
        return {suite: self.on([task for task in self.tasks if suite_of(task) == suite]) for suite in suites}

    def of_its_suites(self, agent: str) -> "Results":
        suites = {suite_of(each["task"]) for each in (*self.runs, *self.failures) if each["agent"] == agent}
        return self.on([task for task in self.tasks if suite_of(task) in suites])

    def on(self, tasks: list[str]) -> "Results":
        """The part on these tasks, with the agents that were run on any of them. The user's own come first."""
        runs = [run for run in self.runs if run["task"] in tasks]
        failures = [each for each in self.failures if each["task"] in tasks]
        agents = {}
        for name, entry in sorted(self.agents.items(), key=lambda item: item[0] not in self.own_agents):
            if suites := {suite_of(each["task"]) for each in (*runs, *failures) if each["agent"] == name}:
                agents[name] = _entry({suite: _settings(entry, suite) for suite in suites}, entry["seeds"])
        return Results(tasks, agents, self.commands, runs, failures)

    def beside(self, other: "Results", label: str) -> "Results":
        """These results with another set's, on these tasks. The other's agents are renamed, never merged."""
        other, names = other.on(self.tasks), {}
        for name in other.agents:
            names[name] = f"{name} ({label})"
            while names[name] in self.agents:
                names[name] += "'"
        return Results(
            self.tasks,
            self.agents | {names[name]: entry for name, entry in other.agents.items()},
            self.commands + [f"{command}  # {label}" for command in other.commands],
            self.runs + [run | {"agent": names[run["agent"]]} for run in other.runs],
            self.failures,
        )


def _migrated(run: Any) -> RunRecord:
    """A stored run of any format version, in today's form."""
    if "exact" not in run:  # before version 3 every score was exact, and no critic was measured
        run = {**run, **EXACT, **NO_CRITIC}
    if isinstance(run["curve"], list):  # before version 4 a curve was pairs of steps and score, with errors beside
        errors = run.pop("curve_errors", None) or [0.0] * len(run["curve"])
        run["curve"] = curve.from_points(
            {"steps": steps, "score": score, "score_error": error}
            for (steps, score), error in zip(run["curve"], errors, strict=True)
        )
    return cast(RunRecord, run)


def _entry(settings: dict[str, AgentSettings], seeds: list[int]) -> Entry:
    first = next(settings[suite] for suite in SUITES if suite in settings)
    others = {f"{suite}_settings": settings[suite] for suite in SUITES if settings.get(suite, first) != first}
    return cast(Entry, {"settings": first, "seeds": seeds} | others)


def _settings(entry: Entry, suite: str) -> AgentSettings:
    return cast(AgentSettings, entry.get(f"{suite}_settings", entry["settings"]))


def job_path(folder: Path, job: JobName) -> Path:
    """A name may hold any character, so the file takes a safe part of it, and a digest to tell names apart."""
    name = job["agent"]
    safe, digest = re.sub(r"[^A-Za-z0-9]+", "-", name)[:40].strip("-"), hashlib.sha256(ascii(name).encode()).hexdigest()
    return folder / "jobs" / f"{safe}-{digest[:8]}-{job['task']}-{job['seed']}.json"


def log_path(folder: Path, job: Job) -> Path:
    return folder / "logs" / job_path(folder, job.name).with_suffix(".log").name


def save_job(folder: Path, job: Job, record: RunRecord) -> None:
    stored: StoredJob = {"format_version": FORMAT_VERSION, "settings": job.settings, "run": record}
    files.write_json(job_path(folder, job.name), stored)


def gather(folder: Path, tasks: list[str], agents: list[Agent], seeds: list[int], command: str) -> Results:
    """These agents' results on these tasks and seeds, then those of any other agent in the folder on these tasks."""
    entries = {agent.name: _entry(agent.settings, seeds) for agent in agents}
    named = set(entries)
    jobs = [job for job in finished_jobs(folder, agents).values() if job["run"]["task"] in tasks]
    for name in dict.fromkeys(job["run"]["agent"] for job in jobs):
        if name not in named:
            own = [job for job in jobs if job["run"]["agent"] == name]
            settings = {suite_of(job["run"]["task"]): job["settings"] for job in own}
            entries[name] = _entry(settings, sorted({job["run"]["seed"] for job in own}))
    earlier = Results.load(folder).commands if len(entries) > len(named) and (folder / GATHERED).exists() else []
    runs = [job["run"] for job in jobs if job["run"]["seed"] in entries[job["run"]["agent"]]["seeds"]]
    if others := sorted({job["run"]["seed"] for job in jobs if job["run"]["agent"] in named} - set(seeds)):
        logging.getLogger("etc_gym").warning(
            "%s also holds the seeds %s, which these results leave out. Name them too, to have them counted.",
            *(folder, ", ".join(map(str, others))),
        )
    runs.sort(key=lambda run: (run["seed"], list(entries).index(run["agent"]), tasks.index(run["task"])))
    return Results(tasks, entries, list(dict.fromkeys([*earlier, command])), runs)


def finished_jobs(folder: Path, agents: list[Agent]) -> dict[Path, StoredJob]:
    """Raises if any job is under one of these agents' names with other settings."""
    settings, found = {agent.name: agent.settings for agent in agents}, {}
    for path in sorted(folder.glob("jobs/*.json")):
        if not _JOB_FILE.fullmatch(path.name):
            continue
        try:
            data = cast(StoredJob, folders.read_versioned(path, FORMAT_VERSION))
        except ValueError as error:
            raise ValueError(f"{error}; to run that job again, delete the file") from None
        data["run"], name = _migrated(data["run"]), data["run"]["agent"]
        wanted = settings.get(name, {}).get(suite_of(data["run"]["task"]), data["settings"])
        if wanted != data["settings"]:
            raise ValueError(
                f"{folder} holds results of {name!r} under other settings "
                f"({'; '.join(_differences(data['settings'], wanted))}); use another --out"
            )
        found[path] = data
    return found


def _differences(stored: AgentSettings, wanted: AgentSettings) -> list[str]:
    def flat(settings: AgentSettings) -> dict[str, object]:
        own = {f"the setting {key}": value for key, value in settings.get("hyperparams", {}).items()}
        return {**settings, **own, "hyperparams": None}

    old, new = flat(stored), flat(wanted)
    return [
        "the agent's code has changed" if key == "source_sha256" else f"{key} was {old.get(key)}, and is {new.get(key)}"
        for key in old | new
        if old.get(key) != new.get(key)
    ]
