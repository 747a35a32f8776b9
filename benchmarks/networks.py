"""Networks: solving the tasks, the controller's cost, and the exact score of a shared MLP."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import torch

from benchmarks.timing import Row, duration, seconds, side_by_side
from etc_gym import evaluate, make_problem, solve
from etc_gym._model import network_spaces
from etc_gym._tasks import SUITES

_FRESH = """
import sys, time, etc_gym
network = etc_gym.make_problem(sys.argv[1])
start = time.perf_counter()
best = etc_gym.solve(network)
best.lower_bound, best.policy, best.independent, best.equilibrium
print(time.perf_counter() - start)
"""
"""The Field tasks share their kinds, and so their caches. Each is therefore solved in a process of its own."""


def measure() -> Iterator[Row]:
    small, large, pair = (_solve_time(name) for name in ("Field16", "Field1024", "Pair"))
    what = "`solve` on Field1024, with its local policy and equilibrium"
    yield Row(what, duration(large), "", large, " s", at_most=5)
    yield Row("the same, beside Field16", duration(large), duration(small), large / small, at_most=1.5)
    yield Row("`solve` on Pair", duration(pair), "", pair, " s", at_most=10)
    for name in SUITES["network"].tasks:
        time = seconds(partial(getattr, solve(name), "average_cost"))
        yield Row(f"the controller's cost on {name}", duration(time), "", time, " s", at_most=10)

    network = make_problem("Field1024")
    torch.manual_seed(0)
    (width,) = network_spaces.row_space(network).shape
    sizes = [(width, 64), (64, 64)]
    hidden = [layer for size in sizes for layer in (torch.nn.Linear(*size), torch.nn.Tanh())]
    logits = torch.nn.Sequential(*hidden, torch.nn.Linear(64, network.n_thresholds))

    @torch.no_grad()
    def policy(rows):
        return logits(torch.as_tensor(rows)).argmax(-1).numpy()

    def score_after_an_update() -> None:
        """The weights change between calls, as they do in training, so that no cache can answer."""
        with torch.no_grad():
            for weights in logits.parameters():
                weights += 0.01 * torch.randn_like(weights)
        evaluate(network, policy)

    (time,) = side_by_side(score_after_an_update)
    yield Row("`evaluate` of a shared MLP on Field1024", duration(time), "", 1e3 * time, " ms", at_most=50)


def _solve_time(name: str) -> float:
    """The least of three times."""
    command = [sys.executable, "-c", _FRESH, name]
    return min(float(subprocess.check_output(command, text=True)) for _ in range(3))
