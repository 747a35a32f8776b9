import os
import re
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from etc_gym import evaluate
from support import ROOT, python

EXAMPLES = ROOT / "examples"


def figures(name, output):
    return [float(value) for value in re.findall(rf"{name} (-?[\d.]+\d)", output)]


@pytest.mark.slow
def test_q_learning_beats_the_best_fixed_threshold_alone_and_under_the_protocol(cli, tmp_path):
    (alone,) = figures("score", python(EXAMPLES / "q_learning.py", cwd=tmp_path).stdout)
    cli("etc-agents benchmark --tasks DoubleIntegrator --seeds 0 --agent", f"{EXAMPLES / 'q_learning.py'}:train")
    assert 0.3 < alone == pytest.approx(pd.read_csv("results/scores.csv").score[0], abs=1e-3)


@pytest.mark.slow
def test_the_stock_agent_is_scored(tmp_path):
    output = python(EXAMPLES / "stock_sb3.py", 2048, cwd=tmp_path).stdout
    assert figures("score", output)[0] < 1
    assert figures("gap", output)[0] > 0


def test_ones_own_plant_simulates_as_predicted(tmp_path):
    output = python(EXAMPLES / "own_plant.py", cwd=tmp_path).stdout
    for name in ("rate", "error"):
        exact, simulated = figures(name, output)
        assert simulated == pytest.approx(exact, rel=0.05)


@pytest.mark.slow
def test_the_overestimation_example_measures_both_critics(tmp_path):
    output = python(EXAMPLES / "overestimation.py", 2000, 1, cwd=tmp_path).stdout
    # Both start near 0, far above a true value of about −80, and are still on their way down.
    assert [0 < bias < 100 for bias in figures("bias", output)] == [True, True]
    assert (tmp_path / "overestimation.png").exists()


@pytest.mark.slow
def test_selfish_learners_become_less_exploitable_and_stay_above_the_bound(tmp_path):
    output = python(EXAMPLES / "selfish_learners.py", 1_000_000, cwd=tmp_path).stdout
    first, last, equilibrium = figures("exploitability", output)
    assert first > 10 * last > 10 * equilibrium
    assert min(figures("cost", output)) > figures("lower bound", output)[0]
    assert (tmp_path / "selfish_learners.png").exists()


def test_the_exact_gradient_is_the_slope_of_the_exact_cost_and_samples_approach_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["", "10000"])
    names = runpy.run_path(EXAMPLES / "gradient_angle.py")
    direction = np.random.default_rng(0).normal(size=names["logits"].shape)

    def cost(step):
        chances = softmax(names["logits"] + step * direction, axis=1)
        return evaluate(names["problem"], lambda o: chances[o[:, 0].astype(int)]).average_cost

    assert (cost(-1e-4) - cost(1e-4)) / 2e-4 == pytest.approx(names["exact"] @ direction.ravel(), rel=1e-5)
    assert (np.diff(names["angles"], axis=0) < 0).all()


@pytest.mark.slow
def test_a_minari_data_set_gives_an_estimate_near_the_exact_value(tmp_path):
    environment = os.environ | {"MINARI_DATASETS_PATH": str(tmp_path / "data"), "JAX_PLATFORMS": "cpu"}
    output = python(EXAMPLES / "offline_data.py", 10, cwd=tmp_path, env=environment).stdout
    assert figures("estimate", output) == pytest.approx(figures("exact", output), rel=0.03)
    assert 0.5 < figures("normalised score", output)[0] < 1.2
    # The task's reward threshold is nine tenths of the way from a fixed threshold's return to this one.
    assert figures("ref_max_score", output)[0] == pytest.approx(-6303.26, abs=15)


def test_the_cost_of_control_rises_by_the_predicted_weighted_error(tmp_path):
    output = python(EXAMPLES / "lqr_weight.py", 20_000, cwd=tmp_path).stdout
    assert figures("simulated", output) == pytest.approx(figures("predicted", output), rel=0.08)


@pytest.mark.slow
def test_the_lstms_state_holds_more_of_the_belief_than_the_observation_does(tmp_path):
    output = python(EXAMPLES / "belief_probe.py", 40_000, cwd=tmp_path).stdout
    assert figures("probe", output)[-1] < 0.8 * figures("observation", output)[-1]
    assert (tmp_path / "belief_probe.png").exists()


@pytest.mark.slow
def test_one_agent_beats_fixed_thresholds_on_members_of_a_family_that_it_never_saw(tmp_path):
    output = python(EXAMPLES / "jax_family.py", 2_000_000, cwd=tmp_path).stdout
    assert 0.3 < figures("unseen", output)[0] < 1
    assert (tmp_path / "jax_family.png").exists()


@pytest.mark.slow
def test_a_sweep_tunes_on_other_seeds_and_ends_on_the_published_ones(cli, tmp_path):
    output = python(EXAMPLES / "optuna_sweep.py", 2, cwd=tmp_path).stdout
    assert "0 to run" in python(EXAMPLES / "optuna_sweep.py", 2, cwd=tmp_path).stderr
    report = cli("etc-agents report sweep/final --json").json
    assert 0.5 < report["agents"]["ES"]["iqm"] == pytest.approx(figures("final", output)[0], abs=1e-3)
    assert set(pd.read_csv("sweep/final/scores.csv").seed) == {0, 1, 2, 3, 4}
    assert {path.stem[-3:] for path in tmp_path.glob("sweep/[01]/jobs/*.json")} == {"100", "101"}
