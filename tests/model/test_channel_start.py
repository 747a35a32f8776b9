"""A channel's ``start``, and the constructors ``announced(at_start=True)`` and ``forecast``."""

import itertools
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

import etc_gym
from etc_gym import Channel, Network, Problem, Recurrent, estimate, evaluate, solve
from support import DATA, explicit_chain, run_in_plant, task

MOVES = [[0.9, 0.1], [0.3, 0.7]]
"""Its stationary distribution is (0.75, 0.25)."""
STARTED = Channel(MOVES, price=[0.25, 4], start=[0.1, 0.9])


def loaded(source):
    return Problem(channel=source).channel


def test_a_channel_without_start_is_stored_as_it_always_was():
    channel = Channel(MOVES)
    assert channel.start is None
    assert list(channel.to_dict()) == ["idle", "sending", "delivery", "price", "features"]
    for derived in (channel * channel, channel.showing(), channel.noisy(MOVES), Channel.announced([1, 2], 0.1)):
        assert derived.start is None
    assert b"start" not in pickle.dumps(channel)


def test_start_tells_channels_and_their_cached_optima_apart():
    problems = [task("Fading", discount=0.9, channel=STARTED.to_dict() | {"start": s}) for s in (None, [1, 0], [0, 1])]
    assert len(set(problems)) == 3
    default, cheap, dear = (evaluate(each, [2.0]) for each in problems)
    assert default.discounted_cost == pytest.approx(0.75 * cheap.discounted_cost + 0.25 * dear.discounted_cost)
    assert cheap.discounted_cost < dear.discounted_cost
    assert cheap.average_cost == pytest.approx(dear.average_cost)


def test_start_survives_plain_data_files_and_pickles(tmp_path):
    np.savez(tmp_path / "a.npz", **STARTED.to_dict(), format_version=3)
    for twin in (json.loads(json.dumps(STARTED.to_dict())), pickle.loads(pickle.dumps(STARTED)), tmp_path / "a.npz"):
        assert loaded(twin) == STARTED
        assert hash(loaded(twin)) == hash(STARTED)
    assert loaded({"kind": "battery", "capacity": 2, "harvest": 0.5, "start": "1 0 0"}).start.tolist() == [1, 0, 0]


@pytest.mark.parametrize("unrelated", [1, 17.5, [1, 2], [0.1, 0.9], "today"])
def test_an_older_workspace_may_use_the_name_start_for_something_else(tmp_path, caplog, unrelated):
    np.savez(tmp_path / "a.npz", idle=MOVES, start=unrelated)
    assert loaded(tmp_path / "a.npz") == Channel(MOVES)
    assert "start is ignored" in caplog.text


def test_the_files_of_version_3_open():
    folder = DATA / "format-4" / "channels"
    assert loaded(folder / "start.toml") == Channel(MOVES, delivery=[0.98, 0.3], start=[0, 1])
    assert loaded(folder / "announced.toml") == task("Recall16").channel
    assert loaded(folder / "forecast.json") == task("Forecast2").channel


def test_products_and_views_keep_the_start():
    assert (STARTED * Channel(MOVES)).start == pytest.approx([0.075, 0.025, 0.675, 0.225])
    assert (Channel(MOVES) * STARTED).start == pytest.approx([0.075, 0.675, 0.025, 0.225])
    assert STARTED.noisy([[0.5, 0.5], [0.2, 0.8]]).start == pytest.approx([0.05, 0.05, 0.18, 0.72])
    assert STARTED.showing().start.tolist() == [0.1, 0.9]


def test_start_settles_which_closed_set_of_idle_an_episode_begins_in():
    fields = {"idle": np.eye(2), "sending": MOVES}
    with pytest.raises(ValueError, match="or give start"):
        Problem(channel=fields)
    assert solve(Problem(channel=fields | {"start": [0, 1]})).lower_bound == pytest.approx(solve(Problem()).lower_bound)


