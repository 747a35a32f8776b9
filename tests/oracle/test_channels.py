import dataclasses

import numpy as np
import pytest
import scipy.sparse.linalg
from quantecon.markov import DiscreteDP

from etc_gym import Channel, Problem, evaluate, mdp, solve, theory
from etc_gym._oracle import best_fixed, criterion
from etc_gym._sizing import advise, auto_lattice, within_rate
from support import (
    CHANNEL_REFERENCE,
    CHANNEL_TASKS,
    KINDS,
    by_state,
    explicit_chain,
    random_channel_problem,
    random_problem,
    task,
)

PROBLEMS = {name: lambda name=name: task(name) for name in CHANNEL_TASKS} | {
    "DoubleIntegrator, lossy(0.3), discount 0.999": lambda: Problem(channel=Channel.lossy(0.3)),
    "DoubleIntegrator, lossy(0.3), discount 1": lambda: Problem(channel=Channel.lossy(0.3), discount=1),
    "DoubleIntegrator, no channel, weight [1, 0], discount 0.999": lambda: Problem(weight=[1, 0]),
}


def figures(result):
    return [criterion(result), result.average_cost, result.rate, result.mean_squared_error]


@pytest.mark.parametrize("name", CHANNEL_REFERENCE["problems"])
def test_the_oracle_equals_the_reference_on_channels(name):
    problem, reference = PROBLEMS[name](), CHANNEL_REFERENCE["problems"][name]
    best, (threshold, fixed) = solve(problem), best_fixed(problem)
    assert criterion(best) == pytest.approx(reference["optimal_cost"], rel=1e-8)
    assert {"threshold": threshold, "cost": criterion(fixed)} == pytest.approx(reference["best_fixed"], rel=1e-8)
    assert evaluate(problem, best.policy).score == pytest.approx(1, abs=1e-9)
    given = reference["action_19_at_age_0_then_9"]
    for policy in (lambda o: np.where(o[:, 0] == 0, 19, 9), problem.lattice[[19, 9]]):
        result = evaluate(problem, policy)
        assert criterion(result) == pytest.approx(given["cost"], rel=1e-8)


@pytest.mark.parametrize("name", [*CHANNEL_TASKS, "DoubleIntegrator, lossy(0.3), discount 1"])
def test_the_rates_equal_the_reference_at_discount_one(name):
    problem, reference = PROBLEMS[name](), CHANNEL_REFERENCE["problems"][name]
    assert solve(problem).rate == pytest.approx(reference["optimal_rate"], rel=1e-8)
    for policy in (lambda o: np.where(o[:, 0] == 0, 19, 9), problem.lattice[[19, 9]]):
        assert evaluate(problem, policy).rate == pytest.approx(reference["action_19_at_age_0_then_9"]["rate"], rel=1e-8)


def test_a_policys_rate_does_not_depend_on_the_discount():
    problem = PROBLEMS["DoubleIntegrator, lossy(0.3), discount 0.999"]()
    given = CHANNEL_REFERENCE["problems"]["DoubleIntegrator, lossy(0.3), discount 1"]["action_19_at_age_0_then_9"]
    assert evaluate(problem, problem.lattice[[19, 9]]).rate == pytest.approx(given["rate"], rel=1e-8)


def test_evaluate_takes_a_tasks_name():
    expected = CHANNEL_REFERENCE["problems"]["Battery"]["best_fixed"]
    assert evaluate("Battery", [expected["threshold"]]).average_cost == pytest.approx(expected["cost"], rel=1e-8)


@pytest.mark.parametrize("case", [*CHANNEL_TASKS[:3], *range(9)])
def test_channel_values_agree_with_quantecon_in_every_state(case):
    problem = task(case, discount=0.99) if case in CHANNEL_TASKS else random_channel_problem(case, discount=0.9)
    model, best = mdp.export(problem), solve(problem)
    built = DiscreteDP(-model.costs, model.transitions, model.discount, model.states, model.actions)
    values = -built.policy_iteration(max_iter=12).v
    np.testing.assert_allclose(best.values.ravel(), values[: best.values.size], rtol=1e-8)
    np.testing.assert_allclose(best.q_values.min(axis=-1), best.values, rtol=1e-10)
    assert best.discounted_cost == pytest.approx(model.initial @ values, rel=1e-9)
    assert best.thresholds.shape == (problem.max_age, len(problem.channel.idle))


@pytest.mark.parametrize("seed", range(4))
def test_value_iteration_finds_the_average_cost_on_a_channel(seed):
    problem = random_channel_problem(seed, discount=1)
    result, best = mdp.value_iteration(problem, tolerance=1e-11), solve(problem)
    assert result.cost == pytest.approx(best.average_cost, rel=1e-9)
    np.testing.assert_allclose(result.values, best.values, rtol=1e-6, atol=1e-6 * best.average_cost)


