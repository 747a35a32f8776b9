import dataclasses

import numpy as np
import pytest
import scipy.stats
from scipy.integrate import quad
from scipy.stats import chi2

from etc_gym import Problem, RemoteEstimator, evaluate, solve, theory
from etc_gym._model.problem import derived
from etc_gym._plants.plant import steady_filter
from support import KINDS, REFERENCE, STABLE, random_plant, random_problem, task

RISING = Problem(STABLE, kappa=20, max_age=30)


@pytest.mark.parametrize("case", REFERENCE["silence"], ids=lambda case: f"q={case['dof']}")
def test_silence_equals_the_reference(case):
    result = theory.silence(case["thresholds"], case["dof"])
    assert result.probability == pytest.approx(case["probability"], abs=1e-9)
    assert result.eta == pytest.approx(case["eta"], abs=1e-9)


@pytest.mark.parametrize("dof", [1, 2, 3, 8])
@pytest.mark.parametrize(("early", "late", "low", "high"), [(25, 25, 0.1, 1.2), (1, 49, 1e-4, 0.9), (10, 40, 0.2, 0.3)])
def test_fifty_steps_under_two_levels_match_one_integral(dof, early, late, low, high):
    low, high = low * early * dof, high * 50 * dof

    def mass(first, second):
        def integrand(root):
            return 2 * root * chi2.pdf(root**2, first) * chi2.cdf(high - root**2, second)

        return quad(integrand, 0, low**0.5, epsabs=0, epsrel=1e-11)[0]

    result, plain = theory.silence([low] * early + [high] * late, dof), mass(early * dof, late * dof)
    assert result.probability == pytest.approx(plain, rel=1e-7, abs=0)
    assert result.eta[:early] == pytest.approx(mass(early * dof + 2, late * dof) / plain, rel=1e-7)
    assert result.eta[early:] == pytest.approx(mass(early * dof, late * dof + 2) / plain, rel=1e-7)


@pytest.mark.parametrize("dof", [1, 3])
def test_fifty_distinct_thresholds_match_a_simulation(dof):
    rng = np.random.default_rng(dof)
    thresholds = dof * np.arange(1, 51) + rng.uniform(0, 8, 50)
    steps = rng.chisquare(dof, (200_000, 50))
    silent = steps[(steps.cumsum(axis=1) <= thresholds).all(axis=1)] / dof
    result = theory.silence(thresholds, dof)
    assert scipy.stats.binomtest(len(silent), len(steps), result.probability).pvalue > 1e-3
    assert (np.abs(silent.mean(axis=0) - result.eta) < 4 * scipy.stats.sem(silent)).all()


def test_zero_and_infinite_thresholds_are_the_limits():
    assert theory.silence([2, np.inf], 2).probability == pytest.approx(chi2.cdf(2, 2))
    assert theory.silence([2, np.inf], 2).eta == pytest.approx([chi2.cdf(2, 4) / chi2.cdf(2, 2), 1])
    assert theory.silence([3, 0, 2], 1).probability == 0
    assert theory.silence([3, 0, 2], 1).eta == pytest.approx(theory.silence([3, 1e-9, 2], 1).eta, abs=1e-6)


@pytest.mark.parametrize("dof", [1, 2])
def test_transmission_probabilities_match_a_simulation(dof):
    rng = np.random.default_rng(0)
    thresholds = np.concatenate([rng.uniform(0, 8, 40), [0, np.inf, 3], rng.uniform(2, 5, 27)])
    statistic, observed = np.zeros(100_000), []
    for threshold in thresholds:
        statistic += rng.chisquare(dof, len(statistic))
        observed.append(np.mean(statistic > threshold))
        statistic[statistic > threshold] = 0
    alpha = theory.transmission_probability(thresholds, dof)
    assert (np.abs(alpha - observed) <= 4 * np.sqrt(alpha * (1 - alpha) / len(statistic)) + 1e-8).all()


