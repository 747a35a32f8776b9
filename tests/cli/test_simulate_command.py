import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.structural import UnobservedComponents

from etc_gym import Sensor
from support import DATA, ROOT

NILE = "etc-gym simulate --plant nile.toml --measurements nile.csv --kappa 5000 --max-age 20"


@pytest.fixture
def flows(cli):
    for name in ("nile.toml", "nile.csv"):
        shutil.copy(ROOT / "examples" / name, name)
    return nile.load().data.volume.to_numpy()


def test_the_nile_is_filtered_as_statsmodels_filters_it(cli, flows):
    report, table = cli(f"{NILE} --json").json, pd.read_csv("simulation.csv")
    model = UnobservedComponents(flows, "local level")
    model.initialize_known([1100], [[100_000 + 1469.1]])
    assert table.local_estimate_1.to_numpy() == pytest.approx(model.filter([15099, 1469.1]).filtered_state[0])
    assert table.estimate_1.tolist() == table.local_estimate_1.where(table.sent == 1).ffill().fillna(1100).tolist()
    assert table.time.tolist() == list(range(1871, 1971))
    assert report["observed_rate"] == table.sent.mean() == pytest.approx(report["rate"], abs=0.06)
    assert report["warnings"] == []
    assert Path("simulation.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ("Q=14.691\nR=150.99\nx0=1100\nP0=1e5", "variance is"),
        ("Q=1\nR=30000\nx0=1100\nP0=1e5", "correlated in time"),
        ("Q=1469.1\nR=15099", "give x0 and P0"),
    ],
)
def test_it_warns_when_the_innovations_do_not_fit(cli, flows, plant, message):
    Path("nile.toml").write_text(f"A=1\nC=1\n{plant}")
    assert message in cli(NILE).err


def test_a_simulation_shows_the_predicted_rate_for_any_schedule(cli):
    report = cli("etc-gym simulate --steps 4000 --thresholds 2 6 5 --out out/run.csv --json").json
    table = pd.read_csv("out/run.csv")
    assert report["observed_rate"] == pytest.approx(report["rate"], abs=0.02)
    assert np.mean(table.error_1**2 + table.error_2**2) == pytest.approx(report["mean_squared_error"], rel=0.1)
    assert ((table.statistic > table.threshold) == table.sent).all()


def test_the_measurements_are_never_overwritten(refused, flows):
    before = Path("nile.csv").read_bytes()
    assert "would overwrite" in refused(f"{NILE} --out nile.csv")
    assert Path("nile.csv").read_bytes() == before


def test_a_formula_in_the_time_column_stays_text(cli, flows):
    Path("nile.csv").write_text("time,flow\n=1+1,1100\n-2,1000\n")
    cli(NILE)
    assert pd.read_csv("simulation.csv").time.tolist() == ["'=1+1", "-2"]


def test_it_says_what_it_read_and_how_many_samples_were_missing(cli):
    flags = ("--plant", DATA / "inputs/level.toml", "--measurements", DATA / "inputs/missing.csv")
    output, report = cli("etc-gym simulate", *flags).out, cli("etc-gym simulate --json", *flags).json
    for line in (
        "Read 8 rows, from row 2 to 9, and skipped 1 (row 1). Separator: comma. Decimal mark: point.",
        "time: column 1 ('time'): 0.0, 0.1, 0.2",
        "output 1: column 2 ('level'): 512, 509, 515",
        "Missing: 2 measurement(s) in whole",
    ):
        assert line in output
    assert (report["steps"], report["missing"], report["read"]["rows_skipped"]) == (8, 2, [1])
    assert report["read"]["outputs"] == [{"column": 2, "name": "level", "first_values": [512, 509, 515]}]
    assert pd.read_csv("simulation.csv").local_estimate_1[2:5].nunique() == 1


def test_a_rows_input_acts_until_the_next_row(cli, refused):
    Path("tank.toml").write_text("A=1\nB=2\nC=1\nQ=0.01\nR=1\nx0=10\nTs=1")
    Path("log.csv").write_text("t,valve,level\n0,1,10\n2,0,12\n4,-3,12\n6,0,6\n")
    command = "etc-gym simulate --plant tank.toml --measurements log.csv"
    assert "period is 2, but the plant's dt is 1" in cli(f"{command} --inputs valve").err
    assert pd.read_csv("simulation.csv").estimate_1.tolist() == [10, 12, 12, 6]
    assert "inputs: taken as 0" in cli(f"{command} --columns level").out
    assert "B has 1 input(s), but --inputs names 2" in refused(f"{command} --inputs t valve")
    Path("log.csv").write_text("t,valve,level\n0,1,10\n2,,12\n")
    assert "row 3, column 2 ('valve') has no value" in refused(f"{command} --inputs valve")


def test_a_long_run_shows_its_progress_and_a_vast_one_is_refused(cli, refused):
    assert "50,000/50,000  filtering" in cli("etc-gym simulate --plant unstable-scalar --steps 50000").err
    assert len(pd.read_csv("simulation.csv")) == 50_000
    assert "from 1 to 10,000,000" in refused("etc-gym simulate --steps 100000000")


def test_firmware_that_has_only_the_json_sends_when_the_sensor_does(cli):
    plant = {
        "time": "continuous",
        "dt": 0.2,
        "A": [[0, 1], [0, -0.3]],
        "B": [0, 1],
        "C": [[1, 0], [1, 1]],
        "Q": [0, 1],
        "R": 0.1,
        "x0": [1, 0],
    }
    Path("plant.json").write_text(json.dumps(plant))
    report = cli("etc-gym solve --plant plant.json --kappa 1 --json").json
    A, B, C, x, gain, whitener = (np.array(report["filter"][key]) for key in ("A", "B", "C", "x0", "gain", "whitener"))
    sensor, age, total, sends = Sensor(plant, [*report["thresholds"], 0]), 0, 0.0, []
    for *y, u in np.random.default_rng(0).normal(scale=0.3, size=(500, 3)):
        x = A @ x + B @ [u]
        surprise = y - C @ x
        x, total = x + gain @ surprise, total + np.sum((whitener @ surprise) ** 2)
        sends.append(age == report["max_age"] or total > report["thresholds"][age])
        age, total = (0, 0.0) if sends[-1] else (age + 1, total)
        assert sends[-1] == (sensor.step(y, u=u) is not None)
    assert 0.1 < np.mean(sends) < 0.9
