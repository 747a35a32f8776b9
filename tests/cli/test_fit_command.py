"""``etc-gym fit`` on logs as radios write them. The expected figures came with the files."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

from support import DATA, ROOT

TRACES = DATA / "traces"
PLAIN = {"to_bad": 0.0552, "loss_bad": 0.908, "loss_rate": 0.1583}


@pytest.fixture
def fit(cli):
    return lambda name, *flags: cli("etc-gym fit", TRACES / name, *flags, "--json").json


def advised(message):
    """The first flags that a message tells the user to add."""
    return shlex.split(re.search(r"(?:add|as in) (--.*?)(?:[;,]|\. |\.?$)", message)[1])


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("plain.csv", PLAIN),
        ("ping.txt", PLAIN | {"period": 1}),
        ("attempts_only.csv", {"to_bad": 0.0138}),
        ("three_nodes.csv --column ack --where node=2", {"loss_bad": 0.865}),
        ("alternating.csv", {"to_bad": 1, "to_good": 1, "loss_good": 0.11, "loss_bad": 0.517}),
    ],
)
def test_a_log_gives_its_link_and_no_warning(fit, command, expected):
    report = fit(*command.split())
    assert {key: (report | report["trace"])[key] for key in expected} == pytest.approx(expected, rel=4e-3)
    assert report["warnings"] == []


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("extra_column.csv", "--column ack", {"loss_rate": 1 / 3}),
        ("counter_only.csv", "--counter f_cnt", PLAIN | {"period": 60}),
        ("status_words.csv", "--column Status --delivered Success", PLAIN),
        ("three_nodes.csv", "--column ack --where node=1", {"attempts": 1500}),
    ],
)
def test_following_a_refusal_leads_to_the_link(fit, refused, name, flags, expected):
    added = []
    while len(added) < len(flags.split()):
        added += advised(refused("etc-gym fit", TRACES / name, *added))
    assert added == flags.split()
    report = fit(name, *added)
    assert {key: (report | report["trace"])[key] for key in expected} == pytest.approx(expected, rel=4e-3)


@pytest.mark.parametrize(
    ("command", "warning", "expected"),
    [
        ("blank_for_loss.csv", "95 empty cell(s)", PLAIN),
        ("received_only.csv --column crc_ok", "--counter fcnt", {"loss_rate": (95 + 11) / 600}),
        ("received_only.csv --counter fcnt", "--column crc_ok", {"loss_rate": (95 + 11) / 600}),
        ("ticks.csv --column ack", "--time tick", {"to_bad": 0.0155}),
    ],
)
def test_following_a_warning_leads_to_the_link(fit, command, warning, expected):
    first = fit(*command.split())["warnings"][0]
    assert warning in first
    report = fit(*command.split(), *advised(first))
    assert {key: (report | report["trace"])[key] for key in expected} == pytest.approx(expected, rel=4e-3)
    assert report["warnings"] == []


def test_a_fast_probe_is_converted_to_the_motors_step(cli, fit):
    fit("fast_probe.csv")
    stored = tomllib.loads(Path("channel.toml").read_text())
    assert (stored["format_version"], stored["period"]) == (3, 0.02)
    flags = "--channel channel.toml --loss 0 --kappa 3 --max-age 20 --max-threshold 20 --spacing 0.4 --json"
    report = cli(f"etc-gym solve {flags} --plant", ROOT / "examples" / "motor.toml").json
    assert report["average_cost"] == pytest.approx(1.26, abs=0.01)
    assert "converted from its period of 0.02 s to the plant's 0.2 s" in report["warnings"][0]


def test_a_file_states_the_lowest_version_that_holds_it(cli):
    for flags, version, period in (("", 2, None), ("--period 0.5", 3, 0.5)):
        cli(f"etc-gym fit --loss-rate 0.1 --burst-length 3 {flags}")
        stored = tomllib.loads(Path("channel.toml").read_text())
        assert (stored["format_version"], stored.get("period")) == (version, period)


@pytest.mark.parametrize("every", [2, 400])
def test_attempts_far_apart_give_the_same_link_at_a_finer_step(cli, every):
    link = np.loadtxt(TRACES / "plain.csv", skiprows=1, dtype=int)
    Path("a.csv").write_text("step,ack\n" + "".join(f"{every * k},{ack}\n" for k, ack in enumerate(link)))
    report = cli("etc-gym fit a.csv --json").json
    memory = 1 - report["to_bad"] - report["to_good"]
    assert (memory > 0, memory**every) == (True, pytest.approx(1 - 0.0552 - 0.2841, abs=1e-3))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("a.csv --period 0", "--period must be"),
        ("a.csv --delivered ok --losses", "leave out --losses"),
        ("--delivered ok a.csv", "before the flags"),
        ("--loss-rate 0.1 --burst-length 3 --counter seq", "no file to read"),
        ("log.csv --counter-range 240", "name it with --counter"),
    ],
)
def test_flags_that_contradict_each_other_are_refused(refused, flags, message):
    assert message in refused(f"etc-gym fit {flags}")
