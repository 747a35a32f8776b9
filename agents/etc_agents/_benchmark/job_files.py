"""A folder's file for each finished job: writing one, finding them all, and refusing those that are stale."""

import hashlib
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NotRequired, TypedDict, cast

from etc_agents._benchmark import sources
from etc_agents._benchmark.jobs import Job, JobName, RunRecord
from etc_agents._benchmark.protocol import Agent, AgentSettings, suite_of
from etc_agents._benchmark.results import FORMAT_VERSION, GATHERED, Results, entry_of, migrated
from etc_agents._training import folders
from etc_gym._base import files
from etc_gym._interface import StoredTask, task_files

_APPLE_DOUBLE = b"\0\5\26\7"
"""How the files ``._x.json`` begin, which macOS leaves beside others on a foreign disk."""
_OUR_NAME = re.compile(r"[A-Za-z0-9-]*-[0-9a-f]{8}-[A-Za-z0-9-]+-\d+\.json")
_warn = logging.getLogger("etc_gym").warning

JobKey = tuple[str, str, int]
"""The agent, the task and the seed."""


class StoredJob(TypedDict):
    format_version: int
    settings: AgentSettings
    run: RunRecord
    own_task: NotRequired[StoredTask]


def key(job: JobName) -> JobKey:
    return job["agent"], job["task"], job["seed"]


def log_path(folder: Path, job: Job) -> Path:
    return folder / "logs" / f"{_stem(job.name, job.own_task is not None)}.log"


def save(folder: Path, job: Job, record: RunRecord) -> None:
    stored: StoredJob = {"format_version": FORMAT_VERSION, "settings": job.settings, "run": record}
    if job.own_task is not None:
        stored["own_task"] = job.own_task
    files.write_json(folder / "jobs" / f"{_stem(job.name, job.own_task is not None)}.json", stored)


def _stem(job: JobName, is_own_task: bool) -> str:
    return f"{_safe(job['agent'])}-{_safe(job['task']) if is_own_task else job['task']}-{job['seed']}"


def _safe(name: str) -> str:
    """A name may hold any character, so a file takes a safe part of it, and a digest to tell names apart."""
    part = re.sub(r"[^A-Za-z0-9]+", "-", name)[:40].strip("-")
    return f"{part}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}"


def finished(folder: Path) -> dict[JobKey, StoredJob]:
    """Every job in the folder. A file counts by what it holds, whatever its name, and a job counts once."""
    found: dict[JobKey, StoredJob] = {}
    # The files that we named come first, so that they win over copies such as "x (1).json".
    for path in sorted(folder.glob("jobs/*.json"), key=lambda path: (not _OUR_NAME.fullmatch(path.name), path)):
        job = _read(path)
        if job is not None and found.setdefault(key(job["run"]), job) != job:
            _warn("%s is left out, since another file holds a different result of the same job. Delete one.", path)
    return found


def _read(path: Path) -> StoredJob | None:
    with path.open("rb") as file:
        if file.read(len(_APPLE_DOUBLE)) == _APPLE_DOUBLE:
            return None
    try:
        data = folders.read_versioned(path, FORMAT_VERSION)
        if not {"settings", "run"} <= data.keys():
            raise ValueError(f"{path} does not hold a job's result")
    except ValueError as error:
        if _OUR_NAME.fullmatch(path.name):
            raise ValueError(f"{error}; to run that job again, delete the file") from None
        _warn("%s. It is left out.", error)
        return None
    return cast(StoredJob, data | {"run": migrated(data["run"])})


def check_problems(folder: Path, jobs: list[StoredJob], tasks: Mapping[str, StoredTask | None]) -> None:
    """Raises if a job was run on another problem under one of these names. ``None`` stands for a built-in task."""
    for job in jobs:
        name = job["run"]["task"]
        if name in tasks and (changes := _problem_changes(job.get("own_task"), tasks[name])):
            raise ValueError(
                f"{folder} holds results on another problem named {name!r} (it differs in {', '.join(changes)}); "
                "rename the task, or use another --out"
            )


