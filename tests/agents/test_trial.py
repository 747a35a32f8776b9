import copy
import pickle

import numpy as np
import pytest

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
