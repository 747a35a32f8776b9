import re

import pandas as pd
import pytest

from support import ROOT, python

EXAMPLES = ROOT / "examples"


def figures(name, output):
    return [float(value) for value in re.findall(rf"{name} (-?[\d.]+\d)", output)]


def test_q_learning_beats_the_best_fixed_threshold_alone_and_under_the_protocol(cli, tmp_path):
    (alone,) = figures("score", python(EXAMPLES / "q_learning.py", cwd=tmp_path).stdout)
    cli("etc-agents benchmark --tasks DoubleIntegrator --seeds 0 --agent", f"{EXAMPLES / 'q_learning.py'}:train")
    assert 0.3 < alone == pytest.approx(pd.read_csv("results/scores.csv").score[0], abs=1e-3)


def test_the_stock_agent_is_scored(tmp_path):
    output = python(EXAMPLES / "stock_sb3.py", 2048, cwd=tmp_path).stdout
    assert figures("score", output)[0] < 1
    assert figures("gap", output)[0] > 0


def test_ones_own_plant_simulates_as_predicted(tmp_path):
    output = python(EXAMPLES / "own_plant.py", cwd=tmp_path).stdout
    for name in ("rate", "error"):
        exact, simulated = figures(name, output)
        assert simulated == pytest.approx(exact, rel=0.05)