def _problem_changes(stored: StoredTask | None, wanted: StoredTask | None) -> list[str]:
    """A task's parameters only label it, so they may change."""
    if stored == wanted:
        return []
    if stored is None or wanted is None:
        return ["that only one is built in"]

    def flat(task: StoredTask) -> dict[str, object]:
        rebuilt = task_files.store(task_files.restore(task))  # another release may spell the same problem otherwise
        return rebuilt["problem"] | {"reward": task["reward"], "episode_steps": task["episode_steps"]}

    old, new = flat(stored), flat(wanted)
    return [name for name in old | new if old.get(name) != new.get(name)]


def check_agent(folder: Path, jobs: list[StoredJob], agent: Agent) -> None:
    """Raises if a job under this agent's name was run with other settings or other code."""
    jobs = [job for job in jobs if job["run"]["agent"] == agent.name]
    for job in jobs:
        wanted = agent.settings.get(suite_of(job["run"]["task"], job.get("own_task")), job["settings"])
        changes = _setting_changes(job["settings"], wanted)
        if agent.code and (modules := sources.changed(job["run"].get("modules", {}), agent.code)):
            changes.append(f"the agent's code has changed in {', '.join(modules)}")
        if changes:
            raise ValueError(
                f"{folder} holds results of {agent.name!r} under other settings ({'; '.join(changes)}); "
                "use another --out"
            )
    if agent.code and len(agent.code["modules"]) > 1 and any("modules" not in job["run"] for job in jobs):
        _warn(
            "%s has results of %r from a release that did not record the modules which an agent imports. If you have "
            "changed one of them since, use another --out.",
            *(folder, agent.name),
        )


def _setting_changes(stored: AgentSettings, wanted: AgentSettings) -> list[str]:
    def flat(settings: AgentSettings) -> dict[str, object]:
        own = {f"the setting {name}": value for name, value in settings.get("hyperparams", {}).items()}
        return {**settings, **own, "hyperparams": None}

    old, new = flat(stored), flat(wanted)
    return [
        "the agent's code has changed"
        if name == "source_sha256"
        else f"{name} was {old.get(name, 'unset')}, and is {new.get(name, 'unset')}"
        for name in old | new
        if (name in old, old.get(name)) != (name in new, new.get(name))
    ]


def gather(
    folder: Path, tasks: Mapping[str, StoredTask | None], agents: list[Agent], seeds: list[int], command: str
) -> Results:
    """These agents' results on these tasks and seeds, then those of any other agent in the folder on these tasks."""
    entries = {agent.name: entry_of(agent.settings, seeds) for agent in agents}
    named = set(entries)
    jobs = [job for job in finished(folder).values() if job["run"]["task"] in tasks]
    for name in dict.fromkeys(job["run"]["agent"] for job in jobs):
        if name not in named:
            own = [job for job in jobs if job["run"]["agent"] == name]
            settings = {suite_of(job["run"]["task"], job.get("own_task")): job["settings"] for job in own}
            entries[name] = entry_of(settings, sorted({job["run"]["seed"] for job in own}))
    earlier = Results.load(folder).commands if len(entries) > len(named) and (folder / GATHERED).exists() else []
    runs = [job["run"] for job in jobs if job["run"]["seed"] in entries[job["run"]["agent"]]["seeds"]]
    if others := sorted({job["run"]["seed"] for job in jobs if job["run"]["agent"] in named} - set(seeds)):
        _warn(
            "%s also holds the seeds %s, which these results leave out. Name them too, to have them counted.",
            *(folder, ", ".join(map(str, others))),
        )
    names = list(tasks)
    runs.sort(key=lambda run: (run["seed"], list(entries).index(run["agent"]), names.index(run["task"])))
    own_tasks = {name: task for name, task in tasks.items() if task is not None}
    return Results(names, entries, list(dict.fromkeys([*earlier, command])), runs, own_tasks=own_tasks)