def test_every_environment_draws_its_first_state_from_start():
    problem = task("Fading", channel=STARTED)
    single = gym.make("etc_gym/Fading-v0", channel=STARTED)
    network = gym.make("etc_gym/SensorNetwork-v0", network=Network([problem], counts=[500], contention=1))
    firsts = [
        np.array([single.reset(seed=seed)[0][2] for seed in range(500)]),
        gym.make_vec("etc_gym/Fading-v0", 500, channel=STARTED).reset(seed=0)[0][:, 2],
        network.reset(seed=0)[0].reshape(500, -1)[:, 2],
    ]
    assert np.mean(firsts, axis=1) == pytest.approx(0.9, abs=0.05)
    assert etc_gym.beliefs(task("Fading", channel=STARTED.showing()), [[0, 15]])[0] == pytest.approx([0.1, 0.9])


def test_the_exported_mdp_begins_at_start():
    problem = task("Fading", discount=0.8, channel=STARTED, spacing=1.5)
    moves, costs, initial = explicit_chain(problem, np.eye(10)[np.ones((9, 10, 2), int)])
    assert initial[initial > 0].tolist() == [0.1, 0.9]
    values = np.linalg.solve(np.eye(len(costs)) - 0.8 * moves.toarray(), costs)
    assert evaluate(problem, [3.0]).discounted_cost == pytest.approx(initial @ values)


@pytest.mark.parametrize("channel", [STARTED, STARTED.noisy([[0.7, 0.3], [0.3, 0.7]])], ids=["seen", "hidden"])
def test_discounted_costs_count_from_start(channel):
    problem = task("Fading", discount=0.8, channel=channel)
    best = solve(problem)
    step = best.policy if channel.hidden else lambda o, _: (best.policy(o), None)
    returns = 0.8 ** np.arange(50) @ run_in_plant(problem, step, 50, 4000)[1]
    assert abs(returns.mean() - best.discounted_cost) < 4 * returns.std() / 4000**0.5
    found = estimate(problem, Recurrent(lambda o, _: (np.full(len(o), 9), None)))
    assert abs(found.cost - evaluate(problem, [1.5]).discounted_cost) < 4 * found.cost_error


def test_with_at_start_the_first_observation_announces_any_price():
    features = gym.make_vec("etc_gym/Recall1024-v0", 3000).reset(seed=0)[0][:, 2]
    assert np.bincount(features.astype(int)) / 3000 == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3], abs=0.035)


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_a_forecast_names_the_price_that_holds_later(steps):
    prices = np.array([0.5, 2, 3])
    channel = Channel.forecast(prices, steps)
    assert (len(channel.idle), channel.hidden) == (3 ** (steps + 1), steps > 0)
    later = np.linalg.matrix_power(channel.idle, steps)
    for index, price in enumerate(prices):
        assert later @ (channel.price == price) == pytest.approx(1.0 * (channel.features[:, 0] == index))
    for state, index in itertools.product(range(len(later)), range(3)):
        assert channel.idle[state] @ (channel.features[:, 0] == index) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Channel(MOVES, start=1), "start has 1 entries, but the channel has 2"),
        (lambda: Channel(MOVES, start=[1, 1]), "start sums to 2"),
        (lambda: Channel(MOVES, start=[1.5, -0.5]), "start holds 1.5"),
        (lambda: Channel(MOVES, start=[np.nan, 1]), "start"),
        (lambda: Channel(MOVES, start=MOVES), "start is 2×2"),
        (lambda: Channel(np.eye(2)) * STARTED, "or give start"),
        (lambda: Channel.announced([1, 2], 0.1, at_start="often"), "at_start"),
        (lambda: loaded({"channel": STARTED, "start": [1, 0]}), "has one already"),
        (lambda: Channel.forecast([1], 2), "two or more"),
        (lambda: Channel.forecast([1, 2], -1), "steps"),
        (lambda: Channel.forecast([1, 2], 1.5), "steps"),
        (lambda: Channel.forecast([1, 2], 8), "limit is 500"),
        (lambda: Channel.forecast([1, 2], 10**15), "limit is 500"),
    ],
)
def test_bad_input_is_refused_with_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call()
