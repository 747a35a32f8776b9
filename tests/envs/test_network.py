"""The Gymnasium forms of a network."""

import copy
import json
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_with_sb3

import etc_gym
from etc_gym import Channel, Network, Problem
from etc_gym._model import row_problems
from etc_gym.envs import SensorNetworkEnv, SensorNetworkVectorEnv
from support import NETWORK_REFERENCE, NETWORK_TASKS, REWARDS

KEYS = ["sent", "delivered", "threshold", "squared_error", "own_rewards"]


def kind(plant, max_age, spacing, **settings):
    return Problem(plant, discount=1, max_age=max_age, spacing=spacing, max_threshold=12 * spacing, **settings)


UNEVEN = Network(
    [
        kind("unstable-scalar", 3, 0.5, kappa=2, channel=Channel.bursty(0.1, 0.3, 0.02, 0.5)),
        kind("batch-reactor", 7, 1.5, kappa=1, weight=np.diag([1, 2, 0, 3])),
        kind("double-integrator", 5, 0.75, kappa=0, channel=Channel.battery(3, 0.5)),
    ],
    counts=[1, 5, 2],
    contention=0.7,
)
"""Its kinds differ in every size, and their counts leave spare places in the groups of ``_network_errors.py``."""


def falling(network, observations):
    """The policy of ``reference-network.json``, from whole observations (k, n·D) to actions (k, n)."""
    ages = observations.reshape(len(observations), network.n_sensors, -1)[..., 0].astype(int)
    return np.maximum(network.n_thresholds // 3 - 3 * ages, 0)


def means_by_copy(network, reward, copies, act):
    """The team reward and each entry of the info, averaged over a run that has forgotten its start."""
    envs = SensorNetworkVectorEnv(copies, network=network, reward=reward)
    observations = envs.reset(seed=0)[0]
    steps = []
    for _ in range(260):
        observations, rewards, _, _, info = envs.step(act(observations))
        steps.append(info | {"team": rewards})
    return {key: np.mean([step[key] for step in steps[60:]], axis=0) for key in ("team", *KEYS)}


def assert_mean(samples, expected):
    assert np.all(np.abs(samples.mean(axis=0) - expected) < 4.5 * scipy.stats.sem(samples))


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("name", ["Pair", "Hall16", "Field16"])
def test_the_checkers_pass(name, continuous):
    env = gym.make(f"etc_gym/{name}-v0", continuous=continuous).unwrapped
    check_env(env, skip_render_check=True)
    check_with_sb3(env)


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("name", ["Pair", "Hall16", "Field16"])
def test_the_mean_reward_is_the_reference_cost(name, reward):
    network = etc_gym.make_problem(name)
    means = means_by_copy(network, reward, 1024 // network.n_sensors, lambda o: falling(network, o))
    assert_mean(-means["team"], NETWORK_REFERENCE[name]["falling"])


@pytest.mark.parametrize("reward", REWARDS)
def test_each_sensor_meets_its_own_exact_cost(reward):
    def policy(rows):
        return 9 - rows[..., 0].astype(int)

    means = means_by_copy(UNEVEN, reward, 200, lambda o: policy(o.reshape(len(o), UNEVEN.n_sensors, -1)))
    alone = [etc_gym.evaluate(problem, policy) for problem in row_problems(UNEVEN)]
    costs, errors, rates = (
        np.repeat([getattr(each, name) for each in alone], UNEVEN.counts)
        for name in ("average_cost", "mean_squared_error", "rate")
    )
    assert_mean(means["sent"], rates)
    assert_mean(means["squared_error"], errors)
    assert_mean(-means["own_rewards"], costs + 0.7 * rates * (rates.sum() - rates))
    assert_mean(-means["team"], etc_gym.evaluate(UNEVEN, policy).average_cost)


@pytest.mark.parametrize("reward", ["stage", "realized"])
def test_a_transmission_pays_for_each_other_one(reward):
    crowded, free = (SensorNetworkEnv(UNEVEN, contention=c, reward=reward) for c in (3, 0))
    crowded.reset(seed=1)
    free.reset(seed=1)
    loads = set()
    for action in np.random.default_rng(0).integers(12, size=(60, 8)):
        _, team, _, _, info = crowded.step(action)
        _, free_team, _, _, free_info = free.step(action)
        m = info["sent"].sum()
        loads.add(m)
        np.testing.assert_allclose(
            free_info["own_rewards"] - info["own_rewards"], 3 * (m - 1) * info["sent"], atol=1e-9
        )
        assert free_team - team == pytest.approx(3 * m * (m - 1) / 8)
        assert team == pytest.approx(info["own_rewards"].mean())
    assert len(loads) > 3


def test_the_expected_reward_charges_the_chances_of_transmitting():
    crowded, free = (SensorNetworkEnv("Pair", contention=c, reward="expected") for c in (10, 0))
    crowded.reset(seed=0)
    free.reset(seed=0)
    # The double integrator has two outputs, and the actions name the thresholds 1 and 3.
    both = scipy.stats.chi2.sf(1, 2) * scipy.stats.chi2.sf(3, 2)
    charges = free.step([1, 5])[4]["own_rewards"] - crowded.step([1, 5])[4]["own_rewards"]
    np.testing.assert_allclose(charges, [10 * both] * 2)


def test_sensors_and_copies_have_independent_noise():
    envs = SensorNetworkVectorEnv(3, network=UNEVEN)
    envs.reset(seed=0)
    errors = [envs.step(np.zeros((3, 8), int))[4]["squared_error"].ravel() for _ in range(400)]
    assert np.abs(scipy.stats.spearmanr(errors).statistic - np.eye(24)).max() < 0.35


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("continuous", [False, True])
def test_a_batch_of_one_is_the_single_environment(mode, continuous):
    settings = {"network": UNEVEN, "continuous": continuous, "max_episode_steps": 5}
    native = gym.make_vec("etc_gym/SensorNetwork-v0", 1, autoreset_mode=mode, **settings)
    looped = gym.vector.SyncVectorEnv([lambda: gym.make("etc_gym/SensorNetwork-v0", **settings)], autoreset_mode=mode)
    np.testing.assert_equal(native.reset(seed=2), looped.reset(seed=2))
    native.action_space.seed(0)
    for _ in range(14):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), looped.step(actions)
        assert ours[0] in native.observation_space
        for result in (ours, theirs):
            result[4]["final_obs"] = list(result[4].get("final_obs", []))
        np.testing.assert_equal(ours, theirs)


def test_resetting_some_copies_leaves_the_others():
    envs = SensorNetworkVectorEnv(3, network=UNEVEN, autoreset_mode="Disabled", max_episode_steps=9)
    actions = np.full((3, 8), 11)
    envs.reset(seed=0)
    for _ in range(5):
        envs.step(actions)
    untouched = copy.deepcopy(envs)
    mask = np.array([False, True, False])
    rows = envs.reset(options={"reset_mask": mask})[0].reshape(3, 8, -1)
    np.testing.assert_array_equal(rows[1, :, :2], [[0, top] for top in np.repeat([6, 18, 9], UNEVEN.counts)])
    for _ in range(4):
        ours, theirs = envs.step(actions), untouched.step(actions)
        np.testing.assert_array_equal(ours[4]["squared_error"][~mask], theirs[4]["squared_error"][~mask])
    np.testing.assert_array_equal(ours[3], ~mask)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(actions)


def test_a_mode_that_costs_nothing_cannot_overflow():
    plant = {"A": np.diag([0.5, 1e3]), "C": np.eye(2), "Q": np.eye(2), "R": np.eye(2)}
    wild = kind(plant, 200, 500, weight=np.diag([1, 0]))
    env = SensorNetworkEnv(Network([wild, UNEVEN.kinds[1]]), reward="realized")
    env.reset(seed=0)
    rewards = np.array([env.step([11, 11])[1] for _ in range(150)])
    assert np.isfinite(rewards).all()


def test_a_pickled_environment_runs_on_alike():
    env = SensorNetworkEnv(UNEVEN)
    env.reset(seed=0)
    env.step([5] * 8)
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(5):
        np.testing.assert_equal(env.step([5] * 8), twin.step([5] * 8))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_the_spec_is_plain_data_that_makes_the_same_network(make):
    env = make("etc_gym/SensorNetwork-v0", network=UNEVEN, counts=np.array([2, 1, 1]), contention=np.float64(2))
    again = make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.network == replace(UNEVEN, counts=[2, 1, 1], contention=2)


@pytest.mark.parametrize("name", NETWORK_TASKS)
def test_an_id_runs_its_task(name):
    env = gym.make(f"etc_gym/{name}-v0")
    assert env.unwrapped.problem == etc_gym.make_problem(name)
    assert json.loads(env.spec.to_json())["max_episode_steps"] == 400


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "pass network="),
        ({"network": "DoubleIntegrator"}, "single sensor"),
        ({"network": "Pair", "contention": -1}, "contention"),
        ({"network": "Pair", "reward": "team"}, "reward"),
        ({"network": "Pair", "render_mode": "svg"}, "render_mode"),
        ({"network": "Field1024", "num_envs": 100_000}, "lower num_envs"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        SensorNetworkVectorEnv(**settings)


@pytest.mark.parametrize("action", [3, [1, 2, 3], [0, 20], [-1, 0], [0.5, 1], [np.nan, 1], ["a", "b"]])
def test_bad_actions_are_refused(action):
    env = SensorNetworkEnv("Pair")
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)


