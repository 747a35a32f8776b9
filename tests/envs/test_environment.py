import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

import etc_gym
from etc_gym import evaluate, solve
from etc_gym._oracle import baselines
from etc_gym._plants.plant import steady_filter
from etc_gym._scoring import rollouts
from etc_gym.envs._noise import normal
from support import CHANNEL_TASKS, IDS, PAPER, REWARDS, TASKS, by_state, explicit_chain, task


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker_has_no_complaint(env_id, reward, continuous):
    check_env(gym.make(env_id, reward=reward, continuous=continuous).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("optimal", [True, False])
@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("name", TASKS)
def test_the_simulated_plant_costs_what_the_oracle_says(name, reward, optimal):
    problem, rng = task(name), np.random.default_rng(0)
    # The random policy draws among three actions, near a centre that depends on δ at every age.
    centres = np.broadcast_to(15 + np.arange(100) // 2, (problem.max_age + 1, 100))
    probabilities = sum(np.eye(100)[centres + offset] for offset in (-12, 0, 20)) / 3
    exact = evaluate(problem, solve(problem).policy if optimal else by_state(problem, probabilities))
    centre, best = by_state(problem, centres), solve(problem)

    envs = rollouts.vector_env(problem, 512, reward)
    observations, totals = envs.reset(seed=1)[0], np.zeros((3, 512))
    for step in range(900):
        actions = best.policy(observations) if optimal else centre(observations) + rng.choice([-12, 0, 20], 512)
        observations, rewards, _, _, info = envs.step(actions)
        if step >= 300:
            totals += [-rewards, info["sent"], info["squared_error"]]
    errors = totals.mean(axis=1) / 600 - [exact.average_cost, exact.rate, exact.mean_squared_error]
    assert (np.abs(errors) < 4 * scipy.stats.sem(totals / 600, axis=1)).all()


@pytest.mark.parametrize("reward", REWARDS)
def test_continuous_actions_cost_what_the_oracle_says(reward):
    problem = task("UnstableScalar", continuous=True)

    def policy(observations):
        return (observations[:, 1] * 0.8 - 0.3) / 5 - 1  # reaches 0, and below, where it is clipped

    estimate, exact = rollouts.estimate_by_rollouts(problem, policy, 400, reward), evaluate(problem, policy)
    assert abs(estimate.average_cost - exact.average_cost) < 4 * estimate.average_cost_standard_error
    assert abs(estimate.rate - exact.rate) < 4 * estimate.rate_standard_error


def test_an_episode_starts_in_the_steady_state():
    envs = gym.make_vec("etc_gym/Tracker-v0", 40_000)
    envs.reset(seed=0)
    errors = envs.step(np.full(40_000, 99))[4]["squared_error"]
    assert abs(errors.mean() - np.trace(steady_filter(envs.problem.plant).prior)) < 4 * scipy.stats.sem(errors)


def test_the_noise_is_standard_normal_and_independent():
    noise = normal(np.random.PCG64(0), 4, 250_001).astype(float)
    assert scipy.stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    assert scipy.stats.kstest(np.square(noise).sum(axis=0), "chi2", args=(4,)).pvalue > 0.01
    assert scipy.stats.binomtest(int((np.abs(noise) > 4).sum()), noise.size, 2 * scipy.stats.norm.sf(4)).pvalue > 0.01
    assert np.abs(np.corrcoef(np.vstack([noise, noise**2])) - np.eye(8)).max() < 0.015


def test_each_step_follows_the_rules():
    env, rng = gym.make(PAPER, max_age=2), np.random.default_rng(0)
    (age, shown), _ = env.reset(seed=0)
    assert (age, shown) == (0, 10)
    for step in range(1, 401):
        action = rng.integers(100)
        allowed = round(shown * 10) if age else 100
        assert env.unwrapped.action_masks().tolist() == [True] * allowed + [False] * (100 - allowed)
        observation, reward, terminated, truncated, info = env.step(action)
        assert info["threshold"] == pytest.approx(min(action + 1, allowed) / 10)
        assert observation == pytest.approx([0 if info["sent"] else age + 1, info["threshold"]])
        assert info["sent"] or age < 2
        assert not info["sent"] or reward == pytest.approx(-22.91503350025)
        assert (terminated, truncated) == (False, step == 400)
        age, shown = observation


def test_continuous_actions_are_clipped_and_zero_always_sends():
    env = gym.make(PAPER, continuous=True)
    env.reset(seed=0)
    for action in (-1.0, -7.0) * 20:
        observation, _, _, _, info = env.step(np.array([action], np.float32))
        assert (observation.tolist(), info["sent"], info["threshold"]) == ([0, 10], True, 0)
    assert env.step(np.array([3.0], np.float32))[4]["threshold"] == 10


def test_two_policies_on_one_seed_meet_the_same_noise():
    def steps(action):
        env = gym.make(PAPER)
        env.reset(seed=3)
        return [env.step(action)[4] for _ in range(400)]

    both = [(a, b) for a, b in zip(steps(5), steps(60), strict=True) if a["sent"] and b["sent"]]
    assert len(both) > 50
    assert all(a["squared_error"] == b["squared_error"] for a, b in both)


@pytest.mark.parametrize("action", [-1, 100, 2.5, np.nan, None, "3", True, [1, 2]])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, twin = gym.make(PAPER), gym.make(PAPER)
    for each in (env, twin):
        each.reset(seed=0)
        each.step(50)
    with pytest.raises(ValueError, match="a whole number from 0 to 99"):
        env.step(action)
    assert data_equivalence(env.step(np.array([40])), twin.step(40), exact=True)


def test_nan_is_no_continuous_action():
    env = gym.make(PAPER, continuous=True).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match="from -1 to 1, got nan"):
        env.step(np.array([np.nan], np.float32))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "make", [gym.make, functools.partial(gym.make_vec, num_envs=3), functools.partial(gym.make_vec, num_envs=3000)]
)
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("env_id", [PAPER, "etc_gym/FieldSensor-v0"])
def test_a_copy_in_mid_episode_goes_on_alike(env_id, make, clone, continuous):
    env = make(env_id, continuous=continuous, reward="realized", max_episode_steps=15)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(7):
        env.step(env.action_space.sample())
    twin = clone(env)
    for _ in range(12):
        action = env.action_space.sample()
        assert data_equivalence(env.step(action), twin.step(action), exact=True)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("plant", ["tracker", etc_gym.Plant(1.2, 1, 1, 1), {"A": np.eye(1), "C": 1, "Q": 1, "R": 1}])
