"""The compiled environment beside gymnax's CartPole, under random actions, resets included."""

import itertools
import math
from collections.abc import Callable, Iterator

import gymnax
import jax

import etc_gym.jax
from benchmarks.timing import Row, side_by_side

STEPS = 2**20


def measure() -> Iterator[Row]:
    environments = etc_gym.jax.make("FieldSensor"), gymnax.make("CartPole-v1")
    for draws_inside, copies in itertools.product((False, True), (64, 1024)):
        pair = (_stepper(*made, copies, draws_inside) for made in environments)
        mine, other = (STEPS / each for each in side_by_side(*pair))
        when = "inside the loop" if draws_inside else "beforehand"
        what = f"FieldSensor in JAX, {copies:,} copies, actions drawn {when}, beside gymnax's CartPole"
        target = -math.inf if draws_inside else 1
        yield Row(what, f"{mine / 1e6:.3g}M steps/s", f"{other / 1e6:.3g}M steps/s", mine / other, at_least=target)


def _stepper(
    env: etc_gym.jax.Environment, params: etc_gym.jax.Params, copies: int, draws_inside: bool
) -> Callable[[], object]:
    """With ``draws_inside``, each step draws its actions in the compiled loop, as an agent does."""
    key = jax.random.key(0)
    actions = jax.random.randint(key, (STEPS // copies, copies), 0, env.num_actions)

    @jax.jit
    def run(key, actions, params):
        def step(states, now):
            key, actions = now
            if draws_inside:
                key, for_actions = jax.random.split(key)
                actions = jax.random.randint(for_actions, (copies,), 0, env.num_actions)
            stepping = jax.vmap(env.step, (0, 0, 0, None))
            observations, states, rewards, *_ = stepping(jax.random.split(key, copies), states, actions, params)
            return states, (observations, rewards)

        states = jax.vmap(env.reset, (0, None))(jax.random.split(key, copies), params)[1]
        return jax.lax.scan(step, states, (jax.random.split(key, len(actions)), actions))

    return lambda: jax.block_until_ready(run(key, actions, params))
