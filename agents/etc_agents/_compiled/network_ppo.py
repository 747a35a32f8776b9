"""PPO for a network of n sensors, compiled together with its environment.

An agent is what has an action and a reward of its own:

- By default each sensor is an agent. All use one actor and one critic, which see the sensor's row, with its kind
  one-hot. Its reward is its share of the team reward, as ``shares`` learns it. A control is given its reward instead.
- With ``joint``, the whole network is one agent. It sees all the rows, has n actions, and gets the team reward.

Built in are the layout of a row, which begins with the age and the threshold and ends with the kind, and the form of
the shares. Nothing is known of the plants, the channels, the costs or the contention.

An action is the tanh of a Gaussian whose width follows a schedule. Rows and rewards are centred and scaled for each
kind by running statistics. T is the length of a rollout, D that of a row, and K the number of kinds.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from etc_agents._compiled import networks, shares
from etc_agents._compiled.networks import Tree

_ADAM = optax.scale_by_adam(b2=0.99)
_FITTED_REWARDS = 128
"""The shares learn from about this many team rewards of a round at most, which bounds their cost in a small network."""
_SETTLING_STEPS = 16
"""Sensors begin an episode in step with each other, so they are not independent until it has run for a while."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Settings:
    """Only a change to a static field compiles anew.

    Attributes:
        copies: how many networks are stepped at once.
        batch_size: in sensor-steps. A minibatch is some consecutive steps of all the copies.
        given_rewards: for a control, the key of the sensors' rewards (n,) in a step's ``info``.
        share_memory: over how many team rewards the shares forget.
    """

    copies: int = field(metadata={"static": True})
    n_steps: int = field(metadata={"static": True})
    batch_size: int = field(metadata={"static": True})
    n_epochs: int = field(metadata={"static": True})
    net_arch: tuple[int, ...] = field(metadata={"static": True})
    joint: bool = field(default=False, metadata={"static": True})
    given_rewards: str | None = field(default=None, metadata={"static": True})
    learning_rate: float
    gamma: float
    gae_lambda: float
    clip_range: float
    noise: float
    final_noise: float
    observation_scale: float
    observation_rate: float
    reward_scale: float
    share_memory: float = 4000


class Learner(NamedTuple):
    """All that a run carries from one rollout to the next."""

    weights: networks.Weights
    """With each kind's ``centre`` and ``spread`` (K, D − 1), which scale its rows."""
    optimiser: Tree
    shares: shares.Model | None
    rewards: Array
    """(2, agents): the running mean and mean absolute deviation of the rewards of each agent's kind."""
    rounds: Array
    key: Array
    states: Tree
    rows: Array
    """(copies, n, D)."""
    elapsed: Array
    """(copies,): the steps since the episode began."""


class _Rollout(NamedTuple):
    """Each array begins with the axes (T, copies)."""

    rows: Array
    inputs: Array
    means: Array
    draws: Array
    """Before the tanh."""
    rewards: Array
    """The team's or, for a control, the sensors'."""
    next_rows: Array
    """Before any reset."""
    ends: Array
    elapsed: Array


def begin(env: Tree, params: Tree, settings: Settings, bounds: Array, seed: int) -> Learner:
    """``bounds`` (2, D) has the lowest and the highest row."""
    rng = np.random.default_rng(seed)
    key_shape = jax.eval_shape(jax.random.PRNGKey, 0).shape  # it depends on JAX's default generator
    key = rng.integers(2**32, size=key_shape, dtype=np.uint32)
    low, high = np.asarray(bounds)
    n_sensors = jax.eval_shape(env.reset, key, params)[0].size // len(low)
    kinds = int(high[-1]) + 1
    inputs, actions = (n_sensors * (len(low) - 1), n_sensors) if settings.joint else (len(low) - 1 + kinds, 1)
    arrays = {
        "actor.w": np.zeros((settings.net_arch[-1], actions)),
        "actor.b": np.zeros(actions),
        "centre": np.tile((high + low)[:-1] / 2, (kinds, 1)),
        "spread": np.tile((high - low)[:-1] / 2, (kinds, 1)),
    }
    weights = networks.initial(rng, inputs, settings.net_arch)
    weights |= {name: jnp.asarray(each.astype(np.float32)) for name, each in arrays.items()}
    model = None if settings.joint or settings.given_rewards else shares.initial(bounds)
    return _begin(env, params, settings, weights, model, key)  # type: ignore[no-any-return]


