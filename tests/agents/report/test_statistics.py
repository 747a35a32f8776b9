"""The coverage tests print their figures under ``pytest -s``, and ``docs/report.md`` quotes them."""

import itertools

import numpy as np
import pytest
import scipy.stats

from etc_agents._benchmark import checkpoints, intervals, open_loop
from etc_agents._report import statistics
from etc_agents.trial import Trial, ledger

SCORES = np.random.default_rng(0).normal(np.arange(8) / 4, 1, (5, 8))
STUDIES = 2000
SIZES = [(3, 1), (4, 1), (5, 1), (10, 1), (3, 2), (3, 3), (4, 3), (8, 3), (3, 8), (5, 5), (5, 6), (5, 8), (20, 8)]
NOISES = {"normal": lambda z: z, "skewed": lambda z: -np.exp(z)}
"""Each maps standard normal numbers to scores. The second is a lognormal tail below a ceiling."""
QUANTILES = scipy.stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
"""These stand for endless seeds."""


def layouts(tasks):
    """Each task's location and spread: alike, far apart, unequally spread, both of those, and eight at random."""
    index, rng = np.arange(tasks), np.random.default_rng(tasks)
    yield np.zeros(tasks), np.ones(tasks)
    if tasks > 1:
        yield 30.0 * index**2, np.ones(tasks)
        yield np.zeros(tasks), np.geomspace(1, 20, tasks)
        yield -1000.0 * index**2, 3.0**index
        for _ in range(8):
            yield rng.normal(size=tasks) * 10 ** rng.uniform(0, 2), rng.lognormal(size=tasks)


def studies(noise, seeds, tasks, seed=0):
    """For each layout: studies × seeds × tasks scores, and the scores of endless seeds."""
    draws = NOISES[noise](np.random.default_rng(seed).normal(size=(STUDIES, seeds, tasks)))
    for location, spread in layouts(tasks):
        yield location + spread * draws, location + spread * NOISES[noise](QUANTILES)


def coverage(estimate, truth):
    return ((estimate.low <= truth) & (truth <= estimate.high)).mean(axis=-1).min()


@pytest.mark.parametrize(("seeds", "tasks"), SIZES)
def test_the_iqms_interval_covers(seeds, tasks):
    for noise in NOISES:
        worst = min(
            coverage(statistics.interquartile_mean(scores), scipy.stats.trim_mean(endless.ravel(), 0.25))
            for scores, endless in studies(noise, seeds, tasks)
        )
        print(f"IQM, {seeds} × {tasks}, {noise}: {worst:.1%}")
        assert worst >= 0.9


@pytest.mark.parametrize("seeds", [5, 6, 8, 10, 20])
def test_the_medians_interval_covers(seeds):
    for noise in NOISES:
        ((scores, endless),) = studies(noise, seeds, 1)
        covered = coverage(statistics.typical_curve([scores[..., 0]], median=True), np.median(endless))
        print(f"median, {seeds} seeds, {noise}: {covered:.1%}")
        assert covered >= 0.9


@pytest.mark.parametrize(("seeds", "tasks"), [(3, 1), (5, 1), (3, 2), (5, 8), (20, 8)])
def test_the_intervals_of_the_profile_and_the_probability_of_improvement_cover(seeds, tasks):
    profiles, chances = [], []
    for noise in NOISES:
        for scores, endless in itertools.islice(studies(noise, seeds, tasks), 2):
            levels = np.quantile(endless, [0.03, 0.3, 0.5, 0.9])
            truth = np.less.outer(levels, endless.ravel()).mean(axis=1, keepdims=True)
            profiles.append(coverage(statistics.profile(scores, levels), truth))
            # Against an opponent with no spread, the statistic varies as much as it can.
            for rival in np.quantile(endless, [0.1, 0.5], axis=0):
                chance = statistics.probability_of_improvement(scores, np.broadcast_to(rival, scores.shape))
                chances.append(coverage(chance, (endless > rival).mean()))
    print(f"{seeds} × {tasks}: profile {min(profiles):.1%}, probability of improvement {min(chances):.1%}")
    assert min(profiles + chances) >= 0.9


