"""The average cost on hidden channels, and the suite ``ladder``, against independent values and the simulated plant."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from etc_gym import Channel, Recurrent, estimate, evaluate, solve
from etc_gym._interface import named_task
from etc_gym._oracle import best_fixed
from support import CHANNEL_REFERENCE, LADDER_REFERENCE, LADDER_TASKS, run_in_plant, task


def seen(problem):
    channel = Channel(**vars(problem.channel) | {"features": None, "names": None})
    return dataclasses.replace(problem, channel=channel)


def fixed_policy(problem):
    level = round(best_fixed(problem)[0] / problem.spacing) - 1
    return Recurrent(lambda o, _: (np.full(len(o), level), None))


def within(samples, exact):
    return abs(samples.mean() - exact) < 4 * samples.std() / np.sqrt(len(samples))


@pytest.mark.parametrize("name", LADDER_TASKS)
def test_the_costs_are_the_references(name):
    problem, known = task(name), LADDER_REFERENCE[name]
    best = solve(problem)
    assert problem.channel.hidden
    assert best.discounted_cost is None
    assert (best.lower_bound, best.average_cost) == pytest.approx((known["optimum"],) * 2, abs=1e-7)
    assert best_fixed(problem)[1].average_cost == pytest.approx(known["best_fixed"], abs=1e-7)

    # A schedule that ignores the link pays the mean price.
    mean_price = dataclasses.replace(problem, channel=None, kappa=problem.kappa * problem.channel.price.mean())
    blind = evaluate(problem, solve(mean_price).thresholds)
    assert blind.average_cost == pytest.approx(known["blind"], abs=1e-6)
    assert list(named_task(name).reference_scores.values()) == pytest.approx([blind.score], abs=5e-4)


def test_the_records_name_each_knob_and_episode():
    tasks = [named_task(name) for name in LADDER_TASKS]
    assert [each.parameters for each in tasks] == [{"L": n} for n in (16, 64, 256, 1024)] + [
        {"k": n} for n in (1, 2, 4, 6)
    ]
    lengths = [gym.spec(f"etc_gym/{name}-v0").max_episode_steps for name in LADDER_TASKS]
    assert lengths == [each.episode_steps for each in tasks] == [400, 400, 1024, 4096, 400, 400, 400, 400]
    assert {each.suite.name for each in tasks} == {"ladder"}


@pytest.mark.parametrize(
    "name", [n if n in ("Recall16", "Forecast4") else pytest.param(n, marks=pytest.mark.slow) for n in LADDER_TASKS]
)
def test_the_controller_and_the_reward_threshold_hold_in_the_plant(name):
    problem, spec = task(name), gym.spec(f"etc_gym/{name}-v0")
    best = solve(problem)
    _, costs, sent = run_in_plant(problem, best.policy, spec.max_episode_steps, 500)
    assert within(costs[50:].mean(axis=0), best.average_cost)
    assert within(sent[50:].mean(axis=0), best.rate)
    plain = run_in_plant(problem, fixed_policy(problem), spec.max_episode_steps, 500)[1]
    assert within(-(0.9 * costs + 0.1 * plain).sum(axis=0), spec.reward_threshold)


@pytest.mark.parametrize("name", ["Recall64", "Forecast2"])
def test_the_estimate_of_a_policy_without_memory_is_its_exact_score(name):
    def policy(o):
        return (20 - 2 * o[:, 0] + 3 * o[:, 2]).astype(int)

    found = estimate(task(name), Recurrent(lambda o, _: (policy(o), None)), rollouts=100)
    assert abs(found.score - evaluate(task(name), policy).score) < 4 * found.score_error < 0.1
    assert not found.warnings


def test_a_shift_register_is_optimal_on_a_forecast():
    problem = task("Forecast2")
    informed = solve(seen(problem)).policy

    def step(o, bits):
        bits = (2 * (0 if bits is None else bits) + o[:, 2].astype(int)) % 8
        return informed(np.column_stack([o[:, :2], bits])), bits

    assert estimate(problem, Recurrent(step), rollouts=10).score == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_the_estimate_sees_a_policy_forget_after_the_shortest_horizon():
    """It scores 1 while the last message is under 2,100 steps old, and then acts as the best fixed threshold."""
    problem = task("Recall1024")
    informed, fixed = solve(seen(problem)).policy, fixed_policy(problem)

    def step(o, memory):
        price, age = memory or (0, 0)
        price = np.where(o[:, 2] > 0, o[:, 2] - 1, price)
        age = np.where(o[:, 2] > 0, 0, np.minimum(age + 1, 2_100))
        actions = np.where(age < 2_100, informed(np.column_stack([o[:, :2], 2 * price])), fixed(o, None)[0])
        return actions, (price, age)

    found = estimate(problem, Recurrent(step), rollouts=300)
    assert abs(found.score - (1 - (1 - 1 / 1024) ** 2_100)) < 4 * found.score_error < 0.07


def test_a_battery_whose_charge_follows_from_the_history_costs_what_a_seen_one_does():
    known = CHANNEL_REFERENCE["problems"]["DutyCycle"]["optimal_cost"]
    assert solve(task("Budget", discount=1)).average_cost == pytest.approx(known)


def test_a_phase_that_stays_in_doubt_costs_its_mean_prices():
    """The true phase is never learnt, so the long run differs by episode in a way that no policy can see."""
    problem = task("Recall16", channel={"kind": "clock", "prices": [1, 11], "start": [0.2, 0.8], "showing": []})
    twin = task("Recall16", channel=Channel.clock([9, 3]))
    assert solve(problem).average_cost == pytest.approx(solve(twin).average_cost)
    found = estimate(problem, fixed_policy(problem), rollouts=50)
    assert abs(found.score) < 4 * found.score_error < 0.2


CYCLE = np.roll(np.eye(4), 1, axis=1)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (task("Shadowing").channel, "finitely many beliefs"),
        (task("Congestion").channel, "finitely many beliefs"),
        (Channel(CYCLE, price=[0, 1, 8, 2], features=[0, 1, 0, 1], start=[0.5, 0.25, 0, 0.25]), "one long run"),
        (Channel([[1 - 1e-13, 1e-13], [1e-13, 1 - 1e-13]], price=[1, 4], start=[0.9, 0.1]).showing(), "too slowly"),
    ],
)
def test_other_hidden_channels_are_refused_with_the_reason(channel, message):
    problem = task("Recall16", channel=channel)
    for call in (solve, lambda p: evaluate(p, [1.0]), lambda p: estimate(p, fixed_policy(p))):
        with pytest.raises(ValueError, match=f"{message}.*only for a discount below 1"):
            call(problem)
