"""The cross-entropy method behind JaxMARL's wrappers: python examples/recipes/jaxmarl_search.py [GENERATIONS]

Each kind of sensor gets a first threshold, and a rate at which that falls with the age. Each candidate is judged by the
return of one episode.
"""

import sys

import jax
import jax.numpy as jnp
from jaxmarl.wrappers.baselines import CTRolloutManager, LogWrapper

import etc_gym.jax

CANDIDATES = 128
ELITE = 16
EPISODE_STEPS = 400

generations = int(sys.argv[1]) if len(sys.argv) > 1 else 15
env = etc_gym.jax.JaxMARLEnv("Field16")
# By default the manager appends each agent's index to its row, and the exact score asks about plain rows.
manager = CTRolloutManager(LogWrapper(env), batch_size=CANDIDATES, preprocess_obs=False)


def act(weights, rows):
    """From weights (2, kinds) and rows (k, D) to k actions. A row begins with the age and ends with the kind."""
    first, decay = weights[:, rows[:, -1].astype(int)]
    return jnp.clip(jnp.exp(first - decay * rows[:, 0]), 0, env.action_space("sensor_0").n - 1).astype(int)


@jax.jit
def generation(key, mean, spread):
    def step(carry, key):
        observations, states = carry
        rows = jnp.stack([observations[agent] for agent in env.agents], axis=1)
        actions = dict(zip(env.agents, jax.vmap(act)(candidates, rows).T, strict=True))
        observations, states, _, _, info = manager.batch_step(key, states, actions)
        return (observations, states), info["returned_episode_returns"][:, 0]

    keys = jax.random.split(key, 2 + EPISODE_STEPS)
    candidates = mean + spread * jax.random.normal(keys[0], (CANDIDATES, *mean.shape))
    returns = jax.lax.scan(step, manager.batch_reset(keys[1]), keys[2:])[1][-1]
    elite = candidates[jnp.argsort(-returns)[:ELITE]]
    return elite.mean(axis=0), elite.std(axis=0)


mean = jnp.outer(jnp.array([3.0, 0.0]), jnp.ones(len(env.network.kinds)))
spread = jnp.full(mean.shape, 0.7, mean.dtype)
for key in jax.random.split(jax.random.key(0), generations):
    mean, spread = generation(key, mean, spread)


def policy(rows):
    return act(mean, rows)


score = float(jax.jit(lambda: env.score(policy))())
print(f"exact score: {score:.3f}")
