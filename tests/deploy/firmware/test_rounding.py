"""A header in float is right on large numbers, or the user is told. The plant is simulated in double precision."""

import json
from pathlib import Path

import numpy as np
import pytest

from etc_gym import Plant, Problem, load_plant
from etc_gym._deploy.firmware import Header, designs, operating_point, paper_code
from support import DATA
from support_firmware import mean_and_error, simulate

TWO_ROOMS = load_plant(DATA / "inputs" / "two_rooms.toml")
COLD_STORE = load_plant(DATA / "inputs" / "cold_store.toml")
LATTICE = {"discount": 1, "max_age": 40, "max_threshold": 50, "spacing": 0.5}


def write_header(plant, kappa, real="float", **point):
    """The optimal schedule's header. This leaves out the command's advice and comparison, which take seconds."""
    problem = Problem(plant, kappa=kappa, **LATTICE)
    code = paper_code(problem, next(designs(problem)))
    header = Header(problem, code, operating_point(plant, **point), real, "etc")
    Path("etc_policy.h").write_text(header.text({}))
    return header


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def without_x0(plant):
    return Plant(plant.A, plant.C, plant.Q, plant.R, B=plant.B)


@pytest.mark.parametrize(
    ("plant", "kappa", "inputs", "flags"),
    [
        pytest.param(TWO_ROOMS, 0.005, [101325], (), id="large states"),
        pytest.param(TWO_ROOMS, 0.005, [101325], ("-ffast-math",), id="large states, fast maths"),
        pytest.param(COLD_STORE, 0.05, [293.15], (), id="slow modes"),
        pytest.param(Plant(1, 1, 1e-6, 1, x0=30_000), 0.01, [], (), id="large output, small gain"),
        pytest.param(Plant(0.99, 1, 1e-4, 1e-2, x0=5, B=0.01 / 2e6), 0.005, [1e7], (), id="large input"),
    ],
)
def test_float_costs_what_double_does_on_large_numbers(plant, kappa, inputs, flags):
    header = write_header(plant, kappa)
    assert header.warnings == []
    single = simulate(plant, 200_000, inputs=inputs, flags=flags)
    assert single.in_range.all()
    write_header(plant, kappa, "double")
    double = simulate(plant, 200_000, inputs=inputs)
    assert single.squared_error.mean() == pytest.approx(double.squared_error.mean(), rel=0.02)
    assert single.sent.mean() == pytest.approx(double.sent.mean(), rel=0.02)
    error, margin = mean_and_error(single.squared_error)
    assert error < header.trigger.mean_squared_error + 4 * margin


def test_with_no_word_of_where_a_driven_plant_runs_the_user_is_warned_and_either_flag_helps(cli):
    plant = without_x0(TWO_ROOMS)
    Path("plant.json").write_text(json.dumps(plant.to_dict()))
    command = "etc-gym export --plant plant.json --kappa 0.005 --max-age 40 --max-threshold 50 --json"
    (warning,) = cli(command).json["warnings"]
    assert "--operating-point" in warning
    assert not simulate(plant, 5_000, start=TWO_ROOMS.x0, inputs=[101325]).in_range[-1]
    for flag in ("--operating-input 101325", "--operating-point [101325,101325]"):
        report = cli(f"{command} {flag}").json
        assert report["warnings"] == []
        assert report["operating_point"] + report["operating_input"] == pytest.approx([101325] * 3)
    run = simulate(plant, 100_000, start=TWO_ROOMS.x0, inputs=[101325])
    assert run.in_range.all()
    error, margin = mean_and_error(run.squared_error)
    assert error == pytest.approx(report["mean_squared_error"], abs=4 * margin)


@pytest.mark.parametrize(
    ("plant", "kappa"), [(TWO_ROOMS, 0.005), pytest.param(COLD_STORE, 0.05, marks=pytest.mark.slow)]
)
def test_the_cost_holds_at_the_edge_of_the_stated_range(plant, kappa):
    """Both plants are at rest wherever their states and their input are all equal."""
    at_zero = {"states": np.zeros(len(plant.A))}
    edge = 0.99 * min(limits.highest.min() for limits in write_header(plant, kappa, **at_zero).ranges)
    moved = Plant(plant.A, plant.C, plant.Q, plant.R, x0=np.full(len(plant.A), edge), B=plant.B)
    runs = {}
    for real in ("float", "double"):
        assert write_header(moved, kappa, real, **at_zero).warnings == []
        runs[real] = simulate(moved, 200_000, inputs=[edge])
    assert runs["float"].in_range.all()
    assert runs["float"].squared_error.mean() == pytest.approx(runs["double"].squared_error.mean(), rel=0.03)
    assert runs["float"].sent.mean() == pytest.approx(runs["double"].sent.mean(), rel=0.03)


@pytest.mark.parametrize(
    ("plant", "kappa", "point", "cause"),
    [
        (load_plant(DATA / "inputs" / "pressure.toml"), 1e-5, {}, "x[0] has the size 101325"),
        (without_x0(TWO_ROOMS), 0.005, {"inputs": "1e7"}, "x[0] has the size 1e+07"),
        (Plant(1, 1, 1, 1e-6, x0=4e6), 1e4, {}, "y[0] has the size"),
        (Plant(0.9, 1, 1, 1, B=[[1, -1]]), 1, {"inputs": "[1e7 1e7]"}, "u[0] has the size"),
        (TWO_ROOMS, 0.005, {"inputs": "0"}, "from its operating point of"),
    ],
)
def test_what_float_cannot_hold_is_warned_of_and_double_mends_it(plant, kappa, point, cause):
    (warning,) = write_header(plant, kappa, **point).warnings
    assert cause in warning
    assert "--precision double" in warning
    assert write_header(plant, kappa, "double", **point).warnings == []


def test_a_start_that_the_plant_cannot_stay_at_is_not_the_operating_point():
    plant = Plant([[1, 0.2], [0, 0.9]], [1, 0], 1, 1, x0=[1000, 50])
    assert operating_point(plant).states == pytest.approx([1000, 0])
