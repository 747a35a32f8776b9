"""Another processor rounds otherwise. So does a plant that is nudged in its last digits, and nothing may change."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from etc_gym import Channel, Plant, Problem, load_plant, mdp, solve
from etc_gym._deploy.scheme import ScheduleTransmitter, simulate_plant
from etc_gym._oracle import best_fixed, best_periodic
from etc_gym._plants import noise_root, steady_filter
from support import CHANNEL_TASKS, KINDS, STABLE, TASKS, random_plant, task

THREE_AXES = Plant(
    np.kron([[1, 0.1], [0, 1]], np.eye(3)), np.eye(3, 6), np.kron([[0.01, 0.02], [0.02, 0.1]], np.eye(3)), 1
)
PLANTS = {
    **{name: load_plant(name) for name in ("double-integrator", "batch-reactor", "inverted-pendulum", "tracker")},
    "three axes": THREE_AXES,
    "three coupled axes": Plant(0.9 * np.eye(3), np.eye(3), 0.5 + np.eye(3), 0.2 + np.eye(3)),
    "unlike variances": Plant(0.5 * np.eye(3), np.eye(3), [1, 2, 3], [0.3, 7, 0.7]),
    "one noise input": Plant(np.diag([0.9, 0.5, 0.2]), np.eye(3), np.ones((3, 3)), 1),
    "a perfect sensor": Plant([[1, 0.3, 0], [0, 0.9, 0.2], [0, 0, 0.7]], [[0.7, 0, 0]], [1, 2, 3], 0),
    **{kind: random_plant(kind, np.random.default_rng(5)) for kind in KINDS},
}
PROBLEMS = {
    **{name: task(name) for name in TASKS[:-1] + CHANNEL_TASKS},
    "three axes": Problem(THREE_AXES, 30, max_age=30, spacing=1.5, max_threshold=150),
    "three axes on a battery": Problem(THREE_AXES, 0, 1, 12, 2, 100, channel=Channel.battery(8, 1, cost=4)),
    "never worth sending": Problem(STABLE, 1e3, max_age=10, spacing=2, max_threshold=200),
}


def nudged(plant, seed):
    rng = np.random.default_rng(seed)

    def nudge(matrix, symmetric=False):
        steps = rng.integers(-2, 3, matrix.shape)
        return matrix * (1 + 2e-16 * (steps + steps.T if symmetric else steps))

    # A draw can leave a small plant as it was, and a test would then compare that plant with itself.
    while True:
        other = Plant(nudge(plant.A), nudge(plant.C), nudge(plant.Q, True), nudge(plant.R, True), plant.x0, plant.P0)
        if any((getattr(other, name) != getattr(plant, name)).any() for name in "ACQR"):
            return other


def paths(plant):
    envs = gym.make_vec("etc_gym/RemoteEstimation-v0", 3, plant=plant, reward="realized")
    envs.reset(seed=1)
    rewards = [envs.step(np.array([10, 40, 90]))[1] for _ in range(20)]
    trace = simulate_plant(plant, ScheduleTransmitter(plant, np.array([4.0]), 0, np.random.default_rng(0)), 20, seed=1)
    return np.concatenate([np.ravel(each) for each in (rewards, trace.estimate, steady_filter(plant).whitener)])


@pytest.mark.parametrize("name", PLANTS)
def test_a_nudge_changes_no_seeded_path(name):
    expected = paths(PLANTS[name])
    for seed in range(8):
        np.testing.assert_allclose(paths(nudged(PLANTS[name], seed)), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", PLANTS)
def test_the_chosen_root_is_a_root(name):
    for covariance in (PLANTS[name].Q, PLANTS[name].R, steady_filter(PLANTS[name]).posterior):
        root = noise_root(covariance)
        np.testing.assert_allclose(root @ root.T, covariance, atol=1e-12 * covariance.max())


def tables(problem):
    best = solve(problem)
    return best.thresholds, best.q_values.argmin(axis=-1), best_fixed(problem)[0], best_periodic(problem)[0]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_nudge_changes_no_table(name):
    problem = PROBLEMS[name]
    expected = tables(problem)
    for seed in range(2):
        np.testing.assert_equal(tables(dataclasses.replace(problem, plant=nudged(problem.plant, seed))), expected)


@pytest.mark.parametrize("name", ["three axes on a battery", "never worth sending"])
def test_a_nudge_changes_no_action_of_value_iteration(name):
    problem = PROBLEMS[name]
    other = dataclasses.replace(problem, plant=nudged(problem.plant, 0))
    np.testing.assert_equal(mdp.value_iteration(other).actions, mdp.value_iteration(problem).actions)


@pytest.mark.parametrize("kappa", [3, 1e3])
@pytest.mark.parametrize("plant", [load_plant(STABLE), PLANTS["oscillating"], THREE_AXES], ids=["one", "turns", "axes"])
def test_a_nudge_changes_no_continuous_threshold(plant, kappa):
    problem = Problem(plant, kappa, max_age=10, spacing=2, max_threshold=200, continuous=True)
    for seed in range(3):
        other = dataclasses.replace(problem, plant=nudged(plant, seed))
        assert solve(other).thresholds == pytest.approx(solve(problem).thresholds, rel=1e-7)
        assert best_fixed(other)[0] == pytest.approx(best_fixed(problem)[0], rel=1e-4)


def test_of_tied_thresholds_the_highest_is_taken():
    """A packet that falls due on an empty battery only waits, so there any high threshold will do."""
    best = solve(task("DutyCycle"))
    costs = best.q_values[0, -1, 0]
    assert np.count_nonzero(np.isclose(costs, costs.min(), rtol=1e-10, atol=0)) > 10
    assert (best.thresholds[0, 0], best.policy(np.float32([0, 25, 0])), costs.argmin()) == (25, 99, 99)
