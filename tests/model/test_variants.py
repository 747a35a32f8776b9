"""A problem with changed costs is never mistaken for another problem, by ``==`` or by a cache."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from etc_gym import Channel, Problem, evaluate, solve, theory
from etc_gym._model import channel_terms, derived, lattice_errors, with_agents_discount, with_growth

LOSS = 0.3
POLE = 1.2
LOSSY = Problem({"A": POLE, "C": 1, "Q": 1, "R": 1}, discount=0.9, channel=Channel.lossy(LOSS))


def assert_all_differ(problems):
    for first, second in itertools.permutations(problems, 2):
        assert first != second
    assert len(set(problems)) == len(problems)


def lateness_price(discount):
    """G for ``LOSSY``, from G = loss·(1 + α·A²·G)."""
    return LOSS / (1 - discount * LOSS * POLE**2)


@pytest.mark.parametrize("changes", [{}, {"kappa": 3.0}, {"discount": 0.5}])
def test_a_changed_growth_makes_another_problem_and_survives_replace(changes):
    original, growth = Problem(), np.arange(1.0, 7)
    variants = [with_growth(original, np.log(factor * growth)) for factor in (1, 2)]
    plain, single, double = (replace(each, **changes) for each in (original, *variants))
    assert_all_differ([plain, single, double])
    solve(plain)  # fills the caches
    dofs = derived(original).dof * np.arange(1, 7)
    beta = chi2.cdf(0.1, dofs + 2) / chi2.cdf(0.1, dofs)
    assert lattice_errors(single)[1:-1, 0] == pytest.approx(beta * growth)
    assert solve(single).discounted_cost < solve(double).discounted_cost != solve(plain).discounted_cost


@pytest.mark.parametrize("changes", [{}, {"kappa": 3.0}, {"discount": 0.7}])
def test_an_agents_discount_keeps_the_rewards_and_survives_replace(changes):
    sources = [replace(LOSSY, discount=discount) for discount in (0.5, 0.9, 1.0)]
    plain, *variants = (replace(with_agents_discount(source, 0.5), **changes) for source in sources)
    assert_all_differ([plain, *variants])
    W = np.exp(derived(LOSSY).log_growth[0])
    for problem, reward_discount in zip([plain, *variants], [plain.discount, 0.9, 1.0], strict=True):
        assert channel_terms(problem).discount == changes.get("discount", 0.5)
        assert channel_terms(problem).fresh.item() == pytest.approx(lateness_price(reward_discount) * W)
    costs = [solve(each).discounted_cost for each in (plain, *variants)]
    assert costs[0] < costs[1] < costs[2]


def test_without_a_channel_an_agents_discount_is_just_the_discount():
    assert with_agents_discount(Problem(), 0.5) == Problem(discount=0.5) != Problem()


@pytest.mark.parametrize(("bound_first", "kappa"), [(True, 17.25), (False, 17.75)])
def test_minimizing_the_bound_and_evaluating_do_not_disturb_each_other(bound_first, kappa):
    # Each case has a price of its own, so that its problem is in no cache yet. The twin costs the same, since x0 plays
    # no part in a cost, but it is not equal and so shares no cache entry.
    problem = Problem("tracker", kappa=kappa, max_threshold=30, spacing=0.5)
    twin = replace(problem, plant=problem.plant.to_dict() | {"x0": np.ones(len(problem.plant.A))})
    other_twin = replace(problem, plant=problem.plant.to_dict() | {"x0": -np.ones(len(problem.plant.A))})
    assert_all_differ([problem, twin, other_twin])
    expected = evaluate(twin, [4.0, 2.0])
    expected_schedule = theory.minimize_bound(other_twin)
    assert evaluate(twin, expected_schedule).gap > 1e-3

    if bound_first:
        schedule = theory.minimize_bound(problem)
        result = evaluate(problem, [4.0, 2.0])
    else:
        result = evaluate(problem, [4.0, 2.0])
        schedule = theory.minimize_bound(problem)
    assert schedule == pytest.approx(expected_schedule)
    for figure in ("discounted_cost", "gap", "score"):
        assert getattr(result, figure) == pytest.approx(getattr(expected, figure), rel=1e-12)