@partial(jax.jit, static_argnums=0)
def _begin(
    env: Tree, params: Tree, settings: Settings, weights: networks.Weights, model: shares.Model | None, key: Array
) -> Learner:
    keys = jax.random.split(key, settings.copies + 1)
    observations, states = jax.vmap(env.reset, (0, None))(keys[1:], params)
    rows = observations.reshape(settings.copies, -1, weights["centre"].shape[1] + 1)
    rewards = jnp.zeros((2, 1 if settings.joint else rows.shape[1]))
    elapsed = jnp.zeros(settings.copies, int)
    return Learner(weights, _ADAM.init(weights), model, rewards, jnp.int32(0), keys[0], states, rows, elapsed)


@partial(jax.jit, static_argnums=0)
def one_round(
    env: Tree, params: Tree, settings: Settings, bounds: Array, learner: Learner, rounds: int
) -> tuple[Learner, dict[str, Array]]:
    """A rollout and its updates, in a run of so many ``rounds``. Also returns the updates' mean losses."""
    done = learner.rounds / rounds
    noise = settings.noise * (settings.final_noise / settings.noise) ** done
    learner, rollout = _rollout(env, params, settings, learner, noise)
    learner, rewards = _agents_rewards(settings, bounds, learner, rollout)
    learner, rewards = _scaled_rewards(settings, learner, rewards)
    batch = (rollout.inputs, rollout.means, rollout.draws, *_advantages(settings, learner, rollout, rewards))
    learner, losses = _update(settings, learner, batch, noise, settings.learning_rate * (1 - done))
    weights = _rescaled(learner.weights, bounds, rollout.rows, settings.observation_rate * (1 - done) ** 2)
    return learner._replace(weights=weights), losses


@jax.jit
def act(weights: networks.Weights, settings: Settings, rows: Array) -> Array:
    """The actions with no noise: (k,) for rows (k, D) or, with ``joint``, (k, n) for rows (k, n, D)."""
    return jnp.tanh(_means(weights, _inputs(weights, settings, rows))).reshape(rows.shape[:-1])


def _inputs(weights: networks.Weights, settings: Settings, rows: Array) -> Array:
    """What the agents see of rows (..., n, D), as (..., agents, ·)."""
    kinds = rows[..., -1].astype(int)
    scaled = settings.observation_scale * (rows[..., :-1] - weights["centre"][kinds]) / weights["spread"][kinds]
    if settings.joint:
        # Adam moves every weight equally far, so without √n the first layer would move faster the more sensors it sees.
        return jnp.divide(scaled.reshape(*rows.shape[:-2], 1, -1), rows.shape[-2] ** 0.5)
    return jnp.concatenate([scaled, jax.nn.one_hot(kinds, len(weights["centre"]))], axis=-1)


def _means(weights: networks.Weights, inputs: Array) -> Array:
    """The actor, as (..., agents, actions). ``networks.head`` gives one output, so it is mapped over them."""

    def one(column: Array, bias: Array) -> Array:
        return networks.head(weights | {"actor.w": column[:, None], "actor.b": bias}, "actor", inputs)

    return jax.vmap(one, (1, 0), -1)(weights["actor.w"], weights["actor.b"])


