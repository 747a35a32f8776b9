import pickle

import gymnasium as gym
import imageio_ffmpeg
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from matplotlib import pyplot

from support import PAPER


def test_the_checker_accepts_every_render_mode():
    check_env(gym.make(PAPER, render_mode="rgb_array").unwrapped)


def test_a_transmission_adds_a_red_mark_and_frames_survive_a_pickle():
    def red(frame):
        return (np.abs(frame.astype(int) - (214, 39, 40)).sum(axis=2) < 20).sum()

    env = gym.make(PAPER, render_mode="rgb_array")
    env.reset(seed=0)
    before = red(env.render())
    assert not env.step(99)[4]["sent"]
    assert red(env.render()) == before
    assert env.step(0)[4]["sent"]
    assert red(env.render()) > before
    assert np.array_equal(pickle.loads(pickle.dumps(env)).render(), env.render())


def test_text_shows_each_step():
    env = gym.make(PAPER, render_mode="ansi")
    env.reset(seed=0)
    outcomes = set()
    for _ in range(20):
        info = env.step(39)[4]
        outcomes.add(info["sent"])
        assert ("SENT" in env.render()) == info["sent"]
        assert "threshold   4.00" in env.render()
    assert outcomes == {False, True}


def test_the_window_draws_by_itself_and_closes():
    env = gym.make(PAPER, render_mode="human")
    env.reset(seed=0)
    env.step(39)
    assert pyplot.gcf().axes[0].lines[1].get_ydata().tolist() == [4.0]
    env.close()
    assert not pyplot.get_fignums()


def test_the_vector_environment_gives_a_frame_for_each_copy():
    envs = gym.make_vec(PAPER, 2, render_mode="rgb_array")
    envs.reset(seed=0)
    envs.step(np.array([0, 99]))
    first, second = envs.render()
    assert first.shape == (400, 640, 3)
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("vector", [False, True])
def test_record_video_writes_every_frame(tmp_path, vector):
    if vector and not hasattr(gym.wrappers.vector, "RecordVideo"):
        pytest.skip("this Gymnasium records only single environments")
    make, record = (gym.make_vec, gym.wrappers.vector.RecordVideo) if vector else (gym.make, gym.wrappers.RecordVideo)
    env = record(make(PAPER, render_mode="rgb_array"), str(tmp_path / "videos"), episode_trigger=lambda _: True)
    env.reset(seed=0)
    for _ in range(7):
        env.step(env.action_space.sample())
    env.close()
    (video,) = tmp_path.glob("videos/*.mp4")
    assert imageio_ffmpeg.count_frames_and_secs(video)[0] == 8
