"""``solve`` beside QuantEcon's policy iteration, and how it grows with M and N."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from quantecon.markov import DiscreteDP

from benchmarks.timing import Row, duration, rounded, side_by_side
from etc_gym import Problem, Solution, load_plant, mdp, solve


def measure() -> Iterator[Row]:
    yield _beside_quantecon(6, 100, target=2, rounds=501)
    yield _beside_quantecon(20, 500, target=50, rounds=11)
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
    model, ours = mdp.export(_problem(max_age, thresholds)()), _solver(max_age, thresholds)
    built = DiscreteDP(-model.costs, model.transitions, model.discount, model.states, model.actions)
    # Left alone, policy iteration can cycle on ties up to its cap of 250. It gets only the iterations that it needs.
    optimum = ours().values.ravel()
    needed = next(k for k in range(1, 20) if np.allclose(-built.policy_iteration(max_iter=k).v, optimum, rtol=1e-9))
    mine, other = side_by_side(ours, lambda: built.policy_iteration(max_iter=needed), rounds=rounds)
    what = f"`solve`, M={max_age}, N={thresholds}, beside QuantEcon's policy iteration"
    return Row(what, duration(mine), duration(other), other / mine, at_least=target)


def _megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 2**20
