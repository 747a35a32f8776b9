from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from etc_agents._benchmark import PUBLISHED, Results
from etc_agents._report import against_picture, page, pictures
from etc_gym._interface import Task

SENSORS = {"Bursty": 2, "Fading": 16, "Battery": 16, "DutyCycle": 64, "Solar": 1024}


@pytest.fixture(scope="module")
def published():
    return Results.load(PUBLISHED)


def mine(published, tasks, seeds=5, steps=2_500_000, shift=0.0):
    """The plain PPO's published runs as a user's own, cut off at so many steps, with ``shift`` added to each score."""
    part = published.on(tasks)
    runs = []
    for run in part.of("ppo-continuous-mlp"):
        count = np.searchsorted(run["curve"]["steps"], steps, side="right")
        curve = {key: values[:count] for key, values in run["curve"].items()}
        curve["score"] = [score + shift for score in curve["score"]]
        if run["seed"] < seeds:
            runs.append(run | {"agent": "Mine", "curve": curve, "score": curve["score"][-1]})
    settings = {"budget": steps, "continuous": True, "source_sha256": ""}
    return Results(tasks, {"Mine": {"settings": settings, "seeds": list(range(seeds))}}, [], runs)


def drawn(results):
    return pictures.Pictures(results, "own", list(results.agents))


@pytest.fixture
def numbered(monkeypatch):
    """Give the tasks in SENSORS that number, and every task two reference scores."""
    plain = Results.task

    def task(self, name):
        return replace(plain(self, name), parameters={"$n$ / m": SENSORS[name]} if name in SENSORS else {})

    monkeypatch.setattr(Results, "task", task)
    scores = property(lambda self: {"first": len(self.name) / 10, "second": -0.1})
    monkeypatch.setattr(Task, "reference_scores", scores)


def test_the_score_against_a_number_pools_equal_numbers_and_skips_tasks_without_one(published, numbered):
    results = mine(published, ["FieldSensor", *reversed(SENSORS)])
    figures = drawn(results).by_task_figures
    assert list(figures) == ["tasks", "thresholds", "against-n-m"]
    (panel,) = figures["against-n-m"](pictures.COLUMN).axes
    lines = {line.get_label(): line for line in panel.lines}
    at_2 = sorted(run["score"] for run in results.runs if run["task"] == "Bursty")
    at_16 = sorted(run["score"] for run in results.runs if run["task"] in ("Fading", "Battery"))
    assert list(lines["Mine"].get_xdata()) == [2, 16, 64, 1024]
    assert lines["Mine"].get_ydata()[:2] == pytest.approx([np.mean(at_2[1:-1]), np.mean(at_16[2:-2])])
    assert lines["first"].get_ydata() == pytest.approx([0.6, 0.65, 0.9, 0.5])
    assert lines["first"].get_color() != lines["second"].get_color()
    assert panel.get_xscale() == "log"
    assert panel.get_xlabel() == r"\$n\$ / m (pooled: 2 tasks at 16)"


def test_a_missing_job_leaves_a_gap_in_the_line(published, numbered):
    results = mine(published, list(SENSORS))
    results.runs.remove(results.of("Mine", "Fading")[0])
    line = drawn(results).against("$n$ / m", pictures.COLUMN).axes[0].lines[0]
    assert np.isnan(line.get_ydata()).tolist() == [False, True, False, False]


def test_names_of_numbers_become_distinct_file_names():
    stems = against_picture.file_stems(["k", "K", "../k", "τ", "k"])
    assert stems == {"k": "k", "K-2": "K", "k-3": "../k", "number": "τ"}


@pytest.mark.parametrize("seeds", [1, 5])
def test_a_figure_claims_an_interval_only_if_it_has_one(published, numbered, seeds):
    made = drawn(mine(published, ["Fading", "Battery"], seeds))
    for draw in (made.curves, made.profile, made.intervals, made.by_task_figures["against-n-m"]):
        (panel,) = draw(pictures.COLUMN).axes
        assert ("interval" in panel.get_xlabel() + panel.get_ylabel()) == (seeds == 5)
        assert seeds == 5 or not panel.collections


@pytest.mark.parametrize("shift", [0, -1.1, -1.3, -5, -1e6])
def test_the_axes_fit_the_users_runs_and_keep_most_of_their_height_above_0(published, shift):
    own = mine(published, ["Fading"], steps=500_000, shift=shift)
    baseline = replace(published, runs=published.of("ppo"))
    (panel,) = drawn(own.beside(baseline, "published")).curves(pictures.COLUMN).axes
    end = panel.lines[0].get_xydata()[-1]
    (x, y), (_, zero) = (panel.transData - panel.transAxes).transform([end, (0, 0)])
    assert 0.9 < x < 1
    assert 0 < y < 1
    assert 0 < zero < 0.27


@pytest.mark.parametrize("tasks", [["Fading"], ["Fading", "Battery", "Solar"]])
def test_the_label_stays_beside_the_panels_and_the_legend_within_the_column(published, tasks):
    with matplotlib.rc_context(pictures.COLUMN.settings):
        figure = drawn(mine(published, tasks).beside(published, "published")).curves_by_task(pictures.COLUMN)
        figure.draw_without_rendering()
    (label,) = [panel.yaxis.label.get_window_extent() for panel in figure.axes if panel.get_ylabel()]
    legend = figure.legends[0].get_window_extent()
    assert legend.y1 < label.y0 < label.y1 < figure.bbox.y1
    assert 0 < legend.x0 < legend.x1 < figure.bbox.x1


def test_flags_choose_the_published_rows(published, cli, refused, monkeypatch):
    monkeypatch.setattr(page, "write", lambda results, folder: [])
    mine(published, ["Fading"]).save(Path("mine"))

    def rows(flags):
        return {name.removesuffix(" (published)") for name in cli(f"etc-agents report {flags} --json").json["agents"]}

    assert rows("mine") == {"Mine", "ppo", "ppo-continuous", "dqn"}
    assert rows("mine --published") == {"Mine", *published.on(["Fading"]).agents}
    assert rows("mine --published-rows td3-mlp dqn") == {"Mine", "td3-mlp", "dqn"}
    assert rows("mine --published-rows none") == {"Mine"}
    assert rows("--published-rows dqn") == {"dqn"}
    assert "'dqm'" in refused("etc-agents report mine --published-rows dqm")
    assert "by itself" in refused("etc-agents report mine --published-rows none dqn")
    assert "nothing to report" in refused("etc-agents report --published-rows none")
    assert "no task of the suite own" in refused("etc-agents report mine --suite own")
