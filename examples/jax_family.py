"""One agent for a family of prices and channels, trained under vmap: python examples/jax_family.py [STEPS]

The PPO is the baselines', in a loop of our own.
"""

import dataclasses
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import etc_gym.jax
from etc_agents import jax as ppo
from etc_gym import Channel, Problem

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
KAPPAS, MOVES = np.geomspace(5, 80, 9), (0.05, 0.15, 0.4)


class Member(NamedTuple):
    params: etc_gym.jax.Params
    context: jax.Array
    """What the agent is told of its problem: log κ, and how fast the link fades."""
    max_steps_in_episode: int = 400


def member(kappa, move):
    channel = Channel.fading([0.25, 0.5, 1, 2, 4], move)
    problem = Problem(kappa=kappa, discount=1, max_age=8, spacing=0.15, max_threshold=15, channel=channel)
    env, params = etc_gym.jax.make(problem, continuous=True)
    return env, Member(params, jnp.array([np.log(kappa), move]))


def told(observations, context):
    return jnp.concatenate([observations, jnp.broadcast_to(context, (*observations.shape[:-1], 2))], axis=-1)


@dataclasses.dataclass(frozen=True)
class WithContext:
    env: etc_gym.jax.Environment

    def action_space(self, member):
        return self.env.action_space()

    def reset(self, key, member):
        observation, state = self.env.reset(key, member.params)
        return told(observation, member.context), state

    def step(self, key, state, action, member):
        observation, *rest, info = self.env.step(key, state, action, member.params)
        final = told(info["final_observation"], member.context)
        return told(observation, member.context), *rest, {"final_observation": final}


envs, members = zip(*(member(kappa, move) for move in MOVES for kappa in KAPPAS), strict=True)
env, family = envs[0], jax.tree.map(lambda *each: jnp.stack(jax.tree.map(jnp.asarray, each)), *members)
is_seen = np.outer([True, False, True], np.isin(range(9), (1, 3, 5, 7)))
box = env.observation_space()
bounds = jnp.array([[*box.low, np.log(5), 0], [*box.high, np.log(80), 0.5]])
settings = ppo.Settings(
    **{"n_envs": 512, "n_steps": 16, "batch_size": 512, "n_epochs": 1, "net_arch": (32, 32)},
    **{"learning_rate": 0.003, "decay_power": 1.0, "gamma": 0.95, "gae_lambda": 0.7, "clip_range": 0.2, "vf_coef": 0.5},
    **{"max_grad_norm": 100.0, "noise": 0.3, "least_noise": 0.1, "final_noise": 0.1, "reward_scale": 0.1},
    **{"observation_scale": 1.5, "observation_rate": 0.08},
)
copies = jax.tree.map(lambda each: each[np.resize(np.flatnonzero(is_seen), settings.n_envs)], family)
learner, rounds = ppo.begin(WithContext(env), copies, settings, bounds, seed=0), steps // (512 * 16)
for _ in range(rounds):
    learner = ppo.one_round(WithContext(env), copies, settings, bounds, learner, rounds)


@jax.jit
@jax.vmap
def scores_of(member):
    def policy(observations):
        return ppo.act(learner.weights, settings, told(observations, member.context))[0]

    return env.score(policy, member.params)


scores = np.reshape(scores_of(family), is_seen.shape)
print(f"seen {scores[is_seen].mean():.3f}, unseen {scores[~is_seen].mean():.3f}")
figure = Figure(figsize=(6.5, 3.8), layout="constrained")
axes = figure.subplots()
for move, row, seen, marker in zip(MOVES, scores, is_seen, "os^", strict=True):
    (line,) = axes.semilogx(KAPPAS, row, marker=marker, markerfacecolor="white", label=f"fading with the chance {move}")
    axes.plot(KAPPAS[seen], row[seen], marker, color=line.get_color())
axes.set_xticks(KAPPAS[::2], [f"{each:g}" for each in KAPPAS[::2]], minor=False)
axes.minorticks_off()
axes.set(xlabel="κ", ylabel="exact score", title="One agent on 27 problems; it trained on the filled ones")
axes.legend()
figure.savefig("jax_family.png")
