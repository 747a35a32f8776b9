"""The compiled network and its score, against ``evaluate`` and the values of a separate implementation."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import etc_gym.jax
from etc_gym import Channel, Joint, Network, Problem, evaluate
from support import ROOT

KEY = jax.random.key(0)
REFERENCE = json.loads((ROOT / "tests" / "data" / "reference-network.json").read_text())
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def made():
    return etc_gym.jax.make("Field16")


def falling(network):
    count = network.n_thresholds

    def policy(rows):
        level = (count // 3 - 3 * rows[:, 0]).clip(min=0)
        return 2 * (level + 1) / count - 1 if network.continuous else level.astype(int)

    return policy


def softmax(slope, count, xp=jnp):
    """A random policy that depends on all of the row."""

    def policy(rows):
        centre = 0.25 - slope * rows[:, 0] + 0.02 * rows[:, 2:].sum(axis=1) + 0.003 * rows[:, 1]
        weights = xp.exp(-12 * abs(xp.arange(count) / count - centre[:, None]))
        return weights / weights.sum(axis=1, keepdims=True)

    return policy


@pytest.mark.parametrize(
    ("name", "continuous", "reward"),
    [
        ("Field16", False, "stage"),
        pytest.param("Field16", True, "expected", marks=slow),
        pytest.param("Field16", False, "realized", marks=slow),
        pytest.param("Hall16", True, "realized", marks=slow),
        pytest.param("Pair", False, "expected", marks=slow),
    ],
)
def test_the_mean_reward_is_minus_the_exact_cost(name, continuous, reward):
    env, params = etc_gym.jax.make(name, continuous, reward)
    params = params.replace(max_steps_in_episode=-1)
    network = env.problem

    def step(carry, key):
        action = falling(network)(carry[0].reshape(network.n_sensors, -1))
        observation, state, reward, *_ = env.step(key, carry[1], action, params)
        return (observation, state), (reward, env.observation_space(params).contains(observation))

    def run(key):
        keys = jax.random.split(key, 1101)
        return jax.lax.scan(step, env.reset(keys[0], params), keys[1:])[1]

    rewards, is_inside = map(np.asarray, jax.jit(jax.vmap(run))(jax.random.split(KEY, 64)))
    means = rewards[:, 100:].mean(axis=1)
    error = float(means.std(ddof=1)) / 8
    assert -float(means.mean()) == pytest.approx(REFERENCE[name]["falling"], abs=4 * error)
    assert error < 0.05
    assert is_inside.all()


def test_the_time_limit_restarts_every_sensor_and_the_team_gets_the_mean_reward(made):
    env, params = made
    state = env.reset(KEY, params)[1].replace(time=jnp.int32(399))
    observation, state, reward, terminated, truncated, info = env.step(KEY, state, np.full(16, 99), params)
    assert (bool(terminated), bool(truncated), int(state.time)) == (False, True, 0)
    assert observation[0::4].tolist() == [0] * 16
    assert observation[3::4].tolist() == np.repeat(range(4), 4).tolist()
    assert info["final_observation"][0::4].tolist() == [1] * 16
    assert float(reward) == pytest.approx(np.mean(info["own_rewards"]))
    assert np.isnan(env.step(KEY, state, np.append(np.zeros(15, int), 100), params)[2])


@slow
def test_each_feedback_shows_only_its_own_rewards_and_shares_no_code_with_another(made):
    env, params = made
    state = env.reset(KEY, params)[1]
    step = jax.jit(lambda env, params: env.step(KEY, state, jnp.arange(16), params)[5], static_argnums=0)
    full, team, own, difference = (
        step(dataclasses.replace(env, _feedback=each), params) for each in ("all", "team", "own", "difference")
    )
    assert set(team) == {"final_observation", "terminated", "truncated"}
    assert set(own) == set(difference) == {*team, "rewards"}
    sent = np.asarray(full["sent"])
    assert 1 < sent.sum() < 16
    assert np.asarray(own["rewards"]) == pytest.approx(np.asarray(full["own_rewards"]))
    caused = env.problem.contention * sent * (sent.sum() - 1)
    assert np.asarray(own["rewards"] - difference["rewards"]) == pytest.approx(caused, abs=1e-4)


def test_the_score_and_its_gradient_are_those_of_evaluate(made):
    env, params = made
    value, gradient = jax.jit(jax.value_and_grad(lambda slope: env.score(softmax(slope, 100), params)))(0.03)
    below, exact, above = (evaluate(env.problem, softmax(slope, 100, np)).score for slope in (0.0299, 0.03, 0.0301))
    assert float(value) == pytest.approx(exact, abs=1e-4)
    assert float(gradient) == pytest.approx((above - below) / 0.0002, rel=2e-3)


@slow
@pytest.mark.parametrize(("name", "continuous"), [("Pair", False), ("Hall16", True), ("Field1024", False)])
def test_the_score_of_a_deterministic_policy_is_that_of_the_reference(name, continuous):
    env, params = etc_gym.jax.make(name, continuous)
    costs = REFERENCE[name]
    gain = costs["best_fixed"] - costs.get("optimum", costs["relaxed_bound"])
    score = jax.jit(lambda params: env.score(falling(env.problem), params))(params)
    assert float(score) == pytest.approx((costs["best_fixed"] - costs["falling"]) / gain, abs=1e-4)


@slow
def test_networks_of_the_same_shapes_stack_and_a_policy_is_asked_only_about_its_kinds_own_ages():
    shared = {"plant": "double-integrator", "discount": 1, "spacing": 0.5, "max_threshold": 10.0}
    kinds = [Problem(max_age=3, channel=Channel.battery(2, 0.5), **shared), Problem(max_age=6, **shared)]
    networks = [Network(kinds, [3, 1], 0.5), Network(kinds, [2, 2], 4.0)]
    (env, first), (other, second) = map(etc_gym.jax.make, networks)
    assert env == other

    def policy(rows):
        return 6 - rows[:, 0].astype(int) * (2 - rows[:, -1].astype(int))  # negative past the first kind's max_age

    stacked = jax.tree.map(lambda *each: jnp.stack(jax.tree.map(jnp.asarray, each)), first, second)
    scores = jax.jit(jax.vmap(lambda params: env.score(policy, params)))(stacked)
    assert np.asarray(scores) == pytest.approx([evaluate(each, policy).score for each in networks], abs=1e-4)
    assert np.isnan(jax.jit(lambda: env.score(lambda rows: policy(rows) - 1, first))())


def test_mistakes_are_named(made):
    env, params = made
    state = env.reset(KEY, params)[1]
    large = Network([env.problem.kinds[2]], [1_000_000])
    for call, message in (
        (lambda: env.step(KEY, state, 3, params), r"an action for each sensor, in the shape \(16,\)"),
        (lambda: env.step(KEY, state, np.zeros((2, 16), int), params), r"jax\.vmap"),
        (lambda: env.reset(KEY, etc_gym.jax.make("UnstableScalar")[1]), "takes params from make"),
        (lambda: env.score(Joint(lambda observations: observations), params), r"Joint.*etc_gym\.estimate"),
        (lambda: env.score(falling(env.problem), params.replace(oracle=None)), "given no score"),
        (lambda: dataclasses.replace(env, _feedback="none"), "feedback"),
        (lambda: etc_gym.jax.make(large), "the limit is 100,000,000"),
        (lambda: etc_gym.jax.JaxMARLEnv("Bursty"), "a single sensor"),
        (lambda: etc_gym.jax.JaxMARLEnv("Field16", payoff="mine"), "payoff"),
        (lambda: etc_gym.jax.JaxMARLEnv("Field16").step(KEY, state, {"sensor_0": 1}), "none for sensor_1"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
