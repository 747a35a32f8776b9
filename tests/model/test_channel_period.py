import dataclasses
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import scipy.linalg

from etc_gym import Channel, Network, Plant, Problem
from etc_gym._interface import task_files
from etc_gym._model import load_channel
from support import DATA

FILE = DATA / "format-4" / "channels" / "period.toml"
LINK = Channel.bursty(0.02, 0.1, 0.01, 0.9).at_period(0.02)
BATTERY = Channel.battery(3, 0.4)


def plant(period):
    return Plant(0.9, 1, 1, 1, Ts=period)


@pytest.mark.parametrize("period", [0.2, 0.05, 0.003])
def test_two_states_keep_their_shares_and_their_memory_in_seconds(caplog, period):
    channel = Problem(plant(period), channel=FILE).channel
    forgotten = 1 - (1 - 0.02 - 0.1) ** (period / 0.02)
    assert channel.idle[[0, 1], [1, 0]] == pytest.approx(forgotten * np.array([1, 5]) / 6)
    assert (channel.period, channel.hidden, channel.delivery.tolist()) == (period, True, LINK.delivery.tolist())
    assert f"converted from its period of 0.02 s to the plant's {period:g} s" in caplog.text


@pytest.mark.parametrize("period", [3, 0.1, 1.7])
def test_a_sampled_continuous_chain_is_sampled_again_even_behind_noisy_readings(period):
    rates = np.array([[-0.3, 0.2, 0.1], [0.4, -0.4, 0], [0, 0.5, -0.5]])
    given, expected = (Channel(scipy.linalg.expm(rates * each), period=each) for each in (1, period))
    confusion = [[0.9, 0.1], [0.5, 0.5], [0.2, 0.8]]
    assert given.at_period(period).idle == pytest.approx(expected.idle)
    assert given.noisy(confusion).at_period(period).idle == pytest.approx(expected.noisy(confusion).idle)


def test_a_transmission_drains_a_battery_once_in_a_longer_step():
    slower = Channel.battery(9, 1, cost=5).at_period(1).at_period(3)
    assert (slower.idle[5].argmax(), slower.sending[5].argmax()) == (8, 3)


@pytest.mark.parametrize(
    ("channel", "period", "message"),
    [
        (Channel.bursty(0.9, 0.9, 0, 1), 0.5, "no such chain at 0.5 s.*whole multiple of 1 s"),
        (Channel.clock([1, 2, 3]), 1.5, "power 1.5 of idle"),
        (Channel.forecast([1, 2], 1), 0.5, "no such chain"),
        (BATTERY, 0.5, "after a transmission"),
        (LINK.at_period(1), 1e10, "the limit is a factor"),
    ],
)
def test_a_period_with_no_chain_is_refused(channel, period, message):
    with pytest.raises(ValueError, match=message):
        Problem(plant(period), channel=channel.at_period(1))


def test_a_plant_with_no_period_takes_the_chain_as_it_is_and_says_so_once(caplog):
    problem = dataclasses.replace(Problem(plant(None), channel=LINK), kappa=3)
    assert problem.channel == Channel.bursty(0.02, 0.1, 0.01, 0.9)
    assert caplog.text.count("the plant's is not known") == 1


def test_a_plant_in_days_is_told_the_unit_and_either_remedy_keeps_the_chain(caplog):
    daily = {"kind": "bursty", "to_bad": 0.02, "to_good": 0.1, "loss_good": 0.01, "loss_bad": 0.9}
    Problem(plant(1), channel=daily | {"period": 86_400})
    assert "Ts is taken as seconds" in caplog.text
    assert "give the channel's period in that unit too, or remove the period" in caplog.text
    for remedy in (daily | {"period": 1}, daily):
        assert Problem(plant(1), channel=remedy).channel.idle[0, 1] == 0.02


def test_nothing_is_said_where_nothing_changes(caplog):
    assert Problem(plant(0.2), channel=BATTERY).channel == BATTERY
    assert Problem(plant(0.02002), channel=LINK).channel.idle.tolist() == LINK.idle.tolist()
    assert Problem(plant(None), channel={"kind": "lossy", "loss": 0.1, "period": 5}).channel == Channel.lossy(0.1)
    assert caplog.text == ""


def test_a_stored_problem_reopens_the_same_and_is_not_converted_again(caplog):
    problem = Problem(plant(0.05), channel=LINK, discount=1)
    env = gym.make("etc_gym/RemoteEstimation-v0", plant=plant(0.05), channel=LINK, discount=1)
    assert env.unwrapped.problem == problem == Network([{"plant": plant(0.05), "channel": LINK}]).kinds[0]
    caplog.clear()
    (task,) = task_files.from_mapping({"Own": problem})
    assert task_files.restore(task_files.store(task)).problem == problem
    assert Problem(**json.loads(json.dumps(problem.to_dict()))) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).unwrapped.problem == problem
    assert caplog.text == ""


def test_factors_meet_at_one_period():
    assert (LINK * Channel.lossy(0.1)).period == 0.02
    product = load_channel([{"kind": "battery", "capacity": 3, "harvest": 0.4, "period": 0.2}, LINK])
    assert product.sending == pytest.approx(np.kron(BATTERY.sending, np.linalg.matrix_power(LINK.idle, 10)))
    assert (product.period, (LINK.at_period(1) * LINK).period) == (0.2, 0.02)
    with pytest.raises(ValueError, match="another has none"):
        BATTERY * LINK


def test_a_workspace_has_a_period_only_from_version_3(tmp_path, caplog):
    np.savez(tmp_path / "new.npz", **LINK.to_dict(), format_version=3)
    np.savez(tmp_path / "old.npz", **LINK.to_dict())
    assert load_channel(tmp_path / "new.npz") == LINK
    assert load_channel(tmp_path / "old.npz") == Channel.bursty(0.02, 0.1, 0.01, 0.9) != LINK
    assert "period is ignored" in caplog.text


@pytest.mark.parametrize("period", [0, -1, "soon", float("inf")])
def test_a_period_is_a_positive_number(period):
    with pytest.raises(ValueError, match="period, in seconds"):
        load_channel({"kind": "lossy", "loss": 0.1, "period": period})