def _rollout(env: Tree, params: Tree, settings: Settings, learner: Learner, noise: Array) -> tuple[Learner, _Rollout]:
    shape = learner.rows.shape

    def step(carry: tuple[Tree, Array, Array], luck: tuple[Array, Array]) -> tuple[Tree, _Rollout]:
        states, rows, elapsed = carry
        keys, normals = luck
        inputs = _inputs(learner.weights, settings, rows)
        means = _means(learner.weights, inputs)
        draws = means + noise * normals.reshape(means.shape)
        results = jax.vmap(env.step, (0, 0, 0, None))(keys, states, jnp.tanh(draws).reshape(shape[:2]), params)
        observations, states, team_rewards, _, ends, info = results  # a network is truncated, and never terminates
        rewards = info[settings.given_rewards] if settings.given_rewards else team_rewards
        next_rows = jnp.where(ends[:, None], info["final_observation"], observations).reshape(shape)
        carry = (states, observations.reshape(shape), jnp.where(ends, 0, elapsed + 1))
        return carry, _Rollout(rows, inputs, means, draws, rewards, next_rows, ends, elapsed)

    key, for_steps, for_noise = jax.random.split(learner.key, 3)
    luck = (
        jax.random.split(for_steps, (settings.n_steps, settings.copies)),
        jax.random.normal(for_noise, (settings.n_steps, *shape[:2])),
    )
    (states, rows, elapsed), rollout = lax.scan(step, (learner.states, learner.rows, learner.elapsed), luck)
    return learner._replace(rounds=learner.rounds + 1, key=key, states=states, rows=rows, elapsed=elapsed), rollout


