"""A compiled network beside JaxMARL's MPE, under random actions drawn beforehand, resets included."""

import contextlib
import sys
from collections.abc import Callable, Iterator

import jax

import etc_gym.jax
from benchmarks.timing import Row, side_by_side

with contextlib.redirect_stdout(sys.stderr):  # importing it prints, which would break the table
    import jaxmarl

AGENTS = 1024
STEPS = 1024


def measure() -> Iterator[Row]:
    env, params = etc_gym.jax.make("Field64")
    spread = jaxmarl.make("MPE_simple_spread_v3")

    def step_spread(key, state, actions, _):
        return spread.step(key, state, dict(zip(spread.agents, actions, strict=True)))

    sizes = (env.problem.n_sensors, spread.num_agents)
    seconds = side_by_side(
        _stepper(env.reset, env.step, params, sizes[0], env.num_actions),
        _stepper(lambda key, _: spread.reset(key), step_spread, None, sizes[1], spread.action_space("agent_0").n),
    )
    mine, other = (STEPS * (AGENTS // size) * size / each for size, each in zip(sizes, seconds, strict=True))
    what = f"Field64 in JAX, about {AGENTS:,} agents in all, beside JaxMARL's MPE_simple_spread_v3"
    yield Row(what, f"{mine / 1e6:.3g}M agent-steps/s", f"{other / 1e6:.3g}M agent-steps/s", mine / other, at_least=8)


def _stepper(reset: Callable, step: Callable, params: object, n_agents: int, n_actions: int) -> Callable[[], object]:
    copies = AGENTS // n_agents
    key = jax.random.key(0)
    actions = jax.random.randint(key, (STEPS, copies, n_agents), 0, n_actions)

    @jax.jit
    def run(key, actions, params):
        def step_all(states, now):
            stepping = jax.vmap(step, (0, 0, 0, None))
            observations, states, rewards, *_ = stepping(jax.random.split(now[0], copies), states, now[1], params)
            return states, (observations, rewards)

        states = jax.vmap(reset, (0, None))(jax.random.split(key, copies), params)[1]
        return jax.lax.scan(step_all, states, (jax.random.split(key, STEPS), actions))

    return lambda: jax.block_until_ready(run(key, actions, params))
