"""Hidden channels, against independent values, the simulated plant and brute force."""

import dataclasses
import itertools
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import chi2

import etc_gym
from etc_gym import Channel, Problem, Recurrent, estimate, evaluate, solve
from etc_gym._base import limits
from etc_gym._oracle import best_fixed
from etc_gym._tasks import TASKS
from support import CHANNEL_REFERENCE, HIDDEN_REFERENCE, HIDDEN_TASKS, random_channel_problem, run_in_plant, task

REFERENCE = HIDDEN_REFERENCE["problems"]


def by_parity(observations, count):
    delivered = (observations[:, 0] == 0) & (observations[:, 1] > 0)
    count = 0 * delivered if count is None else count + delivered
    return np.where(count % 2, 19, 9), count


def within(samples, exact, errors=4):
    return abs(samples.mean() - exact) < errors * samples.std() / np.sqrt(len(samples))


@pytest.mark.parametrize("name", HIDDEN_TASKS)
def test_the_bracket_holds_the_reference_and_is_narrow(name):
    problem, known = task(name), REFERENCE[name]
    (low, high), best, (threshold, fixed) = known["optimal_cost_between"], solve(problem), best_fixed(problem)
    assert (len(problem.channel.idle), problem.channel.hidden) == (known["channel_states"], True)
    assert (threshold, fixed.discounted_cost) == pytest.approx(tuple(known["best_fixed"].values()))
    assert best.lower_bound <= min(high * (1 + 1e-9), best.discounted_cost)
    assert low * (1 - 1e-9) <= best.discounted_cost < best.lower_bound + 1e-3 * (fixed.discounted_cost - high)
    seen = Channel(**vars(problem.channel) | {"features": None, "names": None})
    assert solve(dataclasses.replace(problem, channel=seen)).lower_bound == pytest.approx(known["optimal_cost_if_seen"])
    memoryless = (fixed.discounted_cost - known["best_memoryless_cost_found"]) / (fixed.discounted_cost - low)
    assert TASKS[name].reference_scores["best found without memory"] == pytest.approx(memoryless, abs=1e-3)


@pytest.mark.parametrize("name", HIDDEN_TASKS)
def test_policies_with_and_without_memory_get_the_reference_costs(name):
    problem, known = task(name), REFERENCE[name]
    exact = evaluate(problem, lambda o: np.where(o[:, 0] == 0, 19, 9))
    assert exact.discounted_cost == pytest.approx(known["action_19_at_age_0_then_9"])
    assert exact.gap == pytest.approx(exact.discounted_cost / solve(problem).lower_bound - 1)
    found = estimate(problem, Recurrent(by_parity), rollouts=500)
    assert abs(found.cost - known["action_9_or_19_by_parity"]) < 3.5 * found.cost_error < 0.05 * found.cost
    own = estimate(problem, solve(problem).policy, rollouts=5)
    assert (own.cost, own.cost_error) == (pytest.approx(solve(problem).discounted_cost), 0)


def blurred(seed):
    problem = random_channel_problem(seed, discount=0.9, continuous=bool(seed % 2))
    features = np.arange(len(problem.channel.idle)) // 2
    return dataclasses.replace(
        problem, channel=Channel(**vars(problem.channel) | {"features": features, "names": None})
    )