def test_the_transmission_probability_tends_to_its_limit():
    assert theory.transmission_probability([9, 1, 7] + [4] * 80, 1)[-1] == pytest.approx(
        theory.transmission_limit(4, 1)
    )
    for threshold in (0, 3, 1e6):  # with q = 2 the count of silent steps is Poisson
        assert theory.transmission_limit(threshold, 2) == pytest.approx(1 / (1 + threshold / 2), rel=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_theorem_2_holds_with_equality_exactly_when_no_threshold_is_below_the_last(seed):
    rng = np.random.default_rng(seed)
    dof, thresholds = int(rng.integers(1, 5)), rng.uniform(1, 8, rng.integers(2, 7))
    lowest_last = np.append(thresholds, 0.9 * thresholds.min())
    assert dof * theory.silence(lowest_last, dof).eta.sum() == pytest.approx(theory.statistic_bound(lowest_last, dof))
    highest_last = np.append(thresholds, 1.1 * thresholds.max())
    assert dof * theory.silence(highest_last, dof).eta.sum() < theory.statistic_bound(highest_last, dof) * (1 - 1e-7)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_theorem_3_bounds_the_estimators_error(kind, seed):
    rng = np.random.default_rng(seed)
    plant, thresholds = random_plant(kind, rng), rng.uniform(0.5, 12, 6)
    remote = RemoteEstimator(plant, thresholds)
    for steps in range(1, 7):
        assert np.trace(remote.step(None)[1]) <= theory.error_bound(plant, thresholds[:steps]) * (1 + 1e-9)


def test_theorem_3_is_attained_by_a_random_walk_so_minimising_it_loses_nothing():
    problem = Problem(STABLE | {"A": 1}, kappa=5)
    remote = RemoteEstimator(problem.plant, [5, 4, 3])
    assert [remote.step(None)[1].item() for _ in range(3)][-1] == pytest.approx(
        theory.error_bound(problem.plant, [5, 4, 3])
    )
    assert evaluate(problem, theory.minimize_bound(problem)).gap == pytest.approx(0, abs=1e-12)


def test_the_bounds_minimiser_beats_every_schedule_on_the_bound_but_not_on_the_cost():
    problem = Problem(max_age=2, spacing=0.25, max_threshold=4, discount=1)

    def bounded_cost(u):
        silent = np.array([chi2.cdf(u[0], 2), chi2.cdf(u[1], 4)])
        errors = [theory.error_bound(problem.plant, u[:steps]) for steps in (1, 2)]
        return (derived(problem).filter_error + 20 + silent @ errors) / (1 + silent.sum())

    best = min(([a, b] for a in problem.lattice for b in problem.lattice if b <= a), key=bounded_cost)
    assert theory.minimize_bound(problem) == pytest.approx(best)
    assert evaluate(problem, best).gap > 0.005


def test_a_rising_schedule_costs_what_a_simulation_of_the_drift_says():
    thresholds, rng = np.array([1.5, 6, 3, 9, 12, 0]), np.random.default_rng(0)
    problem = Problem(STABLE, kappa=5, max_age=5)
    size = steady_filter(problem.plant).factor.item()
    (drift, statistic, costs), age = np.zeros((3, 4000)), np.zeros(4000, int)
    for step in range(550):
        noise = rng.standard_normal(4000)
        statistic += noise**2
        silent = statistic <= thresholds[age]
        drift, statistic, age = (0.9 * drift + size * noise) * silent, statistic * silent, (age + 1) * silent
        costs += (derived(problem).filter_error + drift**2 + 5 * ~silent) / 500 * (step >= 50)
    assert abs(costs.mean() - theory.evaluate_schedule(problem, thresholds).average_cost) < 4 * scipy.stats.sem(costs)


def test_the_general_evaluation_meets_the_closed_form_as_a_rise_vanishes():
    problem = task("BatchReactor")
    thresholds = solve(problem).thresholds.copy()
    thresholds[-1] += 1e-9
    assert theory.evaluate_schedule(problem, thresholds).gap == pytest.approx(0, abs=1e-9)


def test_free_thresholds_beat_the_ordering_on_a_stable_plant_and_are_a_local_optimum():
    assert solve(dataclasses.replace(RISING, max_threshold=20)).average_cost == pytest.approx(4.477, abs=5e-4)
    found = theory.free_thresholds(RISING)
    assert 4.314 < found.average_cost <= 4.316
    assert found.thresholds[[0, 8]] == pytest.approx([5.4, 9.5], abs=0.15)
    for age in (0, 5, 12):
        for change in (-0.3, 0.3):
            moved = found.thresholds + change * (np.arange(30) == age)
            assert theory.evaluate_schedule(RISING, moved).discounted_cost > found.discounted_cost


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_free_thresholds_never_end_above_the_ordered_optimum(kind, seed):
    assert theory.free_thresholds(random_problem(kind, seed, continuous=True)).gap <= 1e-12
