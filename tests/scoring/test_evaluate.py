import mpmath
import numpy as np
import pytest

from etc_gym import Problem, evaluate, mdp, solve
from etc_gym._model.problem import derived
from etc_gym._scoring import rollouts
from support import KINDS, by_state, random_problem


def dense_chain(problem, probabilities):
    """The policy's transition matrix and stage costs, from the explicit MDP."""
    model, count = mdp.export(problem), problem.n_thresholds
    rows = {pair: row for row, pair in enumerate(zip(model.states, model.actions, strict=True))}
    weights = np.zeros((model.transitions.shape[1], len(rows)))
    for (age, level, action), chance in np.ndenumerate(probabilities):
        state = age * count + level
        weights[state, rows[state, min(action, level) if age else action]] += chance
    return weights @ model.transitions, weights @ model.costs, model.start


@pytest.mark.parametrize("random", [False, True])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_any_lattice_policy_costs_what_a_dense_solve_says(kind, seed, random):
    problem = random_problem(kind, seed, max_age=3, spacing=1, max_threshold=7, discount=0.97)
    rng = np.random.default_rng(seed)
    table = rng.dirichlet(np.full(7, 0.3), (4, 7)) if random else rng.integers(7, size=(4, 7))
    moves, costs, start = dense_chain(problem, table if random else np.eye(7)[table])
    limit = (np.eye(28) + moves) / 2
    for _ in range(50):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    result = evaluate(problem, by_state(problem, table))
    assert result.discounted_cost == pytest.approx(np.linalg.solve(np.eye(28) - 0.97 * moves, costs)[start], rel=1e-10)
    assert result.average_cost == pytest.approx(limit[start] @ costs, rel=1e-9)
    assert result.rate == pytest.approx(limit[start, :7].sum(), rel=1e-9)


def sticky(leak_up, leak_down):
    """From the start, the low threshold with chance 0.3 and else the middle one; each then keeps to itself."""
    table = np.tile(np.eye(3), (3, 1, 1))
    table[0] = [[1 - leak_up, leak_up, 0], [leak_down, 1 - leak_down, 0], [0.3, 0.7, 0]]
    return table


def test_several_closed_classes_are_weighted_from_the_start_state():
    problem = Problem(max_age=2, spacing=1, max_threshold=3, discount=1)
    low, middle = evaluate(problem, [1]), evaluate(problem, [2])
    result = evaluate(problem, by_state(problem, sticky(0, 0)))
    assert result.average_cost == pytest.approx(0.3 * low.average_cost + 0.7 * middle.average_cost)
    assert result.rate == pytest.approx(0.3 * low.rate + 0.7 * middle.rate)


def test_classes_that_barely_communicate_are_weighted_by_their_leaks():
    problem = Problem(max_age=2, spacing=1, max_threshold=3, discount=1)
    low, middle = evaluate(problem, [1]), evaluate(problem, [2])
    times = np.array([3 / low.rate, 1 / middle.rate])
    result = evaluate(problem, by_state(problem, sticky(1e-40, 3e-40)))
    assert result.average_cost == pytest.approx(times @ [low.average_cost, middle.average_cost] / times.sum())


def test_a_rare_transmission_at_a_huge_price_keeps_its_digits():
    problem = Problem(kappa=1e9, discount=0, max_threshold=100)
    growth = np.exp(derived(problem).log_growth[0])
    with mpmath.workdps(40):
        exact = growth * mpmath.gammainc(2, 0, 20, regularized=True) + 1e9 * mpmath.exp(-20)
    assert evaluate(problem, [40]).discounted_cost == pytest.approx(
        derived(problem).filter_error + float(exact), rel=1e-13
    )


def test_every_form_of_one_policy_gets_the_same_figures():
    problem, actions = Problem(), np.array([29, 19, 24, 9, 9, 9, 9])

    def function(observations):
        assert observations.dtype == np.float32
        return actions[observations[:, 0].astype(int)]

    class Model:
        def predict(self, observation, deterministic=False):
            return function(observation) * deterministic, None

    expected = vars(evaluate(problem, [3, 2, 2, 1, 1, 1]))
    forms = [function, Model(), lambda o: np.eye(100)[function(o)], lambda o: function(o)[:, None], (3, 2, 2.5, 1)]
    for form in forms:
        assert vars(evaluate(problem, form)) == pytest.approx(expected, rel=1e-11)
    continuous = evaluate(Problem(continuous=True), lambda o: (function(o)[:, None] + 1) / 50 - 1)
    assert continuous.discounted_cost == pytest.approx(expected["discounted_cost"], rel=1e-12)


def test_a_schedule_is_taken_as_given_and_the_gap_is_not_clipped():
    problem = Problem()
    assert evaluate(problem, solve(Problem(continuous=True)).thresholds).gap < 0
    assert evaluate(problem, [0]).average_cost == pytest.approx(20 + 2.91503350025)
    assert evaluate(problem, [np.inf]).rate == pytest.approx(1 / 7)


@pytest.mark.parametrize("continuous", [False, True])
def test_rollouts_agree_with_the_exact_figures_and_know_their_error(continuous):
    problem = Problem(continuous=continuous)
    best = solve(problem)
    estimates = [rollouts.estimate_by_rollouts(problem, best.policy, 50, seed=seed) for seed in range(12)]
    errors = np.array(
        [(each.average_cost - best.average_cost) / each.average_cost_standard_error for each in estimates]
    )
    assert abs(errors.mean()) < 1
    assert 0.5 < errors.std() < 1.7


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda o: np.full(len(o), 100), "from 0 to 99, got 100"),
        (lambda o: np.full(len(o), np.nan), "from 0 to 99, got nan"),
        (lambda o: np.full(len(o), 2.7), "whole number"),
        (lambda o: 3, "expected 700 action"),
        (lambda o: np.ones((len(o), 100)), "sum to 1"),
        (lambda o: np.ones((len(o), 5)) / 5, r"shape \(700, 100\)"),
        (lambda o: np.random.default_rng().integers(100, size=len(o)), "different answers"),
        ([], "one or more numbers"),
        ([2, -1], "≥ 0"),
        ([np.nan], "≥ 0"),
        ("ppo", "a policy must be"),
        (None, "a policy must be"),
    ],
)
def test_a_faulty_policy_is_refused_with_the_cause(policy, message):
    with pytest.raises(ValueError, match=message):
        evaluate(Problem(), policy)


def test_off_the_lattice_a_function_need_only_take_batches_of_one_row():
    def policy(batch):
        assert len(batch) == 1
        return -0.5

    problem = Problem(continuous=True)
    assert evaluate(problem, policy).gap == pytest.approx(evaluate(problem, [2.5]).gap)
