"""Warnings are errors in this suite, so each of these also shows that nothing overflows on the way."""

import tracemalloc

import gymnasium as gym
import mpmath
import numpy as np
import pytest

from etc_gym import Plant, Problem, evaluate, load_plant, mdp, solve
from etc_gym._interface import summaries
from etc_gym._model import chi2
from etc_gym._model.problem import derived
from etc_gym._oracle.renewal import criterion
from etc_gym._scoring import rollouts
from support import REWARDS, STABLE

EXPLOSIVE = STABLE | {"A": 3}
EXTREMES = {
    "50 outputs": {"plant": {"A": 1.05 * np.eye(50), "C": np.eye(50), "Q": 1, "R": 1}, "max_age": 200}
    | {"kappa": 2000, "spacing": 10, "max_threshold": 1000},
    "50 outputs, low thresholds": {"plant": {"A": np.eye(50), "C": np.eye(50), "Q": 1, "R": 1}, "max_age": 200},
    "A = 3": {"plant": EXPLOSIVE, "max_age": 1000},
    "A = 3, high thresholds": {"plant": EXPLOSIVE, "max_age": 1000, "spacing": 5, "max_threshold": 2000},
    "A = 0": {"plant": STABLE | {"A": 0}},
    "stable, long": {"plant": STABLE, "max_age": 1000},
    "fine": {"spacing": 1e-3},
    "one threshold": {"max_threshold": 0.1, "max_age": 1},
    "perfect and free": {"plant": STABLE | {"R": 0}, "kappa": 0},
    **{f"κ = {k}, α = {a}": {"kappa": k, "discount": a} for k in (0, 1e-9, 1e9) for a in (0, 1 - 1e-9, 1)},
}


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("name", EXTREMES)
def test_everything_stays_finite_and_optimal(name, continuous):
    problem = Problem(**EXTREMES[name], continuous=continuous)
    best = solve(problem)
    assert criterion(evaluate(problem, best.policy)) == pytest.approx(
        criterion(best), rel=1e-6 if continuous else 1e-11
    )
    others = [
        vars(evaluate(problem, [derived(problem).top_threshold])),
        *summaries.simple_policies(problem).to_dict().values(),
    ]
    assert all(np.isfinite(value) for figures in others for value in figures.values() if value is not None)
    assert min(others[0]["gap"], others[1]["gap"]) >= -1e-12
    if not continuous:
        assert np.isfinite(best.values).all()
        assert best.values[0, -1] == pytest.approx(best.discounted_cost or 0, rel=1e-9, abs=1e-12 * (problem.kappa + 1))
    for reward in REWARDS:
        envs = rollouts.vector_env(problem, 2, reward)
        envs.reset(seed=0)
        for _ in range(problem.max_age + 2):
            assert np.isfinite(envs.step(envs.action_space.high if continuous else envs.action_space.nvec - 1)[1]).all()


def test_ages_that_are_never_reached_do_not_move_the_optimum():
    short, long = (solve(Problem(EXPLOSIVE, max_age=age)) for age in (80, 1000))
    assert long.discounted_cost == pytest.approx(short.discounted_cost, rel=1e-12)
    assert solve(Problem(STABLE, max_age=1000)).thresholds == pytest.approx(np.full(1000, 10.0))


def test_an_optimum_too_large_for_a_float_is_refused():
    # At the lowest threshold, 20, the terms 9ʲ·F(20) add up to about e⁸⁰⁰.
    with pytest.raises(ValueError, match="lower spacing or max_age"):
        solve(Problem(EXPLOSIVE, max_age=1000, spacing=20, max_threshold=2000))


@pytest.mark.slow
def test_a_million_steps_of_an_unstable_plant_keep_the_exact_mean():
    env = gym.make("etc_gym/UnstableScalar-v0", reward="realized", max_episode_steps=-1)
    env.reset(seed=0)
    mean = sum(env.step(22)[1] for _ in range(10**6)) / 10**6
    assert -mean == pytest.approx(evaluate(env.unwrapped.problem, [2.3]).average_cost, rel=0.005)


@pytest.mark.parametrize("dof", [1, 2, 7, 100, 1000, 10_000, 100_000])
def test_chi_squared_ratios_match_mpmath_far_in_the_tail(dof):
    def cdf(dof, u):
        a, x = mpmath.mpf(dof) / 2, mpmath.mpf(u) / 2
        return x**a * mpmath.exp(-x) / mpmath.gamma(a + 1) * mpmath.hyp1f1(1, a + 1, x, maxterms=10**6)

    with mpmath.workdps(60):
        for u in (1e-8, 1e-3, 0.1, 10, 0.3 * dof, 0.7 * dof, dof, dof + 8 * (2 * dof) ** 0.5):
            assert chi2.log_cdf(dof, u) == pytest.approx(float(mpmath.log(cdf(dof, u))), rel=1e-9, abs=0)
            assert np.exp(chi2.log_beta(dof, u)) == pytest.approx(float(cdf(dof + 2, u) / cdf(dof, u)), rel=1e-9, abs=0)


def test_sizes_past_the_limits_are_refused_before_they_are_allocated(tmp_path):
    with (tmp_path / "big.json").open("wb") as file:
        file.truncate(65 * 2**20)
    wide = Problem(spacing=1e-3)
    best = solve(wide)
    attempts = [
        lambda: Problem(max_age=1000, spacing=1e-6),
        lambda: Plant(np.broadcast_to(0.0, (50_000, 50_000)), 1, 1, 1),
        lambda: load_plant(tmp_path / "big.json"),
        lambda: best.q_values,
        lambda: mdp.export(wide),
    ]
    tracemalloc.start()
    try:
        for attempt in attempts:
            with pytest.raises(ValueError, match="the limit is"):
                attempt()
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()
