import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from support import IDS, PAPER, REWARDS, STABLE

FIRST = np.array([True, False, False])


def assert_alike(ours, theirs, values):
    """The same nesting, shapes, dtypes and masks, and if ``values`` the same numbers."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_alike(ours[key], theirs[key], values or key.startswith("_"))
    elif theirs is None:
        assert ours is None
    elif isinstance(theirs, tuple) or theirs.dtype == object:
        for mine, other in zip(ours, theirs, strict=True):
            assert_alike(mine, other, values)
    else:
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert not values or np.allclose(ours, theirs, rtol=1e-10, atol=0)


def beside_sync(env_id, copies, mode, **settings):
    sync = gym.make_vec(env_id, copies, "sync", vector_kwargs={"autoreset_mode": mode}, **settings)
    return gym.make_vec(env_id, copies, autoreset_mode=mode, **settings), sync


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(("env_id", "reward"), list(itertools.product(IDS, REWARDS)))
def test_one_copy_reproduces_the_single_environment(env_id, reward, continuous):
    mode = list(AutoresetMode)[(IDS.index(env_id) + REWARDS.index(reward)) % 3]
    pair = beside_sync(env_id, 1, mode, reward=reward, continuous=continuous, max_episode_steps=20)
    pair[0].action_space.seed(0)
    assert_alike(*(envs.reset(seed=5) for envs in pair), values=True)
    for _ in range(50):
        action = pair[0].action_space.sample()
        results = [envs.step(action) for envs in pair]
        assert_alike(*results, values=True)
        if mode is AutoresetMode.DISABLED and results[0][3].any():
            assert_alike(*(envs.reset(options={"reset_mask": results[0][3]}) for envs in pair), values=True)


@pytest.mark.parametrize("action", [0, 99])
def test_the_two_agree_on_silences_that_cross_blocks_of_noise(action):
    settings = {"plant": STABLE | {"A": 0.999}, "max_age": 900, "spacing": 20, "max_threshold": 2000}
    pair = beside_sync(IDS[-1], 1, AutoresetMode.NEXT_STEP, **settings, max_episode_steps=-1)
    errors = []
    for envs in pair:
        envs.reset(seed=0)
        errors.append([envs.step(np.array([action]))[4]["squared_error"][0] for _ in range(2000)])
    np.testing.assert_allclose(*errors, rtol=1e-9)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_staggered_episodes_keep_gymnasiums_layout(mode):
    pair = beside_sync(PAPER, 3, mode, max_episode_steps=4)
    assert pair[0].metadata["autoreset_mode"] is mode
    for envs in pair:
        envs.reset(seed=0)
    for step in range(20):
        ours, theirs = (envs.step(np.full(3, 30)) for envs in pair)
        assert_alike(ours, theirs, values=False)
        assert ours[3].tolist() == theirs[3].tolist()
        assert (ours[1] == 0).tolist() == (theirs[1] == 0).tolist()
        assert (ours[0][:, 1] == 10).tolist() == (theirs[0][:, 1] == 10).tolist()
        mask = FIRST if step in (1, 3) else np.zeros(3, bool)
        mask = mask | ours[3] if mode is AutoresetMode.DISABLED else mask
        for envs in pair if mask.any() else ():
            assert (envs.reset(options={"reset_mask": mask})[0][mask] == (0, 10)).all()


def test_resetting_some_copies_leaves_the_others_and_the_options_alone():
    envs, twin = (gym.make_vec(PAPER, 3, reward="realized") for _ in range(2))
    for each in (envs, twin):
        each.reset(seed=0)
        # Every copy is left in a silence below the top threshold, so that a reset has something to undo.
        assert not each.step(np.full(3, 98))[4]["sent"].any()
    options = {"reset_mask": FIRST}
    envs.reset(options=options)
    assert "reset_mask" in options
    assert envs.action_masks().all(axis=1).tolist() == [True, False, False]
    for _ in range(20):
        assert envs.step(np.full(3, 60))[1][1:].tolist() == twin.step(np.full(3, 60))[1][1:].tolist()


def test_a_seed_with_a_mask_goes_on_from_the_current_errors():
    envs = gym.make_vec(IDS[-1], 2, plant={"A": 1, "C": 1, "Q": 1e-8, "R": 1}, continuous=True)
    envs.reset(seed=0)
    before = [envs.step(np.full(2, -1.0))[4]["squared_error"][1] for _ in range(3)][-1]
    envs.reset(seed=1, options={"reset_mask": np.array([True, False])})
    assert envs.step(np.full(2, -1.0))[4]["squared_error"][1] ** 0.5 == pytest.approx(before**0.5, abs=5e-4)


def test_seeds_fix_the_batch_and_copies_differ():
    def errors(seed):
        envs = gym.make_vec(PAPER, 3)
        envs.reset(seed=seed)
        return envs.step(np.full(3, 30))[4]["squared_error"].tolist()

    assert errors(1) == errors(1) != errors(2)
    assert errors([1, 2, 3]) == errors([1, 2, 3]) != errors([1, 2, 4])
    assert len(set(errors(1))) == 3


def test_results_share_no_memory_with_the_environment_or_each_other():
    envs, twin = (gym.make_vec(PAPER, 3, max_episode_steps=5, autoreset_mode="SameStep") for _ in range(2))
    assert data_equivalence(envs.reset(seed=0), twin.reset(seed=0))
    for _ in range(12):
        actions = np.full(3, 40)
        result = envs.step(actions)
        assert data_equivalence(result, twin.step(actions), exact=True)
        arrays = [actions, *result[:4], *(value for value in result[4].values() if not isinstance(value, dict))]
        assert not any(np.shares_memory(a, b) for a, b in itertools.combinations(arrays, 2))
        for array in arrays:
            array[...] = 1


def test_minus_one_means_no_time_limit():
    envs = gym.make_vec(PAPER, 2, max_episode_steps=-1)
    envs.reset(seed=0)
    assert not any(envs.step(np.zeros(2, int))[3].any() for _ in range(900))


@pytest.mark.parametrize("mode", AutoresetMode)
def test_episode_statistics_add_up_in_every_mode(mode):
    if mode is AutoresetMode.SAME_STEP and gym.__version__.startswith(("1.2.", "1.3.")):
        pytest.skip("before 1.4, Gymnasium's wrapper drops an episode's first reward in this mode")
    envs = wrappers.RecordEpisodeStatistics(gym.make_vec(PAPER, 3, max_episode_steps=5, autoreset_mode=mode))
    envs.reset(seed=0)
    totals, episodes = np.zeros(3), 0
    for _ in range(17):
        _, rewards, _, truncated, info = envs.step(np.full(3, 20))
        totals += rewards
        if truncated.any():
            assert info["episode"]["r"] == pytest.approx(totals)
            assert info["episode"]["l"].tolist() == [5] * 3
            totals, episodes = np.zeros(3), episodes + 1
            if mode is AutoresetMode.DISABLED:
                envs.reset(options={"reset_mask": truncated})
    assert episodes == 3


def test_stock_wrappers_stack():
    envs = gym.make_vec(PAPER, 3, continuous=True, max_episode_steps=4)
    envs = wrappers.RescaleAction(envs, np.float32(0), np.float32(10))
    for wrapper in (wrappers.FlattenObservation, wrappers.NormalizeObservation, wrappers.NormalizeReward):
        envs = wrapper(envs)
    envs = wrappers.DictInfoToList(wrappers.ClipReward(envs, -5, 5))
    envs.reset(seed=0)
    infos = [envs.step(np.full((3, 1), 2.5, np.float32))[4] for _ in range(6)]
    assert [info["threshold"] for info in infos[-1]] == pytest.approx([2.5] * 3)


def test_misuse_is_refused():
    envs = gym.make_vec(PAPER, 3, max_episode_steps=1, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros(3, int))
    envs.reset(seed=0)
    for actions, message in [([0, -1, 0], "got -1"), ([0, 100, 0], "got 100"), ([0, 0], "expected 3")]:
        with pytest.raises(ValueError, match=message):
            envs.step(np.array(actions))
    with pytest.raises(ValueError, match="reset_mask"):
        envs.reset(options={"reset_mask": [0, 1]})
    envs.step(np.zeros(3, int))
    with pytest.raises(gym.error.ResetNeeded, match="autoreset is disabled"):
        envs.step(np.zeros(3, int))


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({"num_envs": 10**9}, "1,048,576"),
        ({"num_envs": 10**5, "render_mode": "ansi"}, "1,024"),
        ({"max_episode_steps": 10**30}, "000,000"),
    ],
)
def test_a_vast_size_is_refused_with_its_limit(settings, limit):
    with pytest.raises(ValueError, match=f"from 1 to .*{limit}"):
        gym.make_vec(PAPER, **settings)


def test_spawned_workers_match_copies_in_this_process():
    spawned = gym.make_vec(f"etc_gym:{PAPER}", 2, "async", vector_kwargs={"context": "spawn"})
    local = gym.make_vec(PAPER, 2, "sync")
    try:
        assert data_equivalence(spawned.reset(seed=0), local.reset(seed=0))
        for _ in range(5):
            assert data_equivalence(spawned.step(np.array([10, 70])), local.step(np.array([10, 70])))
    finally:
        spawned.close()
