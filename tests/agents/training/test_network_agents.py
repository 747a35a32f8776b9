"""The compiled PPO for networks, and the shares of the team reward that it learns."""

import jax
import numpy as np
import pytest

import etc_gym
from etc_agents._compiled import shares
from etc_agents._training import ALGORITHMS, Observer, Recipe, build, hyperparams
from etc_gym._interface import task_of

UNWATCHED = Observer(lambda: None)
BOUNDS = np.array([[0, 0, 0], [2, 4, 1]], np.float32)


def network_task(name):
    return task_of(name, etc_gym.make_problem(name, continuous=True))


def learner(algo, steps, name="Field16"):
    settings = hyperparams.defaults(ALGORITHMS[algo], "network")
    return build(Recipe(network_task(name), ALGORITHMS[algo], settings, 100, steps))


def random_steps(rng, n_sensors=64):
    """The features of 128 steps of two kinds of sensor, with each sensor's own cost and whether it sent."""
    shape = (128, 1, n_sensors)
    kinds = np.broadcast_to(np.arange(n_sensors) % 2, shape)
    rows, next_rows = (np.stack([rng.integers(3, size=shape), rng.uniform(1, 4, shape), kinds], -1) for _ in range(2))
    sent = next_rows[..., 0] == 0
    costs = (1 + kinds) * next_rows[..., 0] * next_rows[..., 1]
    return shares.features(BOUNDS, rows, rng.uniform(-1, 1, shape), next_rows), costs, sent


def test_shares_of_a_team_reward_are_the_difference_rewards_and_not_the_sensors_own():
    rng = np.random.default_rng(0)
    contention = 20 / 64
    model = shares.initial(BOUNDS)
    for _ in range(40):
        steps, costs, sent = random_steps(rng)
        collisions = contention * sent * (sent.sum(-1, keepdims=True) - 1)
        model = jax.jit(shares.fit)(model, steps, -(costs + collisions).mean(-1), np.ones((128, 1), bool), 2000)
    learned = np.asarray(shares.predict(model, steps))
    difference = -costs - 2 * contention * sent * 63 / 3  # each of the 63 others sends a third of the time
    for kind in (0, 1):
        assert np.std((learned - difference)[..., kind::2]) < 0.5
        assert np.std((learned + costs + collisions)[..., kind::2]) > 2


def test_rewards_that_are_not_usable_teach_the_shares_nothing():
    steps, costs, _ = random_steps(np.random.default_rng(0))
    model = jax.jit(shares.fit)(shares.initial(BOUNDS), steps, -costs.mean(-1), np.zeros((128, 1), bool), 2000)
    assert not model.coefficients.any()


@pytest.mark.slow
def test_a_resumed_run_ends_with_the_same_weights():
    whole, resumed = learner("jax-ppo-shared", 4000), learner("jax-ppo-shared", 4000)
    checkpoints = []
    whole.train(Observer(lambda: None, lambda: checkpoints.append(whole.snapshot())))
    resumed.restore(checkpoints[5])
    assert 0 < resumed.steps < resumed.total <= 4000
    resumed.train(UNWATCHED)
    np.testing.assert_equal(resumed.weights(), whole.weights())
    assert (whole.weights()["policy/actor.w"] != checkpoints[5]["policy/actor.w"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["jax-ppo-shared", "jax-ppo-difference-control"])
def test_sensors_learn_to_beat_a_fixed_threshold_for_each_kind(algo):
    agent = learner(algo, 1_000_000)
    agent.train(UNWATCHED)
    assert etc_gym.evaluate(network_task("Field16").problem, agent.policy()).score > 0.4  # those score 0.246


@pytest.mark.slow
def test_each_action_of_the_central_agent_depends_on_the_other_sensors_row():
    agent = learner("jax-ppo-central", 2000, "Pair")
    agent.train(UNWATCHED)
    assert isinstance(agent.policy(), etc_gym.Joint)
    actions = agent.policy()(np.array([[1, 2, 0, 1, 2, 0], [1, 2, 0, 4, 2, 0], [4, 2, 0, 1, 2, 0]], np.float32))
    assert actions.shape == (3, 2)
    assert actions[1, 0] != actions[0, 0]
    assert actions[2, 1] != actions[0, 1]


def test_a_rollout_past_the_limit_is_refused():
    algorithm = ALGORITHMS["jax-ppo-shared"]
    settings = hyperparams.resolve(algorithm, {"n_envs": 1, "n_steps": 100_000}, "network")
    with pytest.raises(ValueError, match="102,400,000 steps, and the limit is 20,000,000"):
        build(Recipe(network_task("Field1024"), algorithm, settings, 100, 10**9))
