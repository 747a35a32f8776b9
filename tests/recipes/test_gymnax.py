"""``make test-gymnax``, in an environment of its own, since gymnax needs an older Gymnasium."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax.environments import spaces
from gymnax.wrappers import FlattenObservationWrapper, LogWrapper, StickyActionWrapper
from gymnax.wrappers.gym import GymnaxToVectorGymWrapper

import etc_gym.jax
from support import ROOT, task

pytestmark = pytest.mark.filterwarnings("ignore")  # the other libraries' own


def test_gymnaxs_wrappers_run_unchanged():
    inner, params = etc_gym.jax.make("Congestion")
    env = LogWrapper(FlattenObservationWrapper(StickyActionWrapper(inner, 0.2)))
    assert isinstance(env.action_space(params), spaces.Discrete)
    assert env.observation_space(params).shape == (2,)

    def step(state, key):
        _, state, reward, _, truncated, info = env.step(key, state, jnp.int32(16), params)
        return state, (reward, truncated, info["returned_episode_returns"])

    keys = jax.random.split(jax.random.key(0), 801)
    rewards, truncated, returns = jax.lax.scan(step, env.reset(keys[0], params)[1], keys[1:])[1]
    assert np.flatnonzero(truncated).tolist() == [399, 799]
    assert float(returns[-1]) == pytest.approx(float(rewards[400:].sum()), rel=1e-4)


def test_gymnaxs_vector_wrapper_steps_separate_copies_and_leaves_the_environment_alone():
    env, params = etc_gym.jax.make("DoubleIntegrator", reward="realized")
    envs = GymnaxToVectorGymWrapper(env, 3, params.replace(max_steps_in_episode=2))
    assert envs.observation_space.contains(np.asarray(envs.reset(seed=0)[0]))
    for is_last in (False, True):
        _, rewards, _, truncated, _ = envs.step(envs.action_space.sample())
        assert truncated.tolist() == [is_last] * 3
        assert len(set(rewards.tolist())) == 3
    assert env.reset(jax.random.key(0), params)[0].shape == (2,)


def test_rejaxs_ppo_learns_and_gets_the_score_that_evaluate_gives(monkeypatch):
    monkeypatch.setattr("sys.argv", ["", "500000"])
    names = runpy.run_path(str(ROOT / "examples" / "recipes" / "rejax_ppo.py"))
    exact = etc_gym.evaluate(task("DoubleIntegrator", continuous=True), names["policy_of"](names["state"])).score
    assert -0.5 < exact == pytest.approx(float(names["scores"][-1]), abs=1e-4)
