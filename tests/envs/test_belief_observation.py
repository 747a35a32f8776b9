import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import etc_gym
from etc_gym.envs import BeliefObservation
from support import task

ID = "etc_gym/Shadowing-v0"


def assert_exact(episode):
    episode = np.array(episode)
    assert episode[:, 3:] == pytest.approx(etc_gym.beliefs(task("Shadowing"), episode[:, :3]), abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_a_single_environment_shows_the_posterior_and_passes_the_checker():
    env = BeliefObservation(gym.make(ID))
    assert isinstance(env, gym.Wrapper) and isinstance(env, BeliefObservation)  # noqa: PT018
    for _ in range(2):
        assert_exact([env.reset()[0], *(env.step(9)[0] for _ in range(30))])
    check_env(env, skip_render_check=True)
    assert gym.make(env.spec).observation_space == env.observation_space


@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_copy_forgets_at_its_own_reset(mode, kind):
    options = {"vector_kwargs": {"autoreset_mode": mode}} if kind == "sync" else {"autoreset_mode": mode}
    envs = BeliefObservation(gym.make_vec(ID, 2, kind, max_episode_steps=5, **options))
    envs.reset(seed=0)
    has_ended = False
    envs.step(np.array([9, 9]))
    episodes = [[envs.reset(options={"reset_mask": np.array([True, False])})[0][0]]]
    for _ in range(20):
        seen, _, _, truncated, info = envs.step(np.array([9, 9]))
        assert seen in envs.observation_space
        if has_ended and mode is AutoresetMode.NEXT_STEP:
            episodes.append([])
        episodes[-1].append(info["final_obs"][0] if truncated[0] and mode is AutoresetMode.SAME_STEP else seen[0])
        if truncated.any() and mode is AutoresetMode.DISABLED:
            seen = envs.reset(options={"reset_mask": truncated})[0]
        if (has_ended := truncated[0]) and mode is not AutoresetMode.NEXT_STEP:
            episodes.append([seen[0]])
    assert [len(each) for each in episodes[:3]] == [6, 6, 6]
    for episode in episodes:
        assert_exact(episode)


class WithReward(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation + np.float32([0, 0, reward < -50]), reward, *rest


@pytest.mark.parametrize("make", [gym.make, lambda name: gym.make_vec(name, 7)])
def test_a_policy_behind_it_is_estimated_as_one_that_filters_for_itself(make):
    problem, env = task("Beacon", discount=0.9), BeliefObservation(make("etc_gym/Beacon-v0"))

    def policy(seen):
        return np.where(seen[:, 11:19].sum(axis=1) > 0.5, 5, 40)

    def filtering(seen, history):
        history = [*(history or []), seen][-24:]
        since = np.argmax(np.array(history)[::-1, :, 2], axis=0)
        return np.where((since >= 8) & (since < 16), 5, 40), history

    with pytest.raises(ValueError, match="estimate"):
        etc_gym.evaluate(problem, policy, env=env)
    wrapped = etc_gym.estimate(problem, policy, env=env, rollouts=100)
    blind_at_first = etc_gym.estimate(problem, etc_gym.Recurrent(filtering), rollouts=100)
    assert blind_at_first.score - 3 * blind_at_first.score_error < wrapped.score < 1


def test_a_wrapper_that_passes_on_a_reward_is_refused_only_where_that_gives_the_state_away():
    def policy(seen):
        return np.where(seen[:, 2] > 0, 30, 10)

    with pytest.raises(ValueError, match="passes rewards or info on"):
        etc_gym.estimate(task("Tariff"), policy, env=WithReward(gym.make("etc_gym/Tariff-v0")), rollouts=2)
    seen = task("Fading", discount=0.5)
    assert etc_gym.estimate(seen, policy, env=WithReward(gym.make("etc_gym/Fading-v0")), rollouts=2).score < 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make("CartPole-v1"), "an etc-gym environment"),
        (lambda: gym.wrappers.NormalizeObservation(gym.make(ID)), "raw observations"),
    ],
)
def test_it_refuses_what_it_cannot_filter(make, message):
    with pytest.raises(ValueError, match=message):
        BeliefObservation(make())


def test_rendering_shows_the_true_state_beside_the_reading():
    env = gym.make(ID, render_mode="ansi")
    observation, states = env.reset(seed=0)[0], set()
    for _ in range(200):
        reading = observation[2]
        state = env.unwrapped._simulator.channel.state
        observation = env.step(0)[0]
        assert env.render().endswith(f"reading {reading:g}  true state {state}")
        states.add(state)
    assert len(states) > 1
