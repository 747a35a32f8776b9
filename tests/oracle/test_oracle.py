import dataclasses
import itertools

import numpy as np
import pytest
from quantecon.markov import DiscreteDP
from scipy.optimize import minimize

import etc_gym
from etc_gym import Problem, evaluate, mdp, solve
from etc_gym._model.problem import derived
from etc_gym._oracle import baselines
from etc_gym._oracle.renewal import criterion
from etc_gym._plants.plant import steady_filter
from support import KINDS, REFERENCE, STABLE, by_state, random_problem, task

FIGURES = ("discounted_cost", "average_cost", "rate")


def policy_iteration(problem):
    model = mdp.export(problem)
    solver = DiscreteDP(-model.costs, model.transitions, model.discount, model.states, model.actions)
    return model, -solver.solve("policy_iteration").v


@pytest.mark.parametrize("name", REFERENCE["tasks"])
def test_optimum_and_best_fixed_equal_the_reference(name):
    problem, expected = task(name), REFERENCE["tasks"][name]
    best, (threshold, fixed) = solve(problem), baselines.best_fixed(problem)
    assert derived(problem).filter_error == pytest.approx(expected["trace_of_posterior"], rel=1e-9)
    assert best.thresholds == pytest.approx(expected["optimum"]["thresholds"])
    assert threshold == pytest.approx(expected["best_fixed"]["threshold"])
    for figure in FIGURES:
        assert getattr(best, figure) == pytest.approx(expected["optimum"][figure], rel=1e-9)
        assert getattr(fixed, figure) == pytest.approx(expected["best_fixed"][figure], rel=1e-9)
    assert evaluate(problem, best.policy).score == pytest.approx(1, abs=1e-9)
    assert evaluate(problem, [threshold]).score == pytest.approx(0, abs=1e-9)


def test_solve_takes_a_tasks_name_and_refuses_anything_else():
    assert solve("Tracker").thresholds == pytest.approx(REFERENCE["tasks"]["Tracker"]["optimum"]["thresholds"])
    with pytest.raises(ValueError, match="Trackr"):
        solve("Trackr")
    with pytest.raises(ValueError, match="expected a Problem"):
        solve(20)


def test_continuous_optimum_equals_the_reference():
    problem, expected = Problem(continuous=True), REFERENCE["continuous_optimum"]["DoubleIntegrator"]
    best = solve(problem)
    assert best.thresholds == pytest.approx(expected["thresholds"], abs=1e-6)
    for figure in FIGURES:
        assert getattr(best, figure) == pytest.approx(expected[figure], rel=1e-9)
    assert evaluate(problem, best.policy).gap == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("name", REFERENCE["tasks"])
def test_values_agree_with_quantecon_and_with_value_iteration_in_every_state(name):
    problem = task(name)
    best, (model, values) = solve(problem), policy_iteration(problem)
    assert values[model.start] == pytest.approx(REFERENCE["tasks"][name]["optimum"]["discounted_cost"], rel=1e-9)
    np.testing.assert_allclose(best.values.ravel(), values, rtol=1e-9)
    q_values = model.costs + model.discount * (model.transitions @ values)
    np.testing.assert_allclose(best.q_values.reshape(len(values), -1)[model.states, model.actions], q_values, rtol=1e-9)
    iterated = mdp.value_iteration(problem)
    assert np.abs(iterated.values - best.values).max() <= iterated.error_bound <= 1e-9 * best.discounted_cost


@pytest.mark.parametrize("discount", [0.5, 0.999, 1])
def test_value_iteration_stops_within_its_error_bound(discount):
    problem = task("UnstableScalar", discount=discount)
    best, rough = solve(problem), mdp.value_iteration(problem, tolerance=1e-3)
    assert 0 < abs(rough.cost - criterion(best)) <= rough.error_bound <= 1e-3 * rough.cost
    exact = mdp.value_iteration(problem, tolerance=1e-12)
    assert exact.values == pytest.approx(best.values, abs=1e-7)
    assert evaluate(problem, by_state(problem, exact.actions)).gap == pytest.approx(0, abs=1e-10)


def test_value_iteration_does_not_stop_at_its_cap_in_silence():
    with pytest.raises(RuntimeError, match="after 2 sweeps"):
        mdp.value_iteration(Problem(), max_sweeps=2)


