import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from etc_agents.trial import BudgetExceededError, Trial


def test_all_environments_draw_on_one_budget():
    trial = Trial("Tracker", seed=0, budget=10)
    env, envs = trial.make_env(), trial.make_vec(4)
    env.reset(), envs.reset()
    env.step(0), copy.deepcopy(env).step(0), envs.step(np.zeros(4, int)), env.step(0)
    with pytest.raises(BudgetExceededError, match="steps_left"):
        envs.step(np.zeros(4, int))
    assert (trial.steps, trial.steps_left) == (7, 3)
    with pytest.raises(TypeError, match="make_vec"):
        pickle.dumps(env)


def test_the_trials_seed_fixes_unseeded_environments_and_each_gets_its_own_noise():
    def errors(env):
        env.reset()
        return [env.step(env.action_space.sample())[4]["squared_error"] for _ in range(5)]

    first, again, other = (Trial("DoubleIntegrator", seed, 100) for seed in (0, 0, 1))
    result = errors(first.make_env())
    assert result == errors(again.make_env())
    assert result not in (errors(first.make_env()), errors(other.make_env()))


def test_an_environment_made_from_a_spec_draws_on_the_same_budget():
    trial = Trial("Battery", seed=0, budget=10)
    single, vector = trial.make_env().spec, trial.make_vec(3).spec
    env, envs = gym.make(EnvSpec.from_json(single.to_json())), gym.make_vec(vector)
    env.reset(), envs.reset()
    env.step(0), envs.step(np.zeros(3, int))
    assert trial.steps == 4


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore:.*fork.*:DeprecationWarning")
def test_steps_in_a_forked_process_are_refused():
    trial = Trial("DoubleIntegrator", seed=0, budget=10)
    envs = gym.vector.AsyncVectorEnv([trial.make_env] * 2, context="fork")
    try:
        envs.reset()
        with pytest.raises(RuntimeError, match=r"could not be counted; use trial\.make_vec"):
            envs.step(np.zeros(2, int))
    finally:
        envs.close(terminate=True)
