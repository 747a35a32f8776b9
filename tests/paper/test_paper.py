"""The paper's claims, on the files that ``etc-gym reproduce`` writes."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from etc_gym import Problem, _cli, mdp, solve
from support import REFERENCE


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    _cli.main(["reproduce", "--out", str(folder)])
    return folder


def rows_by_kappa(path):
    """A figure's rows for each price. The three prices of the paper's table must be among them."""
    groups = dict(list(pd.read_csv(path).groupby("kappa")))
    assert {5, 20, 35} <= groups.keys()
    return groups.values()


def test_each_picture_is_drawn_beside_its_data(folder):
    pictures = sorted(folder.glob("*.png"))
    assert len(pictures) == 7
    for picture in pictures:
        assert picture.with_suffix(".csv").exists()
        with Image.open(picture) as image:
            assert np.asarray(image).std() > 10


def test_the_table_differs_from_the_printed_one_as_documented(folder):
    table = pd.read_csv(folder / "table.csv")
    assert [row["kappa"] for row in REFERENCE["paper_table_as_printed"]] == [5, 20, 35]
    for printed in REFERENCE["paper_table_as_printed"]:
        values = table[table.kappa == printed["kappa"]].printed.tolist()
        assert [values[0], *values[2:]] == [printed["J"], printed["H"], *printed["thresholds"][:6]]
    assert table[table.quantity == "J*, with it"].difference.tolist() == pytest.approx([-4e-5, 13e-4, 21e-4], rel=0.07)
    differing = table[table.quantity.str.startswith("threshold") & (table.difference != 0)]
    assert differing[["kappa", "quantity", "computed"]].to_numpy().tolist() == [[35, "threshold at age 5", 0.6]]


def test_the_rate_falls_with_kappa(folder):
    curve = pd.read_csv(folder / "figure1_rate.csv")
    assert len(curve) >= 3
    assert (np.diff(curve.kappa) > 0).all()
    assert (np.diff(curve.rate) < 0).all()


def test_the_simulated_cost_converges_to_lambda(folder):
    for rows in rows_by_kappa(folder / "figure2_convergence.csv"):
        errors = (rows.sample_mean_cost / rows.lambda_hat - 1).abs().to_numpy()
        assert errors[-1] < 0.003 < errors[0]


@pytest.mark.parametrize(
    ("name", "setting", "papers"), [("figure3_max_age", "max_age", 6), ("figure4_spacing", "spacing", 0.1)]
)
def test_the_optimal_cost_settles(folder, name, setting, papers):
    for rows in rows_by_kappa(folder / f"{name}.csv"):
        costs = rows.set_index(setting).discounted_cost.sort_index(ascending=setting == "max_age")
        assert (np.diff(costs) < 1e-6 * costs.min()).all()
        assert costs[papers] < 1.0005 * costs.min() < costs.iloc[0]


def test_the_optimum_beats_all_six_fixed_thresholds(folder):
    for rows in rows_by_kappa(folder / "figure5_fixed.csv"):
        costs = rows.set_index("policy")
        assert len(costs) == 7
        assert costs.discounted_cost.idxmin() == costs.sample_mean_cost.idxmin() == "optimal"


@pytest.mark.parametrize("kappa", [5, 20, 35])
def test_proposition_1_one_threshold_for_each_age(kappa):
    problem = Problem(kappa=kappa)
    actions = mdp.value_iteration(problem).actions
    assert len(set(actions[0])) == 1
    path = [actions[0, 0]]
    for row in actions[1:-1]:
        path.append(row[path[-1]])
    assert problem.lattice[path] == pytest.approx(solve(problem).thresholds)


def test_the_scaled_discounted_cost_tends_to_the_optimal_average_cost():
    average = solve(Problem(discount=1)).average_cost
    for step in (1e-2, 1e-4, 1e-6, 1e-8):
        discount = 1 - step
        assert step < average - (1 - discount) * solve(Problem(discount=discount)).discounted_cost < 5 * step
