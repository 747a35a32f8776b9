"""PPO, compiled together with its environment, in the manner of PureJaxRL (Lu et al., 2022).

It takes any environment with gymnax's interface, a bounded observation, and either discrete actions or one action from
−1 to 1. The policy remembers with a ``Cell``. Rewards are centred, which suits tasks that never terminate.
Observations are scaled by a range that starts as their bounds, and moves towards what is seen.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from etc_agents._compiled import actions, cells, networks
from etc_agents._compiled.actions import Distribution
from etc_agents._compiled.networks import Tree


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Settings:
    """The cell and the hyperparameters, which ``docs/training.md`` explains.

    Only a change to one of the first six compiles anew. The three widths of noise apply only to continuous actions.
    """

    cell: cells.Cell = field(default=cells.NoMemory(), metadata={"static": True})
    n_envs: int = field(metadata={"static": True})
    n_steps: int = field(metadata={"static": True})
    batch_size: int = field(metadata={"static": True})
    n_epochs: int = field(metadata={"static": True})
    net_arch: tuple[int, ...] = field(metadata={"static": True})
    learning_rate: float
    decay_power: float
    gamma: float
    gae_lambda: float
    clip_range: float
    vf_coef: float
    max_grad_norm: float
    noise: float
    least_noise: float
    final_noise: float
    observation_scale: float
    observation_rate: float
    reward_scale: float


class Learner(NamedTuple):
    """All that a run carries from one rollout to the next."""

    weights: networks.Weights
    optimiser: Tree
    rewards: Array
    """Their running mean and mean absolute deviation."""
    rounds: Array
    key: Array
    states: Tree
    observations: Array
    starts: Array
    memory: Tree


class _Steps(NamedTuple):
    inputs: Array
    starts: Array
    draws: Array
    outputs: Array
    """The actor's."""


_ADAM = optax.scale_by_adam(b2=0.99)


def begin(env: Tree, params: Tree, settings: Settings, bounds: Array, seed: int) -> Learner:
    """A new learner. ``bounds`` (2, D) has the lowest and the highest observation.

    With ``params`` stacked, each copy of the environment has its own problem.
    """
    rng = np.random.default_rng(seed)
    n_actions = getattr(env.action_space(params), "n", None)
    of_cell = networks.in_float32(settings.cell.init(rng, bounds.shape[1]))
    n_features = bounds.shape[1] + cells.output_size(settings.cell, of_cell, bounds.shape[1])
    weights = networks.initial(rng, n_features, settings.net_arch, n_actions or 1)
    weights["range"] = jnp.asarray(bounds, jnp.float32)
    if taken := of_cell.keys() & {*weights, "log_noise"}:
        raise ValueError(f"the cell names a weight {min(taken)!r}, as PPO does one of its own; rename it")
    if n_actions is None:
        weights["log_noise"] = jnp.float32(np.log(settings.noise))
    weights |= of_cell
    key_shape = jax.eval_shape(jax.random.PRNGKey, 0).shape  # it depends on JAX's default generator
    return _begin(env, params, settings, weights, rng.integers(2**32, size=key_shape, dtype=np.uint32))  # type: ignore[no-any-return]


@partial(jax.jit, static_argnums=0)
def _begin(env: Tree, params: Tree, settings: Settings, weights: networks.Weights, key: Array) -> Learner:
    keys = jax.random.split(key, settings.n_envs + 1)
    observations, states = jax.vmap(env.reset, (0, _axis(params)))(keys[1:], params)
    starts = jnp.ones(settings.n_envs, bool)
    memory = cells.first_memories(settings.cell, observations)
    return Learner(
        weights, _ADAM.init(weights), jnp.zeros(2), jnp.int32(0), keys[0], states, observations, starts, memory
    )


@partial(jax.jit, static_argnums=0)
def one_round(env: Tree, params: Tree, settings: Settings, bounds: Array, learner: Learner, rounds: int) -> Learner:
    """A rollout and its updates, in a run of so many ``rounds``."""
    done = learner.rounds / rounds
    settings = _with_noise_floor(settings, done)
    policy = actions.distribution(learner.weights, settings.least_noise)
    after, batch = _collect(env, params, settings, learner, policy)
    after = _update(settings, after, batch, policy, settings.learning_rate * (1 - done) ** settings.decay_power)
    seen, rate = batch[0].inputs / settings.observation_scale, settings.observation_rate * (1 - done) ** 2
    return after._replace(weights=after.weights | {"range": _moved(after.weights["range"], seen, bounds, rate)})