@pytest.mark.parametrize("is_random", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_any_policy_on_a_channel_costs_what_the_explicit_mdp_says(seed, is_random):
    problem, rng = random_channel_problem(seed, discount=0.97), np.random.default_rng(seed)
    table = rng.dirichlet(np.full(12, 0.3), (6, 12, len(problem.channel.idle)))
    table = table if is_random else table.argmax(axis=-1)
    moves, costs, start = explicit_chain(problem, table if is_random else np.eye(12)[table])
    values = scipy.sparse.linalg.spsolve(scipy.sparse.eye_array(len(costs), format="csr") - 0.97 * moves, costs)
    result = evaluate(problem, by_state(problem, table))
    assert result.discounted_cost == pytest.approx(start @ values, rel=1e-9)
    assert result.gap > 0
    physical = evaluate(dataclasses.replace(problem, discount=1), by_state(problem, table))
    assert figures(result)[1:] == pytest.approx(figures(physical)[1:], rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_a_channel_that_loses_nothing_costs_what_no_channel_costs(kind, seed):
    plain = random_problem(kind, seed)
    lossless = dataclasses.replace(plain, channel=Channel.lossy(0))
    assert figures(solve(lossless)) == pytest.approx(figures(solve(plain)), rel=1e-9)
    ours, theirs = (evaluate(each, [4.2, 1.3]) for each in (lossless, plain))
    assert figures(ours) == pytest.approx(figures(theirs), rel=1e-7)
    assert ours.score == (None if theirs.score is None else pytest.approx(theirs.score, rel=1e-7))


def test_continuous_actions_on_a_channel_are_rounded_to_the_lattice():
    boxed = task("Battery", continuous=True)
    assert evaluate(boxed, solve(boxed).policy).score == pytest.approx(1, abs=1e-9)
    result = evaluate(boxed, lambda o: np.full((len(o), 1), 4.07 / 10 - 1))
    assert figures(result) == pytest.approx(figures(evaluate(task("Battery"), [4.0])), rel=1e-10)


def test_a_policy_that_samples_is_refused_on_a_channel():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="different answers"):
        evaluate(task("Battery"), lambda o: np.where(rng.random(len(o)) < 0.02, 5, 20))


def test_a_weight_is_a_change_of_units():
    plant, scale = Problem().plant, np.diag([2.0, 0.5])
    inverse = np.linalg.inv(scale)
    scaled = {"A": scale @ plant.A @ inverse, "C": plant.C @ inverse, "Q": scale @ plant.Q @ scale, "R": plant.R}
    for channel in (Channel.bursty(0.1, 0.3, 0.02, 0.7), None):
        pair = Problem(weight=[4, 0.25], channel=channel), Problem(scaled, channel=channel)
        assert figures(solve(pair[0])) == pytest.approx(figures(solve(pair[1])), rel=1e-10)
    ours, theirs = (theory.evaluate_schedule(each, [1, 4, 3]) for each in pair)
    assert figures(ours) == pytest.approx(figures(theirs), rel=1e-9)
    assert theory.minimize_bound(pair[0]) == pytest.approx(theory.minimize_bound(pair[1]))


@pytest.mark.parametrize(
    "call", [theory.free_thresholds, theory.minimize_bound, lambda problem: theory.evaluate_schedule(problem, [1])]
)
def test_the_papers_theory_refuses_a_channel(call):
    with pytest.raises(ValueError, match="this problem has a channel"):
        call(task("Bursty"))


def test_auto_lattice_on_a_channel_is_within_a_thousandth_of_a_far_larger_lattice():
    cramped = task("Fading", max_age=2, max_threshold=3, spacing=1)
    assert [item.setting for item in advise(cramped)] == ["max_age", "max_threshold", "spacing"]
    vast = solve(dataclasses.replace(cramped, max_age=20, max_threshold=60, spacing=0.02)).average_cost
    assert vast <= solve(auto_lattice(cramped)).average_cost < 1.001 * vast


@pytest.mark.parametrize("auto", [False, True])
def test_a_rate_budget_on_a_channel_is_met_at_the_lowest_price(auto):
    problem = within_rate(task("Battery"), 0.3, auto)
    assert solve(problem).rate <= 0.3 < solve(dataclasses.replace(problem, kappa=problem.kappa * 0.998)).rate


def test_the_table_of_optimal_thresholds_is_not_taken_for_a_schedule():
    problem = task("Bursty")
    with pytest.raises(ValueError, match=r"solve\(problem\).policy"):
        evaluate(problem, solve(problem).thresholds)
