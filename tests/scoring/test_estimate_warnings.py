"""``estimate`` is right, or it says why it may not be."""

import gymnasium as gym
import numpy as np
import pytest

from etc_gym import Channel, Problem, Recurrent, estimate, evaluate, solve
from etc_gym._model import is_hidden
from etc_gym._oracle import criterion
from etc_gym._scoring import caveats, evaluate_or_estimate
from support import CHANNEL_TASKS, HIDDEN_TASKS, PAPER, TASKS, task

RARE = "seldom or never reached"


def scalar(A, **settings):
    return Problem({"A": A, "C": 1, "Q": 1, "R": 1}, discount=0.99, **settings)


def with_memory(policy):
    """The same policy in a form that has no exact score."""
    return Recurrent(lambda o, state: (policy(o), 0))


def floored_optimum():
    problem = scalar(2, max_age=30)
    best = solve(problem).policy
    return problem, lambda o: np.maximum(best(o), 3)


def fixed_threshold():
    return scalar(3, max_age=20), lambda o: np.full(len(o), 19)


def fixed_continuous_threshold():
    return scalar(3, max_age=20, continuous=True), lambda o: np.full(len(o), -0.6)


def careless_when_rare(leave=0.5, enter=1e-6, discount=0.99):
    problem = Problem(channel=Channel([[1 - enter, enter], [leave, 1 - leave]], price=[1, 1000]), discount=discount)
    best = solve(problem).policy
    return problem, lambda o: np.where(o[:, 2] == 1, 0, best(o))


def careless_in_a_long_rare_spell():
    return careless_when_rare(leave=1e-3, enter=1e-10, discount=1)


def careless_on_a_hidden_channel():
    idle = [[0.9, 0.1 - 1e-6, 1e-6], [0.1, 0.9, 0], [0.5, 0, 0.5]]
    problem = Problem(channel=Channel(idle, price=[1, 1.2, 1e4], features=[[0], [0], [1]]), discount=0.9)
    return problem, lambda o: np.where(o[:, 2] == 1, 0, 20)


@pytest.mark.parametrize(
    "case",
    [
        floored_optimum,
        fixed_threshold,
        fixed_continuous_threshold,
        careless_when_rare,
        careless_in_a_long_rare_spell,
        careless_on_a_hidden_channel,
    ],
)
def test_cost_in_rare_states_is_exact_without_memory_and_warned_of_with_it(case, caplog):
    problem, policy = case()
    exact = criterion(evaluate(problem, policy))
    result = estimate(problem, policy, rollouts=100, seed=6)
    assert (result.cost, result.cost_error, result.warnings) == (exact, 0, ())

    (warning,) = estimate(problem, with_memory(policy), rollouts=100, seed=6).warnings
    assert RARE in warning
    assert caplog.messages == [warning]


@pytest.mark.slow
@pytest.mark.parametrize("case", [floored_optimum, fixed_threshold, careless_when_rare])
def test_no_seed_is_wrong_in_silence(case):
    problem, policy = case()
    exact = criterion(evaluate(problem, policy))
    for seed in range(10):
        result = estimate(problem, with_memory(policy), seed=seed)
        assert result.warnings or abs(result.cost - exact) < 4 * result.cost_error


@pytest.mark.parametrize("case", [fixed_threshold, fixed_continuous_threshold])
def test_the_shortfall_is_what_the_rollouts_missed(case, monkeypatch):
    shortfalls = []
    monkeypatch.setattr(caveats, "of_rare_states", lambda problem, shortfall, error: shortfalls.append(shortfall))
    problem, policy = case()
    result = estimate(problem, policy, rollouts=200)
    # Continuous thresholds are rounded to a grid, and the cost goes with their tenth power.
    assert result.cost + shortfalls[0] == pytest.approx(evaluate(problem, policy).discounted_cost, rel=0.3)


