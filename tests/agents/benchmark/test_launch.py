"""Which jobs share a process, and that sharing one, or a compilation cache, changes no result."""

import io
import os
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest

from etc_agents._benchmark import Job, launch, protocol

STAND_IN = f"""
import json, os, sys
for line in sys.stdin:
    job = json.loads(line)
    if job["seed"] == 13:
        os._exit(3)
    if job["seed"] == 14:
        print("Beware.")
    if job["seed"] == 16:
        sys.stdin.read()
    outcome = {{"process": os.getpid()}} | ({{"error": "It failed."}} if job["seed"] == 15 else {{}})
    print("\\n" + {launch.MARK!r} + json.dumps(outcome), flush=True)
"""
"""A worker that answers with its process's number. Seeds 13 to 16 crash, warn, fail and hang."""


@pytest.fixture
def stand_in(monkeypatch):
    start = subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda _, **more: start([sys.executable, "-c", STAND_IN], **more))


def job_of(algo, seed, task="DoubleIntegrator"):
    (agent,) = protocol.built_in([algo], 256, {}, ["paper"], pooled=[])
    return Job(agent.name, task, seed, agent.settings["paper"])


def outcomes(jobs, folder):
    finished = launch.locally(jobs, 1, lambda job: folder / f"{job.seed}.log")
    by_name = {str(job.name): outcome for job, outcome in finished}
    return [by_name[str(job.name)] for job in jobs]


def processes(jobs, folder):
    """For each job, the index of the first job that ran in its process, or ``None`` where it gave no answer."""
    numbers = [outcome.get("process") for outcome in outcomes(jobs, folder)]
    assert not any(psutil.pid_exists(number) for number in numbers if number)
    return [number and numbers.index(number) for number in numbers]


@pytest.mark.usefixtures("stand_in")
def test_only_the_seeds_of_a_compiled_baseline_on_one_task_share_a_process(tmp_path):
    own = Job("mine", "DoubleIntegrator", 0, {"module": "mine", "function": "train"})
    first = [job_of("jax-ppo-mlp", 0), job_of("jax-ppo-mlp", 0, "Tracker"), job_of("ppo", 0), own]
    assert processes([*first, *(replace(job, seed=1) for job in first)], tmp_path) == [0, 1, 2, 3, 0, 1, 6, 7]


@pytest.mark.usefixtures("stand_in")
def test_a_crash_costs_one_job_and_no_job_follows_a_warning_or_a_failure(tmp_path):
    jobs = [job_of("jax-ppo-mlp", seed) for seed in (0, 13, 1, 14, 2, 15, 3)]
    assert processes(jobs, tmp_path) == [0, None, 2, 2, 4, 4, 6]
    assert [seed for seed in (1, 14, 2) if "Beware" in (tmp_path / f"{seed}.log").read_text()] == [14]


@pytest.mark.usefixtures("stand_in")
def test_a_process_runs_only_so_many_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "_MOST_JOBS", 2)
    assert processes([job_of("jax-ppo-mlp", seed) for seed in range(3)], tmp_path) == [0, 0, 2]


@pytest.mark.usefixtures("stand_in")
def test_a_job_that_is_cancelled_leaves_its_worker_fit_for_the_next():
    worker = launch.Worker()
    assert "no result" in worker.run(job_of("jax-ppo-mlp", 16), io.StringIO(), lambda: True)["error"]
    assert "process" in worker.run(job_of("jax-ppo-mlp", 0), io.StringIO(), lambda: False)
    worker.close()


@pytest.mark.slow
def test_a_result_is_the_same_after_another_job_and_from_a_sound_or_damaged_cache(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("JAX_") and "CACHE" in name]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def last(*seeds):
        record = outcomes([job_of("jax-ppo-mlp", seed) for seed in seeds], tmp_path)[-1]
        assert record.pop("cpu_seconds") >= 0
        return record

    after_another = last(0, 1)
    entries = list(tmp_path.glob("etc-gym/jax-*/*-cache"))
    assert entries
    assert last(1) == after_another
    assert not (tmp_path / "1.log").read_text().strip()
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert last(1) == after_another
    assert "Error reading" in (tmp_path / "1.log").read_text()
