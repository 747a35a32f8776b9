import dataclasses
import inspect

import gymnasium as gym
import pytest

from etc_gym import Problem
from etc_gym.envs import RemoteEstimationEnv
from support import IDS

RELEASED = {
    "plant": "tracker",
    "kappa": 3.0,
    "discount": 0.9,
    "max_age": 4,
    "spacing": 0.5,
    "max_threshold": 7.0,
    "continuous": True,
}


def test_released_arguments_keep_their_order():
    assert Problem(*RELEASED.values()) == Problem(**RELEASED) != Problem()
    env = RemoteEstimationEnv(*RELEASED.values(), "expected", "ansi")
    assert (env.problem, env.render_mode) == (Problem(**RELEASED), "ansi")
    assert inspect.signature(Problem).parameters["kappa"].default == 20


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_id_has_the_problems_keywords_and_defaults(make):
    assert make(IDS[-1]).unwrapped.problem == Problem()
    assert make(IDS[-1], **Problem(**RELEASED).to_dict()).unwrapped.problem == Problem(**RELEASED)
    with pytest.raises(TypeError, match="kapa"):
        make(IDS[-1], kapa=3)


def test_a_problem_is_frozen_and_a_changed_copy_is_checked():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Problem().kappa = 3
    with pytest.raises(ValueError, match="kappa"):
        dataclasses.replace(Problem(), kappa=-1)