@pytest.mark.parametrize("case", [*HIDDEN_TASKS, 0, 1, 2])
def test_the_controller_costs_in_the_plant_what_it_is_said_to(case):
    problem = task(case) if case in HIDDEN_TASKS else blurred(case)
    best, steps = solve(problem), 900 if case in HIDDEN_TASKS else 300
    _, costs, sent = run_in_plant(problem, best.policy, steps, 1000)
    assert within(problem.discount ** np.arange(steps) @ costs, best.discounted_cost)
    assert within(costs[steps // 3 :].mean(axis=0), best.average_cost)
    assert abs(sent[steps // 3 :].mean() - best.rate) < 4 * sent[steps // 3 :].mean(axis=0).std() / 1000**0.5 + 1e-3
    if case in HIDDEN_TASKS:
        fixed = np.full(1000, round(best_fixed(problem)[0] / problem.spacing) - 1)
        plain = run_in_plant(problem, lambda o, _: (fixed, None), 400, 1000)[1].sum(axis=0)
        assert within(-0.9 * costs[:400].sum(axis=0) - 0.1 * plain, TASKS[case].reward_threshold)


def test_the_bound_is_the_optimum_over_every_history_of_a_tiny_problem():
    """With A = 0 a lost packet costs only its own step, so all histories can be searched from first principles."""
    discount, kappa, depth, thresholds = 0.2, 0.6, 9, (0.7, 1.4, 2.1)
    idle, sending = np.array([[0.9, 0.1], [0.2, 0.8]]), np.array([[0.7, 0.3], [0.05, 0.95]])
    delivery, price = np.array([0.95, 0.4]), np.array([0.1, 2.0])
    channel = Channel(idle, sending, delivery, price).showing()
    problem = Problem({"A": 0, "C": 1, "Q": 2, "R": 2}, kappa, discount, 1, 0.7, 2.1, channel=channel)

    def least(belief, phase, steps):
        """The sensor's own error is 1, and so is the variance of what it has to send."""
        if not steps:
            return 0.0
        masses = [belief @ idle, belief * delivery @ sending, belief * (1 - delivery) @ sending]
        later = [
            each.sum() * least(each / each.sum(), kind, steps - 1) if kind or phase == 1 else 0
            for kind, each in enumerate(masses)
        ]
        options = [(chi2.cdf(u, 1), chi2.cdf(u, 3)) for u in thresholds] if phase == 1 else [(0, 0)]
        sent = kappa * belief @ price + discount * (later[1] + later[2])
        lost = belief @ (1 - delivery)
        return 1 + min(s * discount * later[0] + b + (1 - s) * sent + (1 - b) * lost for s, b in options)

    found, best = least(np.array([2 / 3, 1 / 3]), 1, depth), solve(problem)
    rest = discount**depth / (1 - discount)
    assert best.lower_bound <= found + 3.2 * rest
    assert found + rest <= best.discounted_cost <= found + 3.2 * rest + 1e-6
    assert best.lower_bound == pytest.approx(found, abs=3.2 * rest + 1e-6)


def test_no_small_controller_beats_the_bound():
    """Every policy that remembers whether the last packet needed a second try."""
    channel = Channel.bursty(0.05, 0.1, 0.02, 0.8).showing() * Channel.lossy(0)
    problem = Problem({"A": 1, "C": 1, "Q": 1, "R": 1}, 6, 0.95, 2, 1.5, 4.5, channel=channel)
    bound = solve(problem).lower_bound
    costs = []
    for calm, wary in itertools.product(range(3), repeat=2):

        def step(o, memory, calm=calm, wary=wary):
            waited, is_wary = memory or (np.zeros(len(o), bool),) * 2
            is_wary = np.where((o[:, 0] == 0) & (o[:, 1] > 0), waited, is_wary)
            return np.where(is_wary, wary, calm), (o[:, 1] == 0, is_wary)

        found = estimate(problem, Recurrent(step), rollouts=200)
        assert found.cost + 3 * found.cost_error >= bound
        costs.append(found.cost)
    assert min(costs) < 1.02 * bound  # A bound far too low would pass the check above.


def test_past_the_limit_the_bracket_is_wider_and_says_so(monkeypatch, caplog):
    channel = Channel.fading([0.25, 1, 2, 4], 0.02).noisy(0.5 * np.eye(4) + 0.125)
    brackets = []
    for most in (40, 400):
        monkeypatch.setattr(limits, "MAX_BELIEFS", most)
        problem = task("Shadowing", channel=channel, max_threshold=15 - most * 1e-9)
        best = solve(problem)
        brackets.append((best.lower_bound, best.discounted_cost))
        assert f"between {best.lower_bound:.7g} and {best.discounted_cost:.7g}" in caplog.text
    (coarse_low, coarse_high), (low, high) = brackets
    assert coarse_low < low < high <= coarse_high <= best_fixed(problem)[1].discounted_cost * (1 + 1e-9)


def test_where_nothing_is_hidden_the_bound_is_the_optimal_cost():
    assert solve(task("Bursty")).lower_bound == pytest.approx(CHANNEL_REFERENCE["problems"]["Bursty"]["optimal_cost"])
    discounted = solve(task("DoubleIntegrator"))
    assert discounted.lower_bound == discounted.discounted_cost


def test_a_state_that_makes_no_difference_leaves_the_optimum_as_it_is():
    problem = task("Bursty", discount=0.99)
    padded = dataclasses.replace(
        problem, channel=problem.channel * Channel.fading([1, 1], 0.1).noisy(np.eye(2) * 0.4 + 0.3)
    )
    assert solve(padded).lower_bound == pytest.approx(solve(problem).discounted_cost, rel=1e-8)
    assert (solve(padded).rate, solve(padded).average_cost) == pytest.approx(
        (solve(problem).rate, solve(problem).average_cost)
    )


def test_the_beliefs_are_the_references():
    outcomes = [[0, 15], [1, 3], [0, 15], [0, 0], [0, 0], [0, 15]]
    readings = [[age, 15, reading] for age, reading in enumerate([1, 1, 0, 1, 1])]
    for name, steps, expected in zip(
        ("Congestion", "Shadowing"), (outcomes, readings), HIDDEN_REFERENCE["beliefs"].values(), strict=True
    ):
        assert etc_gym.beliefs(task(name), np.array(steps)[:, None])[-1, 0] == pytest.approx(expected)
        assert etc_gym.beliefs(task(name), steps)[-1] == pytest.approx(expected)


@pytest.mark.parametrize("name", HIDDEN_TASKS)
def test_the_beliefs_are_calibrated_against_the_true_state(name):
    envs = gym.make_vec(f"etc_gym/{name}-v0", 2000)
    seen = [envs.reset(seed=0)[0], *(envs.step(np.full(2000, 8))[0] for _ in range(60))]
    chances = etc_gym.beliefs(envs.problem, seen)[-1]
    given_to_truth = chances[np.arange(2000), envs._simulator.channel.state]
    assert given_to_truth.min() > 0
    assert abs((given_to_truth - (chances**2).sum(axis=1)).mean()) <= 4 * given_to_truth.std() / 2000**0.5 + 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: etc_gym.true_values(task("Tariff")), "true_values needs a state that the agent sees"),
        (lambda: etc_gym.mdp.export(task("Tariff")), "MDP needs a state"),
        (lambda: etc_gym.mdp.value_iteration(task("Tariff")), "MDP needs a state"),
        (lambda: solve(task("Tariff")).values, "hidden"),
        (lambda: solve(task("Tariff")).q_values, "hidden"),
        (lambda: evaluate(task("Tariff"), solve(task("Tariff")).policy), "etc_gym.estimate"),
        (
            lambda: etc_gym.beliefs(task("Beacon"), [[0, 15, 1], [1, 2, 1]]),
            r"at step 1, the observation \[1, 2, 1\] cannot follow",
        ),
        (lambda: etc_gym.beliefs(task("Tariff"), [[0, 15, 0], [0, 0, 0]]), "at step 1.*cannot follow"),
        (lambda: etc_gym.beliefs(task("Tariff"), [[0, 15, 0], [2, 3, 0]]), "at step 1.*cannot follow"),
        (lambda: etc_gym.beliefs(task("Tariff"), [[1, 3, 0]]), "cannot begin an episode"),
        (lambda: etc_gym.beliefs(task("Tariff"), [[0, 15, 7]]), "no state of the channel"),
        (lambda: etc_gym.beliefs(task("Tariff"), [0, 15, 0]), "shape"),
        (lambda: solve(task("Tariff")).policy(np.zeros((1, 3)), np.zeros(1, int)), "cannot follow"),
        (lambda: Channel.lossy(0).noisy([[0.5, 0.6]]), "row 1 of confusion sums to 1.1"),
        (lambda: Channel.fading([1, 2], 0.1).noisy([[0.9, 0.3], [0.1, 0.7]]), "transpose"),
        (lambda: Channel.fading([1, 2], 0.1).noisy([0.5, 0.5]), "confusion is 1×2, but the channel has 2"),
        (lambda: Channel.fading([1, 2], 0.1).noisy([[1.5, -0.5], [0, 1]]), "confusion holds 1.5"),
        (lambda: Channel.battery(3, 1).showing(1), "0 or 'charge', got 1"),
        (lambda: Channel.announced([1], 0.1), "two or more"),
        (lambda: Channel.announced([1] * 300, 0.1), "limit is 500"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_files_and_plain_data_say_every_hidden_channel(tmp_path):
    (tmp_path / "a.toml").write_text(
        'showing = ["reading", 2]\n[[channel]]\nkind = "fading"\nprices = [1, 2]\nmove = 0.1\n'
        'noisy = "[0.75 0.25; 0 1]"\n[[channel]]\nkind = "announced"\nprices = [1, 3]\nchange = 0.5\n'
        '[[channel]]\nkind = "clock"\nprices = [1, 2, 3]\n'
    )
    parts = Channel.fading([1, 2], 0.1).noisy([[0.75, 0.25], [0, 1]]), Channel.announced([1, 3], 0.5)
    channel = (parts[0] * parts[1] * Channel.clock([1, 2, 3])).showing(0, "beacon")
    assert parts[0].idle[0] == pytest.approx([0.9 * 0.75, 0.9 * 0.25, 0, 0.1])
    assert (parts[1].idle[1].tolist(), parts[1].features.T.tolist()) == ([0.5, 0, 0, 0.5], [[0, 1, 0, 2]])
    for each in (channel, channel.showing()):
        for twin in (json.loads(json.dumps(each.to_dict())), pickle.loads(pickle.dumps(each))):
            assert (Problem(channel=twin).channel, Problem(channel=twin).channel.names) == (each, each.names)
    assert Problem(channel=tmp_path / "a.toml").channel == channel
