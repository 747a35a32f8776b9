import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from etc_agents.adapter import VecEnvAdapter
from etc_agents.policies import ThresholdPolicy, ThresholdQPolicy
from support import PAPER


def adapter(copies, **options):
    return VecEnvAdapter(gym.make_vec(PAPER, copies, autoreset_mode="SameStep", **options))


@pytest.mark.parametrize("continuous", [False, True])
def test_one_copy_behaves_as_sb3s_own_vector_environment(continuous):
    options = {"continuous": continuous, "max_episode_steps": 7}
    ours, theirs = adapter(1, **options), DummyVecEnv([lambda: gym.make(PAPER, **options)])
    for envs in (ours, theirs):
        envs.seed(5)
    assert np.array_equal(ours.reset(), theirs.reset())
    theirs.action_space.seed(0)
    for step in range(1, 30):
        actions = np.array([theirs.action_space.sample()])
        (*got, (info,)), (*expected, (expected_info,)) = ours.step(actions), theirs.step(actions)
        for mine, other in zip(got, expected, strict=True):
            assert mine.dtype == other.dtype
            np.testing.assert_allclose(mine, other, rtol=1e-6)
        assert info.get("TimeLimit.truncated", False) == (step % 7 == 0)
        for key in expected_info.keys() - {"TimeLimit.truncated"}:
            assert info[key] == pytest.approx(expected_info[key])


def test_a_seed_applies_to_the_next_reset_only():
    envs = adapter(3)

    def episode():
        envs.reset()
        return [envs.step(np.full(3, 30))[1].tolist() for _ in range(20)]

    envs.seed(1)
    first, second = episode(), episode()
    envs.seed(1)
    assert episode() == first != second


def test_the_monitor_sees_whole_episodes_even_if_rewards_are_changed_in_place():
    envs, totals = VecMonitor(adapter(3, max_episode_steps=10)), np.zeros(3)
    envs.reset()
    for _ in range(10):
        _, rewards, _, infos = envs.step(np.full(3, 30))
        totals += rewards
        rewards[:] = 0
    assert [info["episode"]["r"] for info in infos] == pytest.approx(totals, rel=1e-5)


def test_attributes_and_masks_come_one_for_each_copy():
    envs = adapter(3)
    envs.reset()
    assert [problem.kappa for problem in envs.get_attr("problem", [0, 2])] == [20, 20]
    assert np.stack(envs.env_method("action_masks")).shape == (3, 100)
    with pytest.raises(AttributeError):
        envs.get_attr("missing")
    with pytest.raises(ValueError, match="only for all"):
        envs.set_attr("label", 1, indices=0)


def test_another_autoreset_mode_is_refused():
    with pytest.raises(ValueError, match="SameStep"):
        VecEnvAdapter(gym.make_vec(PAPER, 2))


def test_resetting_one_copy_leaves_the_others_running():
    envs, twin = adapter(3), adapter(3)
    for each in (envs, twin):
        each.seed(0)
        each.reset()
        each.step(np.full(3, 98))
    ((observation, _),) = envs.env_method("reset", indices=[0])
    assert observation.tolist() == [0, 10]
    ours, theirs = (each.step(np.full(3, 97))[0] for each in (envs, twin))
    assert (ours[:, 0].tolist(), ours[1:].tolist()) == ([1, 2, 2], theirs[1:].tolist())
    with pytest.raises(ValueError, match="only for all"):
        envs.env_method("close", indices=[0])


@pytest.mark.parametrize(("algorithm", "policy"), [(PPO, ThresholdPolicy), (DQN, ThresholdQPolicy)])
def test_our_networks_say_that_they_need_raw_observations(algorithm, policy):
    with pytest.raises(ValueError, match="norm_obs=False"):
        algorithm(policy, VecNormalize(adapter(4)), device="cpu", seed=0).learn(512)
