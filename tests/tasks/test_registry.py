import gymnasium as gym
import pytest

import etc_gym
from etc_gym import make_problem
from support import IDS


@pytest.mark.parametrize("env_id", IDS)
def test_a_tasks_problem_is_that_of_its_environment(env_id):
    assert make_problem(env_id) == gym.make(env_id).unwrapped.problem


def test_changes_replace_the_tasks_settings_and_keep_the_others():
    assert make_problem("doubleintegrator", kappa=5) == make_problem("DoubleIntegratorCheap")
    assert make_problem("Tracker", continuous=True) == gym.make("etc_gym/Tracker-v0", continuous=True).unwrapped.problem


def test_the_scores_take_a_tasks_name():
    problem = make_problem("Tracker")
    best = etc_gym.solve("Tracker")
    assert best.discounted_cost == etc_gym.solve(problem).discounted_cost
    assert etc_gym.evaluate("Tracker", best.policy).score == pytest.approx(1)
    assert etc_gym.estimate("Tracker", [5.0]).cost == etc_gym.evaluate(problem, [5.0]).discounted_cost


@pytest.mark.parametrize(
    ("name", "changes", "hint"),
    [("Traker", {}, "did you mean Tracker"), ("Tracker", {"kapa": 1}, "did you mean kappa"), (5, {}, "a string")],
)
def test_a_mistake_is_named(name, changes, hint):
    with pytest.raises(ValueError, match=hint):
        make_problem(name, **changes)
