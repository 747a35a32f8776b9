"""What a job runs and what it records: the user's modules as they were, its own seed, and any warnings."""

import io
import json
import shutil
import sys
from pathlib import Path

import psutil
import pytest

from etc_agents import benchmark
from etc_agents._benchmark import Job, launch, protocol
from etc_agents.trial import simulation_seed
from etc_gym import Recurrent, estimate
from support import task

MODULES = {
    "modular.py": """
import importlib
from study_parts import eager

def train(trial):
    from study_parts.deeper import lazy
    chosen = importlib.import_module(f"study_parts.{trial.hyperparams['part']}")
    computed = importlib.import_module(trial.hyperparams["other"]).VALUE if "other" in trial.hyperparams else 0
    return [eager.VALUE + lazy.VALUE + chosen.VALUE + computed]

def continuous(trial):
    return [trial.make_env().action_space.high[0]]

def remembering(trial):
    import logging, numpy as np, etc_gym

    def act(observations, state):
        logging.getLogger("etc_gym").warning("Beware of %d%%.", 5)
        return np.full(len(observations), 19), None

    return etc_gym.Recurrent(act)
""",
    "study_parts/__init__.py": "",
    "study_parts/eager.py": "VALUE = 1",
    "study_parts/deeper/lazy.py": "from ..base import VALUE",
    "study_parts/base.py": "VALUE = 2",
    "study_parts/chosen.py": "VALUE = 4",
    "study_parts/unused.py": "VALUE = 8",
    "computed.py": "VALUE = 0.5",
}


@pytest.fixture(autouse=True)
def modules(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, source in MODULES.items():
        Path("code", name).parent.mkdir(parents=True, exist_ok=True)
        Path("code", name).write_text(source)
    yield
    for name in [name for name in sys.modules if name.startswith(("modular", "study_parts"))]:
        del sys.modules[name]


def job_of(function, **hyperparams):
    agent = protocol.own(f"code/modular.py:{function}", "mine", 100, False, hyperparams)
    return Job(agent.name, "DoubleIntegrator", 0, agent.settings["paper"], agent.code)


def outcome(job):
    return launch.run_job(job, io.StringIO(), lambda: False)


def run(function="train", **hyperparams):
    options = {"tasks": ["DoubleIntegrator"], "seeds": [0], "name": "mine", "hyperparams": hyperparams}
    return benchmark.run(f"code/modular.py:{function}", **options)["mine"]


def test_a_change_to_any_imported_module_is_noticed_and_to_no_other(caplog):
    settings = {"part": "chosen", "other": "computed"}
    first = run(**settings)
    for name in ("study_parts.eager", "study_parts.base", "study_parts.chosen", "computed"):
        path = Path("code", *name.split(".")).with_suffix(".py")
        source = path.read_text()
        path.write_text("VALUE = 3")
        with pytest.raises(ValueError, match=rf"code has changed in {name}\)"):
            run(**settings)
        path.write_text(source)
    Path("code/study_parts/unused.py").write_text("VALUE = 3")
    assert run(**settings).values == first.values

    # An earlier release knew only the digest of the agent's file.
    (path,) = Path("results/jobs").iterdir()
    stored = json.loads(path.read_text())
    assert stored["run"]["thresholds"][0] == 7.5
    del stored["run"]["modules"]
    path.write_text(json.dumps(stored))
    assert run(**settings).values == first.values
    assert "did not record the modules" in caplog.text


def test_a_job_carries_the_modules_as_they_were_and_needs_no_disk():
    job = job_of("train", part="chosen")
    Path("code/study_parts/base.py").write_text("VALUE = 3")
    assert outcome(job)["thresholds"][0] == 7
    shutil.rmtree("code")
    assert outcome(job)["thresholds"][0] == 7


def test_a_module_that_could_not_be_foreseen_may_not_change_meanwhile():
    job = job_of("train", part="chosen", other="computed")
    job.code["taken"] = Path("code/computed.py").stat().st_mtime - 1
    assert "computed.py has changed since the benchmark began" in outcome(job)["error"]


def test_a_continuous_agent_is_told_the_flag_even_if_other_processes_cannot_be_read(monkeypatch):
    errors = iter([OSError, SystemError])

    class Unreadable:
        pid = -1

        def environ(self):
            raise next(errors)

    monkeypatch.setattr(psutil, "process_iter", lambda: [Unreadable(), Unreadable()])
    assert "pass --continuous" in outcome(job_of("continuous"))["error"]


@pytest.mark.slow
def test_an_estimate_has_a_seed_of_its_own_and_keeps_its_warnings(caplog):
    scores = run("remembering")
    policy = Recurrent(lambda observations, state: ([19] * len(observations), None))
    seed = simulation_seed("DoubleIntegrator", 0, "mine")
    assert scores.values[0, 0] == pytest.approx(estimate(task("DoubleIntegrator"), policy, seed=seed).score)
    assert json.loads(Path("results/results.json").read_text())["runs"][0]["warnings"] == ["Beware of 5%."]
    assert "mine, DoubleIntegrator, seed 0: Beware of 5%." in caplog.text
    seeds = {simulation_seed(name, run_seed, agent) for name in "AB" for run_seed in (0, 1) for agent in ("", "a")}
    assert len(seeds) == 8
