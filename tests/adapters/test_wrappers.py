"""Wrappers are judged by what they do. The right value is that of the same policy written out as one function."""

import copy
import csv
import threading
from collections import deque
from functools import partial
from typing import ClassVar
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecNormalize

from etc_agents.adapter import VecEnvAdapter
from etc_gym import Problem, estimate, evaluate, true_values
from support import PAPER, task
from support_agents import untrained

# Importing RL Zoo replaces Gymnasium's time limit, for every other test in the process.
with (
    mock.patch.object(wrappers, "TimeLimit", wrappers.TimeLimit),
    mock.patch.object(wrappers.common, "TimeLimit", wrappers.TimeLimit),
    mock.patch.object(gym.envs.registration, "TimeLimit", wrappers.TimeLimit, create=True),
):
    from rl_zoo3.wrappers import ActionSmoothingWrapper, FrameSkip

LATTICE, BOX = Problem(discount=0.9), Problem(discount=0.9, continuous=True)


def box():
    return gym.make(PAPER, continuous=True)


def falling(o):
    return -0.3 - 0.1 * o[:, 0] - 0.01 * o[:, 1]


def act(model, observations, **options):
    return model.predict(observations, deterministic=True, **options)[0]


class InStep(gym.Wrapper):
    def step(self, action):
        return self.env.step(0.3 * action - 0.7)


class Relative(gym.Wrapper):
    """The action is a share of δ, which it keeps from the observation."""

    def reset(self, **options):
        self.last, info = self.env.reset(**options)
        return self.last, info

    def step(self, action):
        self.last, *others = self.env.step((action + 1) * self.last[1] / 10 - 1)
        return self.last, *others


class VecDoubled(VecEnvWrapper):
    def reset(self):
        return 2 * self.venv.reset()

    def step_wait(self):
        observations, *others = self.venv.step_wait()
        return 2 * observations, *others


class Logging(gym.Wrapper):
    def __init__(self, env, file):
        super().__init__(env)
        self.lock, self.writer, self.file, self.steps = threading.Lock(), csv.writer(file), file, 0

    def step(self, action):
        with self.lock:
            self.steps += 1
            self.writer.writerow([action])
            print(action, file=self.file)
        observation, reward, _, _, info = self.env.step(action)
        return observation, reward, False, self.steps % 20 == 0, info


def to_dict(env):
    space = gym.spaces.Dict(age=gym.spaces.Box(0, 6, (1,)), ceiling=gym.spaces.Box(0, 10, (1,)))
    return wrappers.TransformObservation(env, lambda o: {"age": o[:1], "ceiling": o[1:]}, space)


@pytest.mark.parametrize(
    ("make", "policy", "written_out"),
    [
        (lambda: InStep(box()), falling, lambda o: 0.3 * falling(o) - 0.7),
        (lambda: Relative(box()), falling, lambda o: (falling(o) + 1) * o[:, 1] / 10 - 1),
        (lambda: to_dict(box()), lambda o: falling(np.hstack([o["age"], o["ceiling"]])), falling),
        (lambda: gym.vector.SyncVectorEnv([lambda: InStep(box())] * 2), falling, lambda o: 0.3 * falling(o) - 0.7),
        (lambda: VecDoubled(DummyVecEnv([lambda: InStep(box())] * 3)), falling, lambda o: 0.3 * falling(2 * o) - 0.7),
        (
            lambda: VecDoubled(VecEnvAdapter(gym.make_vec(PAPER, 5, continuous=True, autoreset_mode="SameStep"))),
            falling,
            lambda o: falling(2 * o),
        ),
        (
            lambda: wrappers.DiscretizeAction(box(), bins=10, multidiscrete=True),
            lambda o: 3 - (o[:, :1] > 1),
            lambda o: -0.3 - 0.2 * (o[:, 0] > 1),
        ),
    ],
    ids=["step", "state", "dict", "sync", "dummy", "native", "multidiscrete"],
)
def test_a_wrapper_without_memory_is_applied_in_whichever_method(make, policy, written_out):
    expected = evaluate(BOX, written_out).discounted_cost
    assert evaluate(BOX, policy, env=make()).discounted_cost == pytest.approx(expected, rel=1e-6)
    result = estimate(BOX, policy, make(), rollouts=30)
    assert abs(result.cost - expected) < 4 * result.cost_error


