"""``solve`` beside QuantEcon's policy iteration, and how it grows with M and N."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from quantecon.markov import DiscreteDP

from benchmarks.timing import Row, duration, rounded, side_by_side
from etc_gym import Channel, Problem, Solution, load_plant, mdp, solve
from etc_gym._tasks import TASKS


def measure() -> Iterator[Row]:
    yield _beside_quantecon(6, 100, target=2, rounds=501)
    yield _beside_quantecon(20, 500, target=50, rounds=11)
    yield _battery_beside_quantecon()
    yield from _large_battery()
    base = _solver(100, 2_000)
    for name, larger in (("M", _solver(1_000, 2_000)), ("N", _solver(100, 20_000))):
        what = f"`solve` at ten times {name}, beside M=100, N=2,000"
        small, large = side_by_side(base, larger, rounds=7)
        yield Row(f"{what}: time", duration(large), duration(small), large / small)
        small, large = _megabytes(base), _megabytes(larger)
        yield Row(f"{what}: peak memory", f"{rounded(large)} MB", f"{rounded(small)} MB", large / small)


def _problem(max_age: int, thresholds: int) -> Callable[[], Problem]:
    plant = load_plant("double-integrator")
    return lambda: Problem(plant, max_age=max_age, spacing=10 / thresholds)


def _solver(max_age: int, thresholds: int) -> Callable[[], Solution]:
    """Each call makes its own ``Problem``, inside the timing, so that no table is left from the last."""
    problem = _problem(max_age, thresholds)
    return lambda: solve(problem())


def _beside_quantecon(max_age: int, thresholds: int, target: float, rounds: int) -> Row:
    what = f"`solve`, M={max_age}, N={thresholds}"
    return _compared(what, _problem(max_age, thresholds), target, rounds)


def _battery(capacity: int, discount: float) -> Callable[[], Problem]:
    settings = TASKS["Battery"].settings | {"plant": load_plant("double-integrator"), "discount": discount}
    channel = Channel.battery(capacity, 0.4)
    return lambda: Problem(**settings | {"channel": channel})


def _battery_beside_quantecon() -> Row:
    return _compared("`solve` on Battery at discount 0.999", _battery(10, 0.999), target=50, rounds=11)


def _large_battery() -> Iterator[Row]:
    small, large = (lambda problem=_battery(states - 1, 1): solve(problem()) for states in (20, 200))  # noqa: B008
    few, many = side_by_side(small, large, rounds=7)
    what = "`solve` on a battery of 200 states"
    yield Row(f"{what}, beside one of 20", duration(many), duration(few), many / few, at_most=100)
    peak = _megabytes(large)
    yield Row(f"{what}: peak memory", f"{rounded(peak)} MB", "", peak, " MB", at_most=1000)


def _compared(what: str, problem: Callable[[], Problem], target: float, rounds: int) -> Row:
    def ours() -> Solution:
        return solve(problem())

    model = mdp.export(problem())
    built = DiscreteDP(-model.costs, model.transitions, model.discount, model.states, model.actions)
    # Left alone, policy iteration can cycle on ties up to its cap of 250. It gets only the iterations that it needs.
    optimum = ours().values.ravel()
    values = (-built.policy_iteration(max_iter=k).v[: len(optimum)] for k in range(1, 30))
    needed = next(k for k, each in enumerate(values, 1) if np.allclose(each, optimum, rtol=1e-9))
    mine, other = side_by_side(ours, lambda: built.policy_iteration(max_iter=needed), rounds=rounds)
    what += ", beside QuantEcon's policy iteration"
    return Row(what, duration(mine), duration(other), other / mine, at_least=target)


def _megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 2**20