@partial(jax.jit, static_argnums=0)
def losses(
    env: Tree, params: Tree, settings: Settings, before: Learner, weights: networks.Weights, rounds: int
) -> dict[str, Array]:
    """The losses and the KL divergence of ``weights``, on the rollout that ``one_round`` makes from ``before``.

    The rollout is played again from the same key. So training computes nothing for the sake of a log, and its
    round-off is the same whether or not it is watched.
    """
    settings = _with_noise_floor(settings, before.rounds / rounds)
    policy = actions.distribution(before.weights, settings.least_noise)
    return _loss(weights, settings, _collect(env, params, settings, before, policy)[1], policy)[1]


@jax.jit
def act(weights: networks.Weights, settings: Settings, observations: Array, memory: Tree = None) -> Tree:
    """The most likely actions (k,), the values (k,) and the next memory. ``None`` is the first memory."""
    inputs = _scaled(observations, weights["range"], settings.observation_scale)
    if memory is None:
        memory = cells.first_memories(settings.cell, inputs)
    memory, recalled = settings.cell.step(weights, memory, inputs)
    features = jnp.concatenate([inputs, recalled], axis=-1)
    chosen = actions.distribution(weights, settings.least_noise).mode(networks.outputs(weights, "actor", features))
    return chosen, networks.head(weights, "critic", features), memory


def reward_unit(settings: Settings, statistics: Array) -> Array:
    """The raw reward that is scaled to 1. The floor matters where all rewards are alike."""
    return jnp.maximum(2 * statistics[1], 0.05 * jnp.abs(statistics[0]) + 1e-30) / settings.reward_scale


def _with_noise_floor(settings: Settings, done: Array) -> Settings:
    """The settings with the floor that holds when this share of the run is done."""
    floor = settings.least_noise * (settings.final_noise / settings.least_noise) ** done
    return replace(settings, least_noise=floor)  # type: ignore[arg-type]  # under jit, its floats are arrays


def _axis(params: Tree) -> int | None:
    return 0 if jnp.ndim(params.max_steps_in_episode) else None


def _scaled(observations: Array, bounds: Array, scale: float) -> Array:
    return (2 * (observations - bounds[0]) / (bounds[1] - bounds[0]) - 1) * scale


def _moved(old: Array, seen: Array, bounds: Array, rate: Array) -> Array:
    """A step towards the mean ± two deviations of ``seen``, in whose units the old range is ±1.

    A share of the bounds is added, so that an observation that stands still for a while is not blown up.
    """
    half, shift = (old[1] - old[0]) / 2, rate * seen.mean((0, 1))
    wanted = 2 * half * jnp.sqrt(((seen - shift) ** 2).mean((0, 1))) + 0.02 * (bounds[1] - bounds[0])
    return old + half * shift + rate * jnp.stack([half - wanted, wanted - half])


def _collect(
    env: Tree, params: Tree, settings: Settings, learner: Learner, policy: Distribution
) -> tuple[Learner, Tree]:
    """The learner after a rollout, and the batch: the steps, their advantages and returns, and the first memory."""
    after, steps, outcomes = _rollout(env, params, settings, learner, policy)
    after, advantages = _advantages(settings, after, *outcomes)
    return after, (
        steps,
        advantages,
        advantages + outcomes[1][:-1],
        jax.tree.map(lambda each: each[None], learner.memory),
    )


def _rollout(
    env: Tree, params: Tree, settings: Settings, learner: Learner, policy: Distribution
) -> tuple[Learner, _Steps, tuple[Array, Array, Array, Array]]:
    weights, count = learner.weights, settings.n_envs

    def read(observations: Array, starts: Array, memory: Tree) -> tuple[Array, Tree, Array]:
        inputs = _scaled(observations, weights["range"], settings.observation_scale)
        memory, recalled = settings.cell.step(weights, cells.restarted(settings.cell, memory, inputs, starts), inputs)
        return inputs, memory, jnp.concatenate([inputs, recalled], axis=-1)

    def value(observations: Array, starts: Array, memory: Tree) -> Array:
        return networks.head(weights, "critic", read(observations, starts, memory)[2])

    def step(carry: tuple[Tree, Array, Array, Tree], luck: tuple[Array, Array]) -> tuple[Tree, Tree]:
        states, observations, starts, memory = carry
        inputs, memory, features = read(observations, starts, memory)
        outputs = networks.outputs(weights, "actor", features)
        draws, chosen = policy.draw(outputs, luck[1])
        results = jax.vmap(env.step, (0, 0, 0, _axis(params)))(luck[0], states, chosen, params)
        observations, states, rewards, terminated, truncated, info = results
        # A time limit is no end: what would have followed is worth the last observation's value.
        last = (info["final_observation"], jnp.zeros(count, bool), memory)
        beyond = lax.cond(truncated.any(), value, lambda *_: jnp.zeros(count), *last) * (truncated & ~terminated)
        ends, values = terminated | truncated, networks.head(weights, "critic", features)
        return (states, observations, ends, memory), (
            _Steps(inputs, starts, draws, outputs),
            rewards,
            values,
            beyond,
            ends,
        )

    key, for_steps, for_noise = jax.random.split(learner.key, 3)
    luck = (
        jax.random.split(for_steps, (settings.n_steps, count)),
        policy.luck(for_noise, (settings.n_steps, count)),
    )
    carry, (steps, rewards, values, beyond, ends) = lax.scan(step, learner[-4:], luck)
    after = Learner(weights, learner.optimiser, learner.rewards, learner.rounds + 1, key, *carry)
    return after, steps, (rewards, jnp.vstack([values, value(*carry[1:])]), beyond, ends)


