import gymnasium as gym
import numpy as np
import pytest
import scipy.stats

from etc_gym import Channel, evaluate, mdp, solve
from etc_gym._scoring import vector_env
from support import CHANNEL_TASKS, IDS, REWARDS, channel_state, random_channel_problem, task

FIELD = "etc_gym/FieldSensor-v0"


def agrees(samples, exact):
    return abs(samples.mean() - exact) <= 4 * scipy.stats.sem(samples)


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("case", [*CHANNEL_TASKS, 0, 1, 2])
def test_the_simulated_plant_and_channel_cost_what_the_oracle_says(case, reward):
    problem = task(case) if case in CHANNEL_TASKS else random_channel_problem(case, discount=1)
    best, envs = solve(problem), vector_env(problem, 512, reward)
    observations, totals = envs.reset(seed=1)[0], np.zeros((3, 512))
    for step in range(1200):
        observations, rewards, _, _, info = envs.step(best.policy(observations))
        if step >= 700:
            totals += [-rewards, info["sent"], info["squared_error"]]
    assert agrees(totals[1] / 500, best.rate)
    if case != "Bursty":  # where the plant's own error has no finite variance
        assert agrees(totals[2] / 500, best.mean_squared_error)
    if (case, reward) != ("Bursty", "realized"):
        assert agrees(totals[0] / 500, best.average_cost)


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("seed", range(3))
def test_the_three_rewards_have_the_discounted_sum_of_a_random_policy(seed, reward):
    problem, rng = random_channel_problem(seed, discount=0.7), np.random.default_rng(0)
    envs, total = vector_env(problem, 20_000, reward), 0
    envs.reset(seed=seed)
    for step in range(50):
        total -= 0.7**step * envs.step(rng.integers(12, size=20_000))[1]
    assert agrees(total, evaluate(problem, lambda o: np.full((len(o), 12), 1 / 12)).discounted_cost)


def test_the_expected_reward_and_the_moves_are_those_of_the_explicit_mdp():
    problem, rng = random_channel_problem(3), np.random.default_rng(0)
    model, envs, size = mdp.export(problem), vector_env(problem, 30_000, "expected"), len(problem.channel.idle)

    def index(o):
        return np.where(o[:, 1] > 0, o[:, 0] * 12 + o[:, 1] - 1, 72).astype(int) * size + channel_state(problem, o)

    states = index(envs.reset(seed=0)[0])
    expected = model.initial * 30_000
    for _ in range(8):
        counts = np.bincount(states, minlength=len(expected))
        assert (np.abs(counts - expected) <= 5 * np.sqrt(expected) + 2 * (expected > 0)).all()
        actions = rng.integers(12, size=30_000)
        rows = np.minimum(model.states.searchsorted(states) + actions, model.states.searchsorted(states + 1) - 1)
        observations, rewards, *_ = envs.step(actions)
        np.testing.assert_allclose(-rewards, model.costs[rows], rtol=1e-9)
        states, expected = index(observations), model.transitions[rows].sum(axis=0)


def test_each_step_on_a_channel_follows_the_rules():
    env, rng = gym.make(FIELD, kappa=3, reward="realized", max_episode_steps=3000), np.random.default_rng(0)
    (age, shown, charge, *_), _ = env.reset(seed=0)
    assert (age, shown, charge) == (0, 25, 10)
    seen = set()
    for _ in range(3000):
        action, allowed = rng.integers(30), round(shown * 4) if age else 100
        assert env.unwrapped.action_masks().sum() == allowed
        observation, reward, _, _, info = env.step(action)
        assert observation in env.observation_space
        assert info["threshold"] == (min(action + 1, allowed) / 4 if shown else 0)
        due = observation[0] == 0
        assert due or (shown and age < 8)
        assert info["sent"] == (due and charge > 0)
        assert info["sent"] >= info["delivered"]
        assert observation[:2].tolist() == ([0, 25 * info["delivered"]] if due else [age + 1, info["threshold"]])
        assert observation[2] - charge + info["sent"] in (0, 1)
        assert reward == pytest.approx(-info["squared_error"] - 3 * info["sent"])
        seen.add((due, info["sent"], info["delivered"]))
        age, shown, charge, *_ = observation
    assert len(seen) == 4