@pytest.mark.parametrize(("seeds", "tasks"), [(3, 1), (5, 1), (3, 2), (5, 8), (20, 1)])
def test_identical_agents_seldom_look_different(seeds, tasks):
    alarms = []
    for noise in NOISES:
        pairs = zip(studies(noise, seeds, tasks), studies(noise, seeds, tasks, seed=1), strict=True)
        for (first, _), (second, _) in itertools.islice(pairs, 4):
            one, other = statistics.interquartile_mean(first), statistics.interquartile_mean(second)
            chance = statistics.probability_of_improvement(first, second)
            differ = (one.low > other.high) | (other.low > one.high) | (chance.low > 0.5) | (chance.high < 0.5)
            alarms.append(differ.mean())
    print(f"identical agents differ, {seeds} × {tasks}: {max(alarms):.1%}")
    assert max(alarms) <= 0.05


def test_on_one_task_the_iqms_interval_follows_from_scipys_trimmed_standard_error():
    runs = SCORES.ravel()
    error = scipy.stats.mstats.trimmed_stde(runs, (0.25, 0.25))
    expected = scipy.stats.trim_mean(runs, 0.25) + error * scipy.stats.t.ppf([0.0025, 0.975], 19)
    assert intervals.iqm_interval(runs[:, None]) == pytest.approx(expected)


def test_differences_between_tasks_do_not_widen_the_interval():
    assert statistics.interquartile_mean(np.tile(np.arange(8.0), (5, 1))) == pytest.approx((3.5, 3.5, 3.5))


def test_too_few_seeds_give_no_interval():
    assert intervals.iqm_interval(SCORES[:2]) is None
    for value, *ends in (
        statistics.interquartile_mean(SCORES[:2]),
        statistics.probability_of_improvement(SCORES, SCORES[:2]),
        statistics.profile(SCORES[:2], np.zeros(1)),
        statistics.typical_curve([SCORES[:4].T], median=True),
    ):
        assert np.isfinite(value).all()
        assert np.isnan(ends).all()


def test_a_missing_score_is_not_trimmed_away():
    scores = SCORES.copy()
    scores[0, 0] = np.nan
    assert intervals.iqm_interval(scores) is None
    assert np.isnan(statistics.interquartile_mean(scores)).all()


def test_a_curve_has_the_iqm_and_its_interval_at_each_step():
    curve = statistics.typical_curve([np.array([task, 2 * task]) for task in SCORES.T])
    final = [np.sort(2 * SCORES, axis=None)[10:30].mean(), *intervals.iqm_interval(2 * SCORES)]
    assert np.array(curve)[:, 1] == pytest.approx(final)


def test_the_probability_of_improvement_is_the_mean_mann_whitney_statistic():
    first, second = SCORES.round(), np.random.default_rng(2).normal(size=(3, 8)).round()  # with ties
    value, low, high = statistics.probability_of_improvement(first, second)
    assert value == pytest.approx(scipy.stats.mannwhitneyu(first, second, method="asymptotic").statistic.mean() / 15)
    assert low < value < high


def test_the_profile_is_the_empirical_survival_function_with_exact_binomial_intervals():
    levels = np.array([-9, 0, SCORES[0, 0], 1, 9])
    shares, *ends = statistics.profile(SCORES, levels)
    assert shares == pytest.approx(scipy.stats.ecdf(SCORES.ravel()).sf.evaluate(levels))
    exact = [scipy.stats.binomtest(round(40 * share), 40).proportion_ci() for share in shares]
    assert np.transpose(ends) == pytest.approx(np.array(exact))


def area(steps, score, horizon=1000):
    return checkpoints.area({"steps": list(steps), "score": [score(step) for step in steps]}, 1000, horizon)


def test_the_area_does_not_depend_on_extra_reports():
    for every in (100, 25, 1):
        assert area(range(0, 1001, every), lambda step: (step / 1000) ** 2) == pytest.approx(1 / 3 + 1 / 600)


def test_the_area_counts_no_score_below_zero_and_holds_the_final_one():
    assert area(range(0, 1001, 100), lambda step: 1 if step else -50, horizon=2000) == pytest.approx(1950 / 2000)
    assert area([0, 100, 150], lambda step: step / 150) == pytest.approx((2 / 3 + 8.5) / 10)


def test_a_missed_checkpoint_gives_no_area():
    assert area([0, *range(109, 1000, 100), 995], lambda _: 1) == pytest.approx(1)
    for steps in ([0, *range(111, 1000, 100), 1000], range(0, 1001, 250), range(100, 1001, 100), [1000]):
        assert np.isnan(area(steps, lambda _: 1))


def test_open_loop_reports_at_every_checkpoint():
    trial = Trial("UnstableScalar", seed=0, budget=70_000)
    open_loop.search(trial)
    assert list(ledger(trial).reports) == pytest.approx(range(0, 70_001, 7_000), abs=700)