def test_a_step_needs_a_reset():
    with pytest.raises(gym.error.ResetNeeded):
        SensorNetworkEnv("Pair").step([0, 0])


@pytest.mark.parametrize("name", ["Field16", "Field256"])
def test_the_text_marks_who_transmits(name):
    env = SensorNetworkEnv(name, render_mode="ansi")
    env.reset(seed=0)
    for _ in range(30):
        info = env.step(np.full(env.network.n_sensors, 5))[4]
    text = env.render()
    marks = np.array(list(text.split("[")[1][:16] if name == "Field16" else "".join(text.splitlines()[1:])))
    np.testing.assert_array_equal(marks == "#", info["delivered"])
    np.testing.assert_array_equal(marks == "x", info["sent"] & ~info["delivered"])


@pytest.mark.parametrize("name", ["Pair", "Field1024"])
def test_the_picture_shows_more_red_when_more_is_delivered(name):
    envs = SensorNetworkVectorEnv(2, network=name, render_mode="rgb_array")
    envs.reset(seed=0)
    network = envs.network
    for _ in range(3):
        envs.step(np.repeat([[0], [network.n_thresholds - 1]], network.n_sensors, axis=1))
    eager, quiet = ((frame == (214, 39, 40)).all(axis=-1).sum() for frame in envs.render())
    assert eager > 2 * quiet
