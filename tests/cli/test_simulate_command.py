import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.structural import UnobservedComponents

from support import ROOT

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
