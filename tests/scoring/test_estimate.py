import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from etc_gym import Channel, Problem, Recurrent, estimate, evaluate, solve
from etc_gym._oracle import criterion
from support import CHANNEL_TASKS, PAPER, STABLE, TASKS, python, task


def too_high(problem, factor=1.15):
    best = solve(problem).policy
    if problem.continuous:
        return lambda o: factor * (best(o) + 1) - 1
    return lambda o: np.minimum(np.rint(factor * (best(o) + 1)).astype(int), problem.n_thresholds) - 1


def errors(problem, policy, result):
    return (result.cost - criterion(evaluate(problem, policy))) / result.cost_error


@pytest.mark.parametrize("name", TASKS[:-1] + CHANNEL_TASKS)
def test_it_agrees_with_evaluate_on_every_task(name):
    problem = task(name)
    policy = too_high(problem)
    exact = evaluate(problem, policy)
    # As a Recurrent it must be simulated, even where so few rollouts miss a rare state.
    result = estimate(problem, Recurrent(lambda o, state: (policy(o), 0)), rollouts=40)
    assert abs(result.score - exact.score) < 4 * result.score_error < 4 * 0.005 * (1000 / 40) ** 0.5
    assert abs(result.gap - exact.gap) < 4 * result.gap_error


@pytest.mark.parametrize("discount", [0, 0.9, 0.9999, 1])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("name", ["UnstableScalar", "Battery"])
def test_it_agrees_at_every_discount_and_in_both_action_spaces(name, continuous, discount):
    problem = task(name, continuous=continuous, discount=discount)
    result = estimate(problem, policy := too_high(problem, 1.3), rollouts=40)
    assert result.cost == pytest.approx(criterion(evaluate(problem, policy)), abs=4 * result.cost_error + 1e-9)


def test_the_interval_covers_the_exact_value_nineteen_times_in_twenty():
    problem = task("Bursty", discount=0.7, max_age=5)
    policy = too_high(problem, 1.5)
    found = np.array([errors(problem, policy, estimate(problem, policy, rollouts=200, seed=s)) for s in range(150)])
    assert 0.89 < np.mean(np.abs(found) < 1.96) < 0.995
    assert abs(found.mean()) < 0.3


def test_the_optimum_and_a_schedule_have_no_error_and_a_fixed_optimum_no_score():
    problem = task("Fading", discount=0.9)
    assert dataclasses.astuple(estimate(problem, solve(problem).policy))[4:6] == pytest.approx((1, 0), abs=1e-8)
    assert dataclasses.astuple(estimate(problem, [3, 0.123]))[:2] == (evaluate(problem, [3, 0.123]).discounted_cost, 0)
    result = estimate(Problem(STABLE, 1, 0.5), lambda o: np.full(len(o), 3))
    assert (result.score, result.score_error) == (None, None)


def test_a_tasks_name_stands_for_its_problem():
    result = estimate("DoubleIntegratorCheap", [3, 1])
    assert result.cost == evaluate(Problem(kappa=5), [3, 1]).discounted_cost
    with pytest.raises(ValueError, match="or a task's name, got a dict"):
        estimate({}, [3, 1])


def test_a_cycle_with_no_chance_in_it_is_not_cut_unevenly():
    problem = Problem(discount=1, max_threshold=200, spacing=2)
    result = estimate(problem, policy := lambda o: np.full(len(o), 99), rollouts=5)
    assert abs(errors(problem, policy, result)) < 4


@pytest.mark.parametrize("coin", ["each", "shared", "probabilities"])
def test_a_function_that_samples_costs_what_its_probabilities_do(coin):
    problem, rng, chances = Problem(discount=0.8), np.random.default_rng(0), np.bincount([3, 30], [0.2, 0.8], 100)

    def table(o):
        return np.tile(chances, (len(o), 1))

    def sampler(o):
        return np.full(len(o), rng.choice(100, len(o) if coin == "each" else 1, p=chances))

    found = [
        errors(problem, table, estimate(problem, table if coin == "probabilities" else sampler, rollouts=200, seed=s))
        for s in range(6)
    ]
    assert np.abs(found).max() < 4