def _agents_rewards(settings: Settings, bounds: Array, learner: Learner, rollout: _Rollout) -> tuple[Learner, Array]:
    """The rewards (T, copies, agents). Where these are shares, the shares first learn from the rollout."""
    if learner.shares is None:
        return learner, rollout.rewards.reshape(rollout.means.shape[:-1])
    steps = shares.features(bounds, rollout.rows, jnp.tanh(rollout.draws[..., 0]), rollout.next_rows)
    copies = max(1, _FITTED_REWARDS // settings.n_steps)
    fitted = jax.tree.map(lambda each: each[:, :copies], steps)
    is_settled = rollout.elapsed[:, :copies] >= _SETTLING_STEPS
    model = shares.fit(learner.shares, fitted, rollout.rewards[:, :copies], is_settled, settings.share_memory)
    return learner._replace(shares=model), shares.predict(model, steps)


def _scaled_rewards(settings: Settings, learner: Learner, rewards: Array) -> tuple[Learner, Array]:
    """The rewards about their kind's recent mean, in units of their recent spread."""
    kinds = jnp.zeros(1, int) if settings.joint else learner.rows[0, :, -1].astype(int)
    n_kinds = len(learner.weights["centre"])
    rate = jnp.maximum(1 / learner.rounds, 0.1)
    mean, spread = learner.rewards
    mean += rate * (_kind_means(rewards[..., None], kinds, n_kinds)[kinds, 0] - mean)
    spread += rate * (_kind_means(jnp.abs(rewards - mean)[..., None], kinds, n_kinds)[kinds, 0] - spread)
    unit = jnp.maximum(2 * spread, 1e-3 * jnp.abs(mean) + 1e-30)  # the floor matters where all rewards are alike
    return learner._replace(rewards=jnp.stack([mean, spread])), settings.reward_scale * (rewards - mean) / unit


def _rescaled(weights: networks.Weights, bounds: Array, rows: Array, rate: Array) -> networks.Weights:
    """Move each kind's centre towards the mean of its rows, and its spread towards two deviations.

    A share of the bounds is added, so that an entry that stands still for a while is not blown up.
    """
    kinds = rows[0, 0, :, -1].astype(int)
    centre, spread = weights["centre"], weights["spread"]
    offsets = rows[..., :-1] - centre[kinds]
    wanted = 2 * jnp.sqrt(_kind_means(offsets**2, kinds, len(centre))) + 0.02 * (bounds[1] - bounds[0])[:-1]
    shift = _kind_means(offsets, kinds, len(centre))
    return weights | {"centre": centre + rate * shift, "spread": spread + rate * (wanted - spread)}


def _kind_means(values: Array, kinds: Array, n_kinds: int) -> Array:
    """The means (K, ·) of values (T, copies, n, ·)."""
    counts = jnp.maximum(jnp.bincount(kinds, length=n_kinds), 1)
    return jax.ops.segment_sum(values.mean((0, 1)), kinds, n_kinds) / counts[:, None]


def _advantages(settings: Settings, learner: Learner, rollout: _Rollout, rewards: Array) -> tuple[Array, Array]:
    """The generalised advantage estimates and the returns, each (T, copies, agents)."""

    def value(rows: Array) -> Array:
        return networks.head(learner.weights, "critic", _inputs(learner.weights, settings, rows))

    def step(later: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        next_values, next_advantages = later
        inputs, next_rows, rewards, ends = now
        # A time limit is no end: what would have followed is worth the last observation's value.
        next_values = lax.cond(ends.any(), lambda: value(next_rows), lambda: next_values)
        values = networks.head(learner.weights, "critic", inputs)
        returns = rewards + settings.gamma * (next_values + settings.gae_lambda * ~ends[:, None] * next_advantages)
        return (values, returns - values), (returns - values, returns)

    last = (value(learner.rows), jnp.zeros_like(rewards[0]))
    return lax.scan(step, last, (rollout.inputs, rollout.next_rows, rewards, rollout.ends), reverse=True)[1]


def _loss(weights: networks.Weights, settings: Settings, batch: Tree, noise: Array) -> tuple[Array, dict[str, Array]]:
    """PPO's loss on a batch that was drawn with this noise, and its figures by Stable-Baselines3's names."""
    inputs, old_means, draws, advantages, returns = batch
    log_ratio = ((draws - old_means) ** 2 - (draws - _means(weights, inputs)) ** 2).sum(-1) / (2 * noise**2)
    ratio = jnp.exp(jnp.minimum(log_ratio, 5))
    clipped = jnp.clip(ratio, 1 - settings.clip_range, 1 + settings.clip_range)
    gain = jnp.minimum(ratio * advantages, clipped * advantages).mean()
    value_loss = ((networks.head(weights, "critic", inputs) - returns) ** 2).mean()
    loss = value_loss - gain  # the two have no weight in common, so under Adam a coefficient would change nothing
    return loss, {
        "loss": loss,
        "policy_gradient_loss": -gain,
        "value_loss": value_loss,
        "clip_fraction": (clipped != ratio).mean(),
        "approx_kl": (ratio - 1 - log_ratio).mean(),
    }


def _update(
    settings: Settings, learner: Learner, batch: Tree, noise: Array, rate: Array
) -> tuple[Learner, dict[str, Array]]:
    wanted = max(1, settings.n_steps * learner.rows[..., 0].size // settings.batch_size)
    parts = max(count for count in range(1, min(wanted, settings.n_steps) + 1) if settings.n_steps % count == 0)
    minibatches = jax.tree.map(lambda each: each.reshape(parts, -1, *each.shape[3:]), batch)

    def descend(carry: tuple[networks.Weights, Tree], index: Array) -> tuple[Tree, dict[str, Array]]:
        weights, optimiser = carry
        part = jax.tree.map(lambda each: each[index % parts], minibatches)
        gradient, losses = jax.grad(_loss, has_aux=True)(weights, settings, part, noise)
        direction, optimiser = _ADAM.update(gradient, optimiser)
        return (jax.tree.map(lambda weight, change: weight - rate * change, weights, direction), optimiser), losses

    start = (learner.weights, learner.optimiser)
    (weights, optimiser), losses = lax.scan(descend, start, jnp.arange(parts * settings.n_epochs))
    return learner._replace(weights=weights, optimiser=optimiser), jax.tree.map(jnp.mean, losses)