def test_a_model_is_scored_behind_the_wrappers_that_it_holds():
    model = untrained(PPO, InStep(box()))
    assert evaluate(BOX, model).gap == pytest.approx(evaluate(BOX, lambda o: 0.3 * act(model, o) - 0.7).gap, rel=1e-6)
    assert evaluate(BOX, model, env=box()).gap == evaluate(BOX, model).gap
    model = PPO("MultiInputPolicy", to_dict(box()), device="cpu")
    by_hand = evaluate(BOX, lambda o: act(model, {"age": o[:, :1], "ceiling": o[:, 1:]}))
    assert evaluate(BOX, model).gap == by_hand.gap

    def critic(o):
        return model.policy.predict_values({"age": torch.tensor(o[:, :1]), "ceiling": torch.tensor(o[:, 1:])})

    truth = true_values(BOX, model, 0.99)
    assert vars(truth.error(model)) == pytest.approx(vars(truth.error(critic, raw=True)), rel=1e-6)


def test_probabilities_pass_through_an_action_wrapper():
    env = wrappers.TransformAction(gym.make(PAPER), lambda a: 10 * a + 9, gym.spaces.Discrete(3))
    result = evaluate(LATTICE, lambda o: np.tile([0.2, 0.5, 0.3], (len(o), 1)), env=env)
    spread = np.bincount([9, 19, 29], [0.2, 0.5, 0.3], 100)
    assert result.gap == pytest.approx(evaluate(LATTICE, lambda o: np.tile(spread, (len(o), 1))).gap)