@pytest.mark.parametrize(("discount", "cause"), [(0.9999, "lies past the end"), (1, "state still grows")])
def test_a_policy_that_may_change_after_the_rollouts_is_warned_of(discount, cause):
    problem = Problem(discount=discount)
    best = solve(problem).policy

    def step(o, count):
        count = count or 0
        return best(o) if count < 2500 else np.full(len(o), 99), count + 1

    (warning,) = estimate(problem, Recurrent(step), rollouts=10).warnings
    assert cause in warning
    assert not estimate(problem, best, rollouts=10).warnings


@pytest.mark.parametrize(("episode", "discount"), [(400, 0.99), (50, 0.9)])
def test_a_clock_that_leaves_its_declared_space_is_warned_of(episode, discount):
    env = gym.wrappers.TimeAwareObservation(
        gym.make(PAPER, continuous=True, discount=discount, max_episode_steps=episode)
    )
    result = estimate(env.unwrapped.problem, lambda o: -0.5 - 0.1 * o[:, 0] + 0.03 * o[:, 2] / 400, env, rollouts=4)
    assert any("outside the declared observation space" in each for each in result.warnings)


def test_a_clock_with_no_declared_bound_is_warned_of_unless_it_is_clipped():
    class Clock(gym.ObservationWrapper):
        def __init__(self, env, most):
            super().__init__(env)
            self.observation_space = gym.spaces.Box(-np.inf, np.inf, (3,))
            self.most = most
            self.time = 0

        def observation(self, observation):
            self.time = min(self.time + 1, self.most)
            return np.append(observation, np.float32(self.time))

    problem = Problem(discount=0.99)
    best = solve(problem).policy
    (warning,) = estimate(problem, lambda o: best(o[:, :2]), Clock(gym.make(PAPER), np.inf), rollouts=4).warnings
    assert "outside its range in an episode" in warning
    assert not estimate(problem, lambda o: best(o[:, :2]), Clock(gym.make(PAPER), 400), rollouts=4).warnings


def test_stacked_frames_get_no_warning():
    problem = Problem(discount=0.99)
    best = solve(problem).policy
    env = gym.wrappers.FrameStackObservation(gym.make(PAPER), 3)
    assert not estimate(problem, lambda o: best(o[:, -1]), env, rollouts=4).warnings


def test_a_learning_curve_logs_a_warning_once_and_keeps_it_on_every_point(caplog):
    problem, policy = careless_when_rare(enter=2e-6, discount=0.9)
    points = [evaluate_or_estimate(problem, with_memory(policy), None, 64, seed) for seed in range(3)]
    assert all(RARE in each.warnings[0] for each in points)
    assert len(caplog.messages) == 1
    evaluate_or_estimate(problem, with_memory(policy), None, 64, is_final=True)
    assert [RARE in message for message in caplog.messages] == [True, True]


def perturbed_optimum(problem, factor, noise):
    """The optimal thresholds times ``factor``, and times a log-normal draw at each step."""
    best = solve(problem).policy

    def step(o, state):
        actions, state = best(o, state) if is_hidden(problem) else (best(o), 0)
        levels = np.rint((actions + 1) * factor * np.random.lognormal(0, noise, len(o)))  # noqa: NPY002 - estimate seeds it
        return levels.clip(1, problem.n_thresholds).astype(int) - 1, state

    return Recurrent(step)


@pytest.mark.parametrize("name", ["UnstableScalar", "DutyCycle", "Budget"])
def test_a_good_policy_gets_no_warning_from_few_rollouts(name):
    problem = task(name)
    assert not estimate(problem, perturbed_optimum(problem, 1.15, 0), rollouts=64).warnings


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "noise"), [(1, 0), (1.15, 0), (0.9, 0.1)])
@pytest.mark.parametrize("name", TASKS + CHANNEL_TASKS + HIDDEN_TASKS)
def test_a_good_policy_gets_no_warning_on_any_published_task(name, factor, noise):
    problem = task(name)
    assert not estimate(problem, perturbed_optimum(problem, factor, noise)).warnings
