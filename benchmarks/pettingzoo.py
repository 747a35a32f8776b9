"""Agent-steps per second through PettingZoo, under random actions drawn beforehand, resets included."""

from collections.abc import Callable, Iterator

from mpe2 import simple_spread_v4
from pettingzoo import ParallelEnv

from benchmarks.timing import Row, side_by_side
from etc_gym.pettingzoo import parallel_env

STEPS = 400
"""One episode of ours, and sixteen of simple_spread's."""


def measure() -> Iterator[Row]:
    envs = parallel_env("Field256"), simple_spread_v4.parallel_env()
    times = side_by_side(*map(_episodes, envs))
    mine, other = (STEPS * env.max_num_agents / each for env, each in zip(envs, times, strict=True))
    yield Row(
        "Field256 through PettingZoo, beside mpe2's `simple_spread`",
        f"{mine / 1e6:.3g}M agent-steps/s",
        f"{other / 1e3:.3g}k agent-steps/s",
        mine / other,
        at_least=60,
    )


def _episodes(env: ParallelEnv) -> Callable[[], None]:
    env.reset(seed=0)
    for seed, agent in enumerate(env.agents):
        env.action_space(agent).seed(seed)
    actions = [{agent: env.action_space(agent).sample() for agent in env.agents} for _ in range(STEPS)]

    def run() -> None:
        for by_agent in actions:
            env.step(by_agent)
            if not env.agents:
                env.reset()

    return run
