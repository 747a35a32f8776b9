import dataclasses

import numpy as np
import pytest
import scipy.stats

from etc_gym import Problem, evaluate, mdp, solve, true_values
from etc_gym._scoring import vector_env
from support import (
    CHANNEL_REFERENCE,
    KINDS,
    REFERENCE,
    by_state,
    explicit_chain,
    random_channel_problem,
    random_problem,
    task,
)


def stepped(o):
    return np.where(o[:, 0] == 0, 19, 9)


@pytest.mark.parametrize("name", CHANNEL_REFERENCE["true_values"])
def test_true_values_equal_the_reference(name):
    problem, reference = task(name), CHANNEL_REFERENCE["true_values"][name]
    observations = np.float32([key[2:-1].split(", ") for key in reference])
    for policy in (stepped, problem.lattice[[19, 9]]):
        assert true_values(problem, policy, 0.99).v(observations) == pytest.approx(list(reference.values()), rel=1e-9)


def test_true_values_take_a_tasks_name():
    expected = REFERENCE["tasks"]["BatchReactor"]["optimum"]["discounted_cost"]
    assert true_values("BatchReactor").v([0, 25]) == pytest.approx(-expected, rel=1e-9)


def every_state(problem):
    """In the explicit MDP's order."""
    features = np.zeros((1, 0)) if problem.channel is None else problem.channel.features
    rows = [(age, shown, *each) for age in range(problem.max_age + 1) for shown in problem.lattice for each in features]
    return np.float32(rows + ([] if problem.channel is None else [(0, 0, *each) for each in features]))


