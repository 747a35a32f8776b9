"""``tests/data/format-N`` holds what version N of each format looks like on a user's disk. Never regenerate one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, TD3

from etc_gym import Problem, estimate, evaluate
from support import DATA

STORED = DATA / "format-1"


@pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in DATA.glob("format-*/*/weights.npz")),
    ids=lambda p: f"{p.parent.name}/{p.name}",
)
def test_a_stored_run_keeps_its_score(cli, folder):
    manifest = json.loads((folder / "run.json").read_text())
    recorded = manifest["result"]
    if "jax" in manifest["algo"]:
        pytest.importorskip("optax")  # "jax" would find the folder of tests
    result = cli("etc-agents evaluate --json", folder).json
    if not recorded.get("exact", True):  # the rollouts may part ways on another processor
        assert result["score"] == pytest.approx(recorded["score"], abs=4 * recorded["score_error"])
        return
    assert result["score"] == pytest.approx(recorded["score"], abs=1e-4)
    if "exploitability" in recorded:
        assert result["exploitability"] == pytest.approx(recorded["exploitability"], rel=1e-4)
        return
    assert np.array(result["thresholds"]) == pytest.approx(np.array(recorded["thresholds"]), rel=1e-5)
    model = {"dqn": DQN, "td3": TD3}.get(folder.name, PPO).load(folder / "model.zip", device="cpu")
    assert evaluate(Problem(**manifest["problem"]), model).score == pytest.approx(recorded["score"], abs=1e-4)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_stored_checkpoint_resumes(cli, version):
    shutil.copytree(DATA / f"format-{version}" / "unfinished", "run")
    before, stopped = pd.read_csv("run/curve.csv"), cli("etc-agents evaluate run --json").json
    assert (stopped["finished"], stopped["steps"]) == (False, before.steps.iloc[-1])
    assert cli("etc-agents train --resume run --json").json["steps"] == 2048
    pd.testing.assert_frame_equal(pd.read_csv("run/curve.csv")[: len(before)][before.columns], before)


def test_resuming_under_other_library_versions_warns(cli):
    path = Path(shutil.copytree(STORED / "unfinished", "run"), "run.json")
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps(manifest | {"versions": manifest["versions"] | {"torch": "2.0.0"}}))
    assert "torch was 2.0.0, and is" in cli("etc-agents train --resume run").err


@pytest.mark.parametrize(
    ("version", "flags"),
    [
        (1, "DoubleIntegrator --algos sb3-default-dqn --seeds 0 1"),
        (2, "DoubleIntegrator Battery --algos dqn-mlp --seeds 0"),
        (3, "Battery Tariff --algos ppo-stack --seeds 0"),
        (4, "Slow200 Battery --problems problems.toml --algos dqn-mlp --seeds 0"),
    ],
)
def test_stored_benchmark_results_open_whole(cli, version, flags):
    shutil.copytree(DATA / f"format-{version}" / "benchmark", "results")
    shutil.copy(DATA / "format-4" / "problems.toml", ".")
    runs = json.loads(Path("results/results.json").read_text())["runs"]
    cli("etc-agents report results")
    assert pd.read_csv("results/scores.csv").score.tolist() == pytest.approx([run["score"] for run in runs])
    again = cli(f"etc-agents benchmark --tasks {flags} --n-timesteps 200")
    assert "2 already finished, 0 to run" in again.err


def test_a_stored_channel_file_gives_the_channel_of_the_stored_run():
    manifest = json.loads((DATA / "format-2" / "ppo" / "run.json").read_text())
    assert Problem(channel=DATA / "format-2" / "channel.toml").channel == Problem(**manifest["problem"]).channel


def test_a_stored_hidden_channel_file_gives_the_channel_of_the_stored_run():
    problem = Problem(**json.loads((DATA / "format-3" / "lstm" / "run.json").read_text())["problem"])
    stored = Problem(channel=DATA / "format-3" / "channel.toml").channel
    assert (stored, stored.names, stored.blocked.any()) == (problem.channel, ("signal",), False)
    assert estimate(problem, RecurrentPPO.load(DATA / "format-3" / "lstm" / "model.zip"), rollouts=10).score < 1


def test_a_stored_network_file_gives_the_bound_of_the_stored_run(cli):
    recorded = json.loads((DATA / "format-4" / "shared" / "run.json").read_text())["result"]
    bound = cli("etc-gym solve --json --network", DATA / "format-4" / "network.toml").json["lower_bound"]
    assert bound * (1 + recorded["gap"]) == pytest.approx(recorded["average_cost"], rel=1e-6)


def test_a_later_format_is_refused_by_its_number(refused):
    path = Path(shutil.copytree(STORED / "ppo", "run"), "run.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    assert "format version 99" in refused("etc-agents evaluate run")