def test_the_spec_survives_json(make, plant):
    env = make(IDS[-1], plant=plant, kappa=np.float32(3), weight=np.array(2), channel=etc_gym.Channel.lossy(0.1))
    assert make(EnvSpec.from_json(env.spec.to_json())).unwrapped.problem == env.unwrapped.problem


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS + CHANNEL_TASKS)
def test_the_reward_threshold_is_nine_tenths_of_the_way_to_the_optimal_return(name):
    problem = task(name)

    def mean_return(actions):
        moves, costs, start = explicit_chain(problem, np.eye(100)[actions])
        moves.eliminate_zeros()
        values = np.zeros(len(costs))
        for _ in range(400):
            values = moves @ values - costs
        return start @ values

    best = solve(problem).q_values.argmin(axis=-1)
    fixed = np.full_like(best, round(baselines.best_fixed(problem)[0] / problem.spacing) - 1)
    expected = 0.9 * mean_return(best) + 0.1 * mean_return(fixed)
    assert gym.spec(f"etc_gym/{name}-v0").reward_threshold == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("env_id", [PAPER, "etc_gym/Bursty-v0"])
def test_a_reset_gives_the_info_keys_and_types_of_a_step(env_id, make):
    env = make(env_id)
    infos = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    at_reset, at_step = ({key: np.asarray(value).dtype for key, value in info.items()} for info in infos)
    assert at_reset == at_step
