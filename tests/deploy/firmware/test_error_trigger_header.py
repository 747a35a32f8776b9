"""The error trigger's header is held to its stated figures, in a plant that is simulated apart from the package."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

from etc_gym import Channel, Plant
from support_firmware import mean_and_error, simulate

PLANT = Plant([[1, 0.3], [0, 1.02]], [1, 0], [0.1, 1], 0.2, B=[[0], [1]], x0=[3, -1])
FEEDBACK = scipy.signal.place_poles(PLANT.A, PLANT.B, [0.5, 0.6]).gain_matrix
BURSTS = Channel.bursty(0.05, 0.2, 0.02, 0.7)
SLOW = pytest.mark.slow


def export(cli, flags, channel=None, plant=PLANT):
    Path("plant.json").write_text(json.dumps(plant.to_dict()))
    if channel is not None:
        Path("link.json").write_text(json.dumps(channel.to_dict()))
        flags += " --channel link.json"
    return cli(f"etc-gym export --plant plant.json --trigger error --discount 1 --json {flags}").json


@pytest.mark.parametrize(
    ("channel", "flags"),
    [
        pytest.param(None, "--kappa 6", id="perfect"),
        pytest.param(BURSTS, "--kappa 6 --weight [1,0]", id="seen and weighted"),
        pytest.param(Channel.lossy(0.3), "--kappa 30 --max-age 4", id="lossy, with a heartbeat", marks=SLOW),
        pytest.param(BURSTS.showing(), "--kappa 6 --precision double", id="hidden", marks=SLOW),
        pytest.param(Channel.battery(4, 0.3), "--kappa 0", id="blocked", marks=SLOW),
        pytest.param(Channel.fading([0.25, 1, 4], 0.1), "--kappa 6", id="priced", marks=SLOW),
        pytest.param(Channel.fading([0.25, 4], 0.1) * BURSTS.showing(), "--kappa 6", id="partly hidden", marks=SLOW),
        pytest.param(Channel.lossy(0.2), "--max-rate 0.2", id="within a rate", marks=SLOW),
    ],
)
def test_it_costs_what_the_command_says(cli, channel, flags):
    report = export(cli, flags, channel)
    run = simulate(PLANT, 400_000, inputs=[0], feedback=FEEDBACK, channel=channel)
    squared_error = run.errors[:, 0] ** 2 if "--weight" in flags else run.squared_error
    measured = {
        ("average_cost", "cost_error"): squared_error + report["kappa"] * run.price,
        ("mean_squared_error", "mse_error"): squared_error,
        ("rate", "rate_error"): run.sent,
    }
    for (figure, its_error), values in measured.items():
        mean, error = mean_and_error(values)
        assert abs(mean - report[figure]) < 4 * np.hypot(error, report[its_error]) < 0.15 * report[figure]
    assert run.sizes == [report["sensor_ram_bytes"], report["receiver_ram_bytes"]]
    if "--max-rate" in flags:
        assert 0.19 < report["rate"] <= 0.2 + 3 * report["rate_error"]
    if "--max-age" in flags:
        assert np.diff(np.flatnonzero(run.sent)).max() == 5


def test_where_a_packet_is_never_worth_its_price_only_a_request_sends_one(cli):
    plant = Plant(0.5, 1, 1, 1)
    export(cli, "--kappa 1e4", plant=plant)
    run = simulate(plant, 1_000, events={500: ["receiver asks"]})
    assert np.flatnonzero(run.sent).tolist() == [500]