def test_two_policies_on_one_seed_meet_the_same_channel_and_noise():
    def steps(action):
        env = gym.make("etc_gym/Bursty-v0")
        env.reset(seed=3)
        return [(observation[2], info) for observation, *_, info in map(env.step, [action] * 400)]

    pairs = list(zip(steps(2), steps(12), strict=True))
    assert all(a[0] == b[0] for a, b in pairs)
    assert len({a[0] for a, _ in pairs}) > 1
    both = [(a, b) for (_, a), (_, b) in pairs if a["sent"] and b["sent"]]
    assert {(a["delivered"], b["delivered"]) for a, b in both} == {(True, True), (False, False)}
    assert all(a["squared_error"] == b["squared_error"] for a, b in both if a["delivered"])


def test_a_lossless_channel_keeps_the_first_episode_of_no_channel():
    pair = gym.make(IDS[0]), gym.make(IDS[0], channel=Channel.lossy(0))
    for env in pair:
        env.reset(seed=0)
    for action in np.random.default_rng(0).integers(100, size=400):
        plain, lossless = (env.step(action) for env in pair)
        assert plain[1] == pytest.approx(lossless[1])
        assert lossless[4] == plain[4] | {"delivered": plain[4]["sent"]}


def test_a_box_action_names_the_nearest_lattice_threshold():
    env = gym.make("etc_gym/Battery-v0", continuous=True)
    for threshold, nearest in [(0, 0.2), (4.09, 4), (4.11, 4.2), (99, 20)]:
        env.reset(seed=0)
        assert env.step(np.float32([threshold / 10 - 1]))[4]["threshold"] == pytest.approx(nearest)


def test_resetting_some_copies_recharges_only_those():
    envs, twin = (gym.make_vec(FIELD, 3) for _ in range(2))
    for each in (envs, twin):
        each.reset(seed=0)
        for _ in range(60):
            each.step(np.zeros(3, int))
    assert envs.reset(options={"reset_mask": np.array([True, False, False])})[0][0, :3].tolist() == [0, 25, 10]
    for _ in range(50):
        assert envs.step(np.full(3, 9))[0][1:].tolist() == twin.step(np.full(3, 9))[0][1:].tolist()


def test_a_mode_that_the_weight_ignores_may_overflow_unseen():
    plant = {"A": np.diag([0.5, 30]), "C": np.eye(2), "Q": 1, "R": 1}
    env = gym.make(IDS[-1], plant=plant, weight=[1, 0], max_age=390, spacing=1e4, max_threshold=1e4)
    env.reset(seed=0)
    assert max(env.step(0)[4]["squared_error"] for _ in range(400)) < 30


def test_frames_and_text_show_lost_and_blocked_packets():
    env, text = (gym.make(FIELD, render_mode=mode) for mode in ("rgb_array", "ansi"))
    for each in (env, text):
        each.reset(seed=0)
    words = []
    for _ in range(400):
        env.step(0)
        observation, *_, info = text.step(0)
        words.append(
            "SENT" if info["delivered"] else "LOST" if info["sent"] else "silent" if observation[0] else "blocked"
        )
        assert words[-1] in text.render()
        words = words[-60:]  # the steps that a frame shows
        if {"LOST", "blocked"} <= set(words):
            break
    assert env.render().shape == (560, 640, 3)
    marks = {line.get_label(): len(line.get_xdata()) for line in env.unwrapped._display._canvas._trigger.lines}
    assert marks["lost"] == words.count("LOST") > 0
    assert marks["blocked"] == words.count("blocked") > 0
