import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from etc_gym import Channel, Problem, solve
from support import CHANNEL_REFERENCE, ROOT, STABLE

REFERENCE = CHANNEL_REFERENCE["problems"]
NILE = ("--plant", ROOT / "examples/nile.toml", "--measurements", ROOT / "examples/nile.csv")


def test_solve_shows_the_thresholds_by_state_and_what_watching_saves(cli):
    result, reference = cli("etc-gym solve --env Battery --json").json, REFERENCE["Battery"]
    assert np.shape(result["thresholds"]) == (8, 11)
    assert result["saving_over_fixed"] == pytest.approx(1 - reference["optimal_cost"] / reference["best_fixed"]["cost"])
    output = cli("etc-gym solve --env Battery --plot policy.png").out
    assert "30.643% over the best fixed" in output
    (row,) = [line.split() for line in output.splitlines() if line.startswith("10 ")]
    assert list(map(float, row[3:])) == [ages[10] for ages in result["thresholds"]]
    assert imread("policy.png").std() > 0


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--loss 0.3", "DoubleIntegrator, lossy(0.3), discount 0.999"),
        ("--channel link.json", "DoubleIntegrator, lossy(0.3), discount 0.999"),
        ("--weight [1,0]", "DoubleIntegrator, no channel, weight [1, 0], discount 0.999"),
    ],
)
def test_the_flags_give_the_reference_problems(cli, flags, name):
    Path("link.json").write_text('{"kind": "lossy", "loss": 0.3}')
    result = cli(f"etc-gym solve {flags} --plot picture.png --json").json
    assert result["discounted_cost"] == pytest.approx(REFERENCE[name]["optimal_cost"], rel=1e-8)


def test_loss_adds_to_a_tasks_channel(cli):
    result = cli("etc-gym solve --env Battery --loss 0.1 --json").json
    assert Problem(channel=result["channel"]).channel == Channel.battery(10, 0.4) * Channel.lossy(0.1)


def test_a_rate_budget_works_with_loss_and_a_weight(cli):
    result = cli("etc-gym solve --loss 0.2 --weight 2 --max-rate 0.25 --auto-lattice --json").json
    assert 0.24 < result["rate"] <= 0.25
    settings = {key: result[key] for key in ("kappa", "max_age", "spacing", "max_threshold", "channel", "weight")}
    assert solve(Problem(**settings)).rate == pytest.approx(result["rate"])


@pytest.mark.parametrize("flags", ["--env Fading", "--env Battery --thresholds 8 6 4", "--loss 0.3 --weight [1,0]"])
def test_a_simulation_on_a_channel_is_as_predicted(cli, flags):
    result = cli(f"etc-gym simulate {flags} --steps 6000 --json").json
    table = pd.read_csv("simulation.csv")
    assert result["observed_rate"] == table.sent.mean() == pytest.approx(result["rate"], abs=0.03)
    assert result["deliveries"] / result["transmissions"] == pytest.approx(0.7 if "loss" in flags else 1, abs=0.03)
    assert ((table.error_1 / table.deviation_1) ** 2).mean() == pytest.approx(1, abs=0.12)


def test_measurements_take_loss_and_no_other_channel(cli, refused):
    cli("etc-gym simulate --kappa 5000 --loss 0.3", *NILE)
    table = pd.read_csv("simulation.csv")
    lost = table.sent > table.delivered
    assert lost.any()
    assert table.sent[lost.shift(fill_value=False)].all()
    Path("link.json").write_text(json.dumps(Channel.battery(3, 0.5).to_dict()))
    assert "--measurements takes only independent losses" in refused("etc-gym simulate --channel link.json", *NILE)


def test_what_has_no_exact_figures_on_a_channel_is_refused(refused):
    Path("stable.json").write_text(json.dumps(STABLE))
    assert "no channel" in refused("etc-gym solve --plant stable.json --loss 0.1 --free-thresholds")
    assert "may not rise" in refused("etc-gym simulate --loss 0.1 --thresholds 1 2")