def _advantages(
    settings: Settings, learner: Learner, rewards: Array, values: Array, beyond: Array, ends: Array
) -> tuple[Learner, Array]:
    """Generalised advantage estimation, on rewards in units of their own recent spread."""
    weight = jnp.maximum(1 / learner.rounds, 0.1)
    mean = learner.rewards[0] + weight * (rewards.mean() - learner.rewards[0])
    spread = learner.rewards[1] + weight * (jnp.abs(rewards - mean).mean() - learner.rewards[1])
    learner = learner._replace(rewards=jnp.stack([mean, spread]))
    scaled = (rewards - mean) / reward_unit(settings, learner.rewards)
    errors = scaled + settings.gamma * jnp.where(ends, beyond, values[1:]) - values[:-1]

    def step(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        total = now[0] + jnp.where(now[1], 0, settings.gamma * settings.gae_lambda * later)
        return total, total

    return learner, lax.scan(step, jnp.zeros(settings.n_envs), (errors, ends), reverse=True)[1]


def _loss(
    weights: networks.Weights, settings: Settings, batch: Tree, policy: Distribution
) -> tuple[Array, dict[str, Array]]:
    """PPO's loss on a batch that was drawn from this distribution, and its figures by Stable-Baselines3's names."""
    steps, advantages, returns, memory = batch
    recalled = settings.cell.unroll(weights, jax.tree.map(lambda each: each[0], memory), steps.inputs, steps.starts)
    features = jnp.concatenate([steps.inputs, recalled], axis=-1)
    outputs = networks.outputs(weights, "actor", features)
    values = networks.head(weights, "critic", features)
    log_ratio = policy.log_ratio(steps.draws, steps.outputs, outputs, weights)
    ratio = jnp.exp(jnp.minimum(log_ratio, 5))
    clipped = jnp.clip(ratio, 1 - settings.clip_range, 1 + settings.clip_range)
    gain = jnp.minimum(ratio * advantages, clipped * advantages)
    squared_errors = (values - returns) ** 2
    loss = jnp.mean(settings.vf_coef * squared_errors - gain)
    return loss, {
        "loss": loss,
        "policy_gradient_loss": -gain.mean(),
        "value_loss": squared_errors.mean(),
        "clip_fraction": (clipped != ratio).mean(),
        "approx_kl": (jnp.expm1(log_ratio) - log_ratio).mean(),  # an unbiased estimate of KL(old ‖ new)
    }


def _update(settings: Settings, learner: Learner, batch: Tree, policy: Distribution, rate: Array) -> Learner:
    """The copies are independent, so a minibatch is simply the next few of them, each with its whole rollout."""

    def descend(index: Array, carry: tuple[networks.Weights, Tree]) -> tuple[networks.Weights, Tree]:
        weights, optimiser = carry
        part = jax.tree.map(lambda each: lax.dynamic_slice_in_dim(each, index % parts * copies, copies, 1), batch)
        gradient, _ = jax.grad(_loss, has_aux=True)(weights, settings, part, policy)
        gradient = optax.clip_by_global_norm(settings.max_grad_norm).update(gradient, None)[0]
        direction, optimiser = _ADAM.update(gradient, optimiser)
        return jax.tree.map(lambda weight, change: weight - rate * change, weights, direction), optimiser

    copies = min(max(1, settings.batch_size // settings.n_steps), settings.n_envs)
    parts = -(-settings.n_envs // copies)
    weights, optimiser = lax.fori_loop(0, parts * settings.n_epochs, descend, (learner.weights, learner.optimiser))
    return learner._replace(weights=weights, optimiser=optimiser)