def test_memory_outlasts_an_episode():
    def step(o, count):
        return np.full(len(o), 19 if (count or 0) < 450 else 0), (count or 0) + 1

    late = evaluate(problem := Problem(discount=1), [0.1]).average_cost
    result = estimate(problem, Recurrent(step), rollouts=50)
    assert abs(result.cost - late) < 4 * result.cost_error
    with pytest.raises(ValueError, match=r"recurrent.*etc_gym.estimate\(problem, policy\)"):
        evaluate(problem, Recurrent(step))


def test_a_repeated_action_is_paid_for_at_every_step():
    class Twice(gym.Wrapper):
        def step(self, action):
            self.env.step(action)
            return self.env.step(action)

    def by_age(o):
        return np.where(o[:, 0] == 0, 60, 5)

    def holding(o, held):
        return (by_age(o),) * 2 if held is None else (held, None)

    problem = Problem(discount=0.9)
    wrapped, written = (
        estimate(problem, by_age, Twice(gym.make(PAPER)), rollouts=200),
        estimate(problem, Recurrent(holding)),
    )
    assert abs(wrapped.cost - written.cost) < 4 * np.hypot(wrapped.cost_error, written.cost_error)
    assert abs(errors(problem, by_age, wrapped)) > 10


def test_a_slow_transient_is_waited_for_and_an_endless_one_is_reported(caplog):
    problem = Problem(kappa=0, discount=1, max_threshold=3, spacing=0.5, channel=Channel.battery(200, 0.7))
    result = estimate(problem, policy := lambda o: np.zeros(len(o), int), rollouts=30)
    assert abs(errors(problem, policy, result)) < 4
    assert not caplog.text
    drifting = Recurrent(lambda o, count: (np.full(len(o), (count or 0) // 200), (count or 0) + 1))
    assert "have not settled" in estimate(Problem(discount=1), drifting, rollouts=20).warnings[0]
    assert "have not settled" in caplog.text


def counting():
    calls = iter(range(10**6))
    return lambda o: np.full(len(o), next(calls) % 100)


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        (lambda o: np.zeros(3), {}, r"action\(s\) of Discrete\(100\), got an array of shape \(3,\)"),
        (lambda o: 3, {}, "one observation"),
        (lambda o: np.full(len(o), np.nan), {}, "finite number, got nan"),
        (Recurrent(lambda o, s: (np.full(len(o), np.nan if s else 1), 1)), {}, "finite number, got nan"),
        (lambda o: np.full(len(o), 100), {}, "from 0 to 99"),
        (lambda o: np.ones((len(o), 100)), {}, "sum to 1"),
        (Recurrent(lambda o, s: o[:, 0]), {}, r"must return \(actions, state\)"),
        (counting(), {}, "earlier calls.*Recurrent"),
        ([1], {"rollouts": 10**9}, "rollouts must be a whole number from 2 to 100,000"),
        ([1], {"seed": -1}, "seed must be"),
        ("ppo", {}, "a policy must be"),
    ],
)
def test_a_fault_is_named(policy, options, cause):
    with pytest.raises(ValueError, match=cause):
        estimate(Problem(discount=0.5), policy, **options)


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_only_a_terminal_gets_a_progress_bar(terminal, tmp_path, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1") if terminal == "1" else monkeypatch.delenv("FORCE_COLOR", raising=False)
    result = python("-c", "from etc_gym import *; estimate(Problem(discount=0.5), lambda o: o[:, 0])", cwd=tmp_path)
    assert (result.stdout, "estimating" in result.stderr) == ("", terminal == "1")


@pytest.mark.parametrize("remembers", [False, True])
def test_a_predictor_may_keep_its_own_state_until_an_episode_starts(remembers):
    class Agent:
        def predict(self, o, state=None, episode_start=None, deterministic=True):
            assert state is None
            self.steps = 0 if episode_start.all() else self.steps + remembers
            return np.full(len(o), 0 if self.steps else 20), None

    problem, written = Problem(discount=0.5), Recurrent(lambda o, s: (np.full(len(o), 0 if s else 20), remembers))
    assert estimate(problem, Agent(), rollouts=20) == estimate(problem, written, rollouts=20)
    if remembers:
        with pytest.raises(ValueError, match=r"later in an episode.*etc_gym.estimate"):
            evaluate(problem, Agent())
    else:
        assert evaluate(problem, Agent()).gap == pytest.approx(evaluate(problem, [2.1]).gap)