@pytest.mark.parametrize("deterministic", [True, False])
def test_a_users_own_mask_is_the_one_that_counts(deterministic):
    inner = gym.make(PAPER)
    model = untrained(
        MaskablePPO, ActionMasker(inner, lambda _: np.arange(100) == inner.unwrapped.action_masks().sum() // 2)
    )
    expected = evaluate(LATTICE, lambda o: np.where(o[:, 0] > 0, np.rint(10 * o[:, 1]) // 2, 50))
    assert evaluate(LATTICE, model, deterministic=deterministic).gap == pytest.approx(expected.gap)
    result = estimate(LATTICE, model, deterministic=deterministic, rollouts=30)
    assert abs(result.gap - expected.gap) < 4 * result.gap_error


class RandomGain(gym.ActionWrapper):
    def __init__(self, env, unusual):
        super().__init__(env)
        self.unusual = unusual

    def reset(self, **options):
        self.gain = 0.5 if self.np_random.integers(4) == self.unusual else 1
        return self.env.reset(**options)

    def action(self, action):
        return self.gain * action


def averaging(env, history):
    return wrappers.TransformObservation(env, lambda o: history.append(o) or np.mean(history, 0), env.observation_space)


@pytest.mark.parametrize(
    "wrap",
    [
        FrameSkip,
        lambda env: ActionSmoothingWrapper(env, 0.5),
        lambda env: wrappers.StickyAction(env, 0.02),
        lambda env: wrappers.DelayObservation(env, 1),
        lambda env: averaging(env, deque(maxlen=2)),
        lambda env: wrappers.TransformAction(env, lambda a: a + np.random.default_rng().normal(0, 0.1), None),
        *(partial(RandomGain, unusual=each) for each in range(4)),
    ],
    ids=["skip", "smoothing", "sticky", "delay", "closure", "noise", *(f"gain {each}" for each in range(4))],
)
def test_a_wrapper_with_memory_or_chance_is_refused_with_the_call_that_would_do(wrap, request):
    model = untrained(PPO, wrap(box()))
    with pytest.raises(ValueError, match=r"use etc_gym.estimate\(problem, model\)"):
        evaluate(BOX, model)
    with pytest.raises(ValueError, match=r"use etc_gym.estimate\(problem, policy, env=env\)"):
        evaluate(BOX, falling, env=wrap(box()))
    own = estimate(BOX, model, rollouts=5)
    given = estimate(BOX, model.policy, wrap(box()), rollouts=5)
    is_unseeded = request.node.callspec.id == "noise"
    tolerance = 4 * np.hypot(own.cost_error, given.cost_error) if is_unseeded else 1e-9
    assert own.cost == pytest.approx(given.cost, abs=tolerance)


def test_the_users_wrappers_and_their_files_are_left_as_they_were(tmp_path):
    with (tmp_path / "log").open("w") as file:
        env, history = Logging(box(), file), deque(maxlen=2)
        assert evaluate(BOX, falling, env=env).gap == pytest.approx(evaluate(BOX, falling).gap)
        estimate(BOX, falling, VecDoubled(DummyVecEnv([lambda: averaging(env, history)])), rollouts=3)
    assert (env.steps, len(history), (tmp_path / "log").read_text()) == (0, 0, "")


@pytest.mark.parametrize(
    "batch", [lambda each: SubprocVecEnv(each, "fork"), gym.vector.AsyncVectorEnv], ids=["sb3", "gym"]
)
@pytest.mark.filterwarnings("ignore:os.fork")
def test_wrappers_in_other_processes_are_fetched(batch, caplog):
    plain, mapped, skipping = (batch([lambda wrap=wrap: wrap(box())] * 2) for wrap in (gym.Wrapper, InStep, FrameSkip))
    try:
        assert evaluate(BOX, falling, env=plain).gap == evaluate(BOX, falling).gap
        assert evaluate(BOX, falling, env=mapped).gap == evaluate(BOX, falling, env=InStep(box())).gap
        with pytest.raises(ValueError, match="estimate"):
            evaluate(BOX, falling, env=skipping)
        assert estimate(BOX, falling, skipping, rollouts=5) == estimate(BOX, falling, FrameSkip(box()), rollouts=5)
        assert not caplog.text
        mapped.reset()
    finally:
        for each in (plain, mapped, skipping):
            each.close()
    evaluate(BOX, falling, env=mapped)
    assert "closed or busy cannot be seen" in caplog.text


def test_a_subclass_of_our_environment_is_not_taken_for_ours_in_silence(caplog):
    class Changed(type(box().unwrapped)):
        def step(self, action):
            return super().step(-action)

    evaluate(BOX, falling, env=Changed(continuous=True))
    assert "the Changed inside cannot be seen" in caplog.text


@pytest.mark.parametrize(
    "normalise", [wrappers.NormalizeObservation, lambda env: VecNormalize(DummyVecEnv([lambda: env]))]
)
def test_untrained_statistics_are_refused(normalise, tmp_path):
    env = normalise(gym.make(PAPER))
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0, device="cpu").learn(64)
    model.save(tmp_path / "model")
    before, loaded = copy.deepcopy(vars(env.obs_rms)), PPO.load(tmp_path / "model", device="cpu")
    assert evaluate(LATTICE, loaded, env=env).gap == evaluate(LATTICE, model).gap
    for policy, cause in ((model, "otherwise than"), (loaded, "untrained")):
        with pytest.raises(ValueError, match=cause):
            evaluate(LATTICE, policy, env=normalise(gym.make(PAPER)))
    estimate(LATTICE, model, rollouts=3)
    np.testing.assert_equal(vars(env.obs_rms), before)


def test_a_critics_rewards_are_undone_where_the_change_is_affine():
    model = untrained(PPO, wrappers.TransformReward(gym.make(PAPER), lambda reward: reward / 5 + 2))
    truth = true_values(LATTICE, [2.0], 0.99)
    by_hand = truth.error(lambda o: 5 * model.policy.predict_values(model.policy.obs_to_tensor(o)[0]) - 10 / 0.01)
    assert vars(truth.error(model)) == pytest.approx(vars(by_hand), rel=1e-5)
    with pytest.raises(ValueError, match="cannot be undone"):
        truth.error(untrained(PPO, wrappers.ClipReward(gym.make(PAPER), -10, 0)))


class WithLast(gym.Wrapper):
    """Shows the last reward, or a part of info, in place of δ."""

    def __init__(self, env, key):
        super().__init__(env)
        self.key = key

    def step(self, action):
        observation, reward, *_, info = result = self.env.step(action)
        observation[1] = info.get(self.key, reward)
        return result


@pytest.mark.parametrize(("reward", "key"), [("realized", "reward"), ("stage", "squared_error")])
def test_a_wrapper_that_gives_the_plants_error_away_is_refused(reward, key):
    with pytest.raises(ValueError, match="passes rewards or info on"):
        estimate(BOX, falling, WithLast(gym.make(PAPER, continuous=True, reward=reward), key))


def test_a_wrapper_may_show_the_stage_reward_since_the_observations_determine_it():
    def by_age(o):
        return -0.3 - 0.1 * o[:, 0]

    result = estimate(BOX, by_age, WithLast(box(), "reward"), rollouts=20)
    assert abs(result.cost - evaluate(BOX, by_age).discounted_cost) < 4 * result.cost_error


def test_an_env_of_another_kind_is_refused():
    for env, cause in (
        ("env", "must be an etc-gym"),
        (gym.make("CartPole-v1"), "not raw"),
        (make_vec_env(PAPER), "not raw"),
    ):
        with pytest.raises(ValueError, match=cause):
            evaluate(task("Bursty"), lambda o: 0 * o[:, 0], env=env)


def halved(env):
    return wrappers.TransformObservation(env, lambda o: o // 2, env.observation_space)


def test_an_env_never_displaces_a_models_own_wrappers_in_silence():
    for own, given, lost in ((halved, InStep, "observations"), (InStep, halved, "actions")):
        with pytest.raises(ValueError, match=f"lacks the change of {lost}"):
            evaluate(BOX, untrained(PPO, own(box())), env=given(box()))
    model = untrained(PPO, halved(box()))
    expected = evaluate(BOX, lambda o: 0.3 * act(model, o // 2) - 0.7).gap
    assert evaluate(BOX, model, env=InStep(halved(box()))).gap == pytest.approx(expected, rel=1e-6)
    model = untrained(MaskablePPO, ActionMasker(gym.make(PAPER), lambda _: np.arange(100) == 3))
    result = evaluate(LATTICE, model, env=wrappers.NormalizeReward(gym.make(PAPER)))
    assert result.gap == pytest.approx(evaluate(LATTICE, [0.4]).gap)


def test_observations_are_not_scaled_twice():
    def normalised():
        return VecNormalize(DummyVecEnv([box]))

    for own, given in ((normalised(), halved(box())), (halved(box()), normalised())):
        with pytest.raises(ValueError, match="scales observations otherwise"):
            evaluate(BOX, untrained(PPO, own), env=given)


def test_statistics_that_saw_little_are_refused_or_reported(caplog):
    for policy, make in (("MlpPolicy", box), ("MultiInputPolicy", lambda: to_dict(box()))):
        model, fresh = PPO(policy, make(), device="cpu"), VecNormalize(DummyVecEnv([make] * 16))
        model.num_timesteps, model.env = 100_000, None
        fresh.reset()
        with pytest.raises(ValueError, match="untrained"):
            evaluate(BOX, model, env=fresh)
    evaluate(BOX, model.policy, env=fresh)
    assert "come from 0 steps" in caplog.text
    fresh.step(np.zeros((16, 1)))
    evaluate(BOX, model, env=fresh)
    assert "come from 16 steps" in caplog.text


@pytest.mark.parametrize(
    "spaces",
    [{"action_space": gym.spaces.Discrete(30)}, {"observation_space": gym.spaces.Box(-np.inf, np.inf, (2,))}],
    ids=["actions", "observations"],
)
def test_a_wrapper_may_change_nothing_but_a_space(spaces):
    class Declaring(gym.Wrapper): ...

    env = Declaring(gym.make(PAPER))
    for name, space in spaces.items():
        setattr(env, name, space)
    model = untrained(PPO, env)
    assert evaluate(LATTICE, model).gap == evaluate(LATTICE, lambda o: act(model, o)).gap


class Shield(Relative):
    """Replaces the lowest actions in one state."""

    def step(self, action):
        is_unsafe = tuple(self.last[:2]) == (0, 10) and action < self.lowest
        self.last, *others = self.env.step(0 * action + self.safe if is_unsafe else action)
        return self.last, *others


def test_probabilities_meet_a_wrapper_that_changes_one_action_in_one_state(monkeypatch, caplog):
    monkeypatch.setattr("etc_gym._adapters.wrappers._MANY_TRIES", 1_000)
    env, chances = Shield(gym.make(PAPER)), np.bincount([0, 30], [0.5, 0.5], 100)
    env.lowest, env.safe = 1, 30

    def shielded(o):
        return np.where((o == (0, 10)).all(1, keepdims=True), np.eye(100)[30], chances)

    result = evaluate(LATTICE, lambda o: np.tile(chances, (len(o), 1)), env=env)
    assert result.gap == pytest.approx(evaluate(LATTICE, shielded).gap)
    assert caplog.text.count("can take minutes") == 1

    problem, env = task("Bursty", continuous=True, max_age=2), Shield(gym.make("etc_gym/Bursty-v0", continuous=True))
    chances = np.bincount([0, 30], [0.5, 0.5], problem.n_thresholds)
    env.lowest, env.safe = -2, 0
    assert (
        evaluate(problem, policy := lambda o: np.tile(chances, (len(o), 1)), env=env).gap
        == evaluate(problem, policy).gap
    )


def test_a_module_inside_a_wrapper_keeps_its_statistics():
    norm = torch.nn.BatchNorm1d(2, eps=1e-12)
    envs = wrappers.vector.TransformObservation(
        gym.make_vec(PAPER, 4, continuous=True), lambda o: norm(torch.tensor(o)).detach().numpy()
    )
    assert evaluate(BOX, falling, env=envs).gap == pytest.approx(evaluate(BOX, falling).gap)
    estimate(BOX, torch.nn.Linear(2, 1), envs, rollouts=4)
    assert (norm.training, norm.num_batches_tracked) == (True, 0)


@pytest.mark.parametrize("is_cleared", [False, True])
def test_wrappers_whose_copies_share_a_memory_are_refused(is_cleared):
    class Delayed(gym.ActionWrapper):
        history: ClassVar = deque(maxlen=2)

        def reset(self, **options):
            if is_cleared:
                self.history.clear()
            return self.env.reset(**options)

        def action(self, action):
            self.history.append(action)
            return self.history[0]

    with pytest.raises(ValueError, match="share a memory"):
        estimate(BOX, falling, Delayed(box()), rollouts=3)


@pytest.mark.parametrize("source", ["torch", "space", "global"])
def test_each_rollouts_wrapper_draws_afresh_and_from_the_seed(source, caplog):
    class Tossing(gym.ActionWrapper):
        def reset(self, **options):
            draws = {
                "torch": lambda: torch.rand(1, generator=self.generator).item() - 0.5,
                "space": lambda: self.action_space.sample()[0],
                "global": lambda: torch.rand(1).item() - 0.5,
            }
            self.is_high = draws[source]() > 0
            return self.env.reset(**options)

        def action(self, action):
            return action * 0 + (-0.5 if self.is_high else -0.99)

    problem, env = Problem(discount=0.5, continuous=True), Tossing(box())
    env.generator = torch.Generator()
    result, mean = estimate(problem, falling, env, rollouts=60), 0
    for threshold in (2.5, 0.05):
        mean += evaluate(problem, [threshold]).discounted_cost / 2
    assert abs(result.cost - mean) < 4 * result.cost_error
    assert result == estimate(problem, falling, env, rollouts=60)
    assert not caplog.text
