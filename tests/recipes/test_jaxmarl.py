"""``make test-gymnax``, in an environment of its own, since JaxMARL needs gymnax and so an older Gymnasium."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxmarl.wrappers.baselines import CTRolloutManager, LogWrapper

import etc_gym.jax
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore")  # the other libraries' own


@pytest.mark.parametrize("payoff", ["team", "own"])
def test_jaxmarls_wrappers_run_unchanged(payoff):
    env = etc_gym.jax.JaxMARLEnv("Pair", payoff)
    manager = CTRolloutManager(LogWrapper(env), batch_size=3)

    def step(states, key):
        actions = {agent: manager.batch_sample(jax.random.fold_in(key, 1), agent) for agent in env.agents}
        observations, states, rewards, dones, info = manager.batch_step(key, states, actions)
        return states, (observations, rewards, dones, info)

    keys = jax.random.split(jax.random.key(0), 401)
    observations, rewards, dones, info = jax.lax.scan(step, manager.batch_reset(keys[0])[1], keys[1:])[1]
    assert observations["sensor_1"].shape == (400, 3, manager.obs_size)
    assert np.flatnonzero(dones["__all__"][:, 0]).tolist() == [399]
    assert {each.shape for each in info.values()} == {(400, 3, 2)}
    own = info["own_rewards"]
    expected = own[..., 1] if payoff == "own" else jnp.mean(own, axis=-1)
    np.testing.assert_allclose(rewards["sensor_1"], expected, rtol=1e-5)
    np.testing.assert_allclose(info["returned_episode_returns"][-1, :, 1], expected.sum(axis=0), rtol=1e-4)


def test_the_search_learns_and_gets_the_score_that_evaluate_gives(monkeypatch):
    monkeypatch.setattr("sys.argv", [""])
    names = runpy.run_path(str(ROOT / "examples" / "recipes" / "jaxmarl_search.py"))
    exact = etc_gym.evaluate(names["env"].network, names["policy"]).score
    assert 0.2 < exact == pytest.approx(names["score"], abs=1e-4)