@pytest.mark.parametrize(("kind", "seed"), list(itertools.product(KINDS, range(3))))
def test_brute_force_over_every_policy_finds_the_same_optimum(kind, seed):
    problem = random_problem(kind, seed, max_age=2, spacing=1.5, max_threshold=4.5, discount=0.9)
    model = mdp.export(problem)
    rows = np.array(list(itertools.product(*(np.flatnonzero(model.states == state) for state in range(9)))))
    values = np.linalg.solve(np.eye(9) - 0.9 * model.transitions.toarray()[rows], model.costs[rows][..., None])
    assert solve(problem).values.ravel() == pytest.approx(values.min(axis=0).ravel(), rel=1e-11)


@pytest.mark.parametrize(("kind", "seed"), list(itertools.product(KINDS, range(8))))
def test_no_policy_beats_the_oracle_and_the_continuum_is_never_worse(kind, seed):
    problem, rng = random_problem(kind, seed), np.random.default_rng(seed)
    best, shape = solve(problem), (problem.max_age + 1, problem.n_thresholds)
    optimal = best.q_values.argmin(axis=2)
    for _ in range(4):
        nearby = np.clip(optimal + rng.integers(-1, 2, shape), 0, shape[1] - 1)
        for table in (nearby, rng.integers(shape[1], size=shape), rng.dirichlet(np.full(shape[1], 0.1), shape)):
            assert evaluate(problem, by_state(problem, table)).gap >= -1e-12
    states = np.array(list(itertools.product(range(shape[0]), problem.lattice)), np.float32)
    taken = np.take_along_axis(best.q_values, best.policy(states).reshape(*shape, 1), axis=2)[..., 0]
    np.testing.assert_allclose(taken, best.q_values.min(axis=2), rtol=1e-9, atol=1e-9)

    free = dataclasses.replace(problem, continuous=True)
    assert criterion(solve(free)) <= criterion(solve(dataclasses.replace(problem, spacing=0.005))) * (1 + 1e-12)
    assert criterion(solve(free)) <= criterion(best) * (1 + 1e-12)
    assert (np.diff(solve(free).thresholds) <= 0).all()


@pytest.mark.parametrize(("kind", "seed"), list(itertools.product(["stable", "oscillating"], range(3))))
def test_a_general_optimiser_cannot_improve_the_continuous_optimum(kind, seed):
    problem = random_problem(kind, seed, continuous=True, max_age=5)
    start = solve(problem).thresholds
    found = minimize(
        lambda u: evaluate(problem, np.clip(u, 0, 15)).gap, start, method="Nelder-Mead", options={"maxfev": 250}
    )
    assert found.fun > -1e-11


@pytest.mark.parametrize("kind", KINDS)
def test_the_continuous_policy_follows_a_fine_lattice_off_its_schedule(kind):
    fine = random_problem(kind, 1, spacing=0.01, max_age=6, discount=0.95)
    states = np.array(list(itertools.product(range(1, 6), (0.5, 2, 4, 8, 15))), np.float32)
    requested = (solve(dataclasses.replace(fine, continuous=True)).policy(states)[:, 0] + 1) / 2 * 15
    assert np.minimum(requested, states[:, 1]) == pytest.approx(fine.lattice[solve(fine).policy(states)], abs=0.05)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("A", [0.9, -0.5, 1.0])
def test_there_is_no_score_where_a_fixed_threshold_is_optimal(A, continuous):
    for kappa in (0.7, 3, 5.5, 20):
        result = evaluate(Problem(STABLE | {"A": A}, kappa=kappa, max_age=30, continuous=continuous), [0.3])
        assert result.score is None
        assert result.gap > 0


def test_periodic_sending_costs_what_the_open_loop_covariance_says():
    problem = Problem(discount=1, kappa=100)
    plant, covariance, errors = problem.plant, steady_filter(problem.plant).posterior, []
    for _ in range(7):
        errors.append(np.trace(covariance))
        covariance = plant.A @ covariance @ plant.A.T + plant.Q
    costs = (np.cumsum(errors) + 100) / np.arange(1, 8)
    period, figures = baselines.best_periodic(problem)
    assert (period, figures.average_cost) == (costs.argmin() + 1, pytest.approx(costs.min()))


def test_the_policy_takes_one_observation_too():
    assert solve(Problem()).policy(np.array([0, 10], np.float32)) == 26
    assert solve(Problem(continuous=True)).policy(np.array([0, 10], np.float32)).shape == (1,)


def test_tables_are_refused_off_the_lattice():
    with pytest.raises(ValueError, match="only on the lattice"):
        _ = solve(Problem(continuous=True)).values
    with pytest.raises(ValueError, match="only on the lattice"):
        etc_gym.mdp.export(Problem(continuous=True))