@pytest.mark.parametrize("gamma", [0, 0.9, 1])
@pytest.mark.parametrize("is_random", [False, True])
@pytest.mark.parametrize("has_channel", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_v_q_and_the_occupancy_are_those_of_the_explicit_mdp(seed, has_channel, is_random, gamma):
    problem, rng = random_channel_problem(seed, discount=0.8), np.random.default_rng(seed)
    problem = problem if has_channel else dataclasses.replace(problem, channel=None)
    table = rng.dirichlet(np.full(12, 0.3), (6, 12, len(problem.channel.idle)) if has_channel else (6, 12))
    table = table if is_random else table.argmax(axis=-1)
    moves, costs, start = explicit_chain(problem, table if is_random else np.eye(12)[table])
    moves, identity = moves.toarray(), np.eye(len(costs))
    shares = np.linalg.lstsq(np.vstack([moves.T - identity, np.ones(len(costs))]), np.append(0 * start, 1))[0]
    gain = shares @ costs * (gamma == 1)
    values = -np.linalg.solve(identity - gamma * moves + (gamma == 1) * shares, costs - gain)

    truth, states, model = (
        true_values(problem, by_state(problem, table), gamma),
        every_state(problem),
        mdp.export(problem),
    )
    close = {"rtol": 1e-8, "atol": 1e-9 * np.abs(values).max()}
    np.testing.assert_allclose(truth.v(states), values, **close)
    q = gain - model.costs + gamma * model.transitions @ values
    np.testing.assert_allclose(truth.q(states[model.states], model.actions), q, **close)
    found = dict(zip(map(bytes, truth.observations), truth.occupancy, strict=True))
    np.testing.assert_allclose([found.get(bytes(state), 0) for state in states], shares, atol=1e-11)


@pytest.mark.parametrize("gamma", [0.95, 1])
@pytest.mark.parametrize("reward", ["stage", "expected"])
@pytest.mark.parametrize(
    ("name", "continuous"), [(n, c) for n in ("BatchReactor", "FieldSensor") for c in (False, True)]
)
def test_the_bellman_residual_of_the_environments_own_steps_has_mean_zero(name, continuous, reward, gamma):
    problem = task(name, continuous=continuous, discount=0.9)

    def policy(o):
        return (
            o[:, 1:2] / 40 - 0.9
            if continuous
            else (o[:, 1] + 9 * (o[:, 0] == 0) + 2).astype(int)
            if name == "FieldSensor"
            else 20 - o[:, 0].astype(int)
        )

    truth, envs = true_values(problem, policy, gamma), vector_env(problem, 2000, reward)
    gain = evaluate(problem, policy).average_cost if problem.channel is None else None
    envs.action_space.seed(0)
    observations, residuals = envs.reset(seed=0)[0], []
    for step in range(24):
        actions = policy(observations) if step % 3 else envs.action_space.sample()
        following, rewards, *_ = envs.step(actions)
        residuals.append(rewards + gamma * truth.v(following) - truth.q(observations, actions))
        if step % 3:
            np.testing.assert_allclose(truth.q(observations, actions), truth.v(observations), rtol=1e-9, atol=1e-9)
        observations = following
    if gamma == 1 and gain is None:  # the mean of this discount's stage cost, which is no physical figure
        gain = -truth.occupancy @ true_values(problem, policy, 0).v(truth.observations)
    residuals = np.ravel(residuals) + (gain if gamma == 1 else 0)
    assert abs(residuals.mean()) < 4 * scipy.stats.sem(residuals)


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_policy_is_optimal_for_the_agents_discount(kind):
    problem = random_problem(kind, 0)
    best = solve(dataclasses.replace(problem, discount=0.9))
    np.testing.assert_allclose(true_values(problem, gamma=0.9).v(every_state(problem)), -best.values.ravel(), rtol=1e-9)


def test_on_a_channel_the_default_policy_is_greedy_for_the_environments_own_rewards():
    problem = random_channel_problem(1, discount=1)
    truth, states = true_values(problem, gamma=0.6), every_state(problem)
    best = np.max([truth.q(states, np.full(len(states), action)) for action in range(12)], axis=0)
    np.testing.assert_allclose(truth.v(states), best, rtol=1e-10)


@pytest.mark.parametrize("schedule", [[0], [3.33, 1.07], [50, 2, 0], [np.inf]])
@pytest.mark.parametrize("settings", [{}, {"continuous": True}, {"channel": {"kind": "lossy", "loss": 0.2}}])
def test_a_schedule_off_the_lattice_has_the_value_that_evaluate_gives(settings, schedule):
    problem = Problem(**settings)
    truth, result = true_values(problem, schedule), evaluate(problem, schedule)
    assert truth.v([0, 10]) == pytest.approx(-result.discounted_cost, rel=1e-10)
    assert truth.occupancy.sum() == pytest.approx(1)
    # In the steady state, the mean return is the mean reward over 1 − γ.
    mean_value = truth.occupancy @ truth.v(truth.observations)
    if problem.channel is None:
        assert mean_value == pytest.approx(-result.average_cost / (1 - problem.discount), rel=1e-7)
    assert truth.error(lambda o: np.zeros(len(o))).bias == pytest.approx(-mean_value, rel=1e-7)


def test_continuous_values_take_at_most_m_calls_and_notice_a_changed_policy():
    calls, level = [], [-0.5]

    def policy(o):
        calls.append(len(o))
        return np.full(len(o), level[0])

    truth = true_values(Problem(continuous=True), policy, 0.9)
    calls.clear()
    on_lattice = true_values(Problem(), [2.5], 0.9).q([[0, 10], [2, 4], [6, 1]], [59, 59, 59])
    assert truth.q([[0, 10], [2, 4], [6, 1]], [[0.2]] * 3) == pytest.approx(on_lattice)
    assert 1 <= len(calls) <= 6
    level[0] = 0
    with pytest.raises(ValueError, match="policy has changed"):
        truth.v([[0, 10]])


def test_a_critics_error_is_weighted_by_the_occupancy():
    truth, rate = true_values(Problem(), stepped, 0.9), evaluate(Problem(), stepped).rate
    error = truth.error(lambda o: truth.v(o) + 3 * (o[:, 0] == 0))
    assert (error.bias, error.rmse) == pytest.approx((3 * rate, 3 * rate**0.5))
    with pytest.raises(ValueError, match="that many values"):
        truth.error(lambda o: o)


def test_a_state_with_another_long_run_has_no_differential_value():
    truth = true_values(Problem(), lambda o: np.where(o[:, 1] > 1, 29, 4), gamma=1)
    assert truth.occupancy @ truth.v(truth.observations) == pytest.approx(0, abs=1e-12)
    with pytest.raises(ValueError, match="another long run"):
        truth.v([[0, 0.5]])


@pytest.mark.parametrize("name", ["DoubleIntegrator", "Battery"])
@pytest.mark.parametrize("observation", [(0.5, 1), (-1, 1), (9, 1), (1, 1.03), (1, 0), (1, -1), (0, 21)])
def test_an_observation_that_is_no_state_is_refused(name, observation):
    with pytest.raises(ValueError, match=r"no state.*normalised"):
        true_values(task(name), stepped).v([[*observation, *[3] * (name == "Battery")]])


def test_an_empty_batch_has_no_values_and_an_action_of_the_other_space_is_refused():
    truth = true_values(Problem(continuous=True), [2.0], 0.9)
    assert truth.q(np.empty((0, 2)), np.empty((0, 1))).shape == (0,)
    with pytest.raises(ValueError, match="discrete action 26"):
        truth.q([[0, 10]], [26])
