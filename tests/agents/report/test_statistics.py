import numpy as np
import pytest
import scipy.stats

from etc_agents._report import statistics

SCORES = np.random.default_rng(0).normal(np.arange(8) / 4, 1, (5, 8))


def test_the_interquartile_mean_and_its_interval_match_a_plain_stratified_bootstrap():
    def middle(scores):
        return np.sort(scores, axis=None)[10:30].mean()

    rng = np.random.default_rng(1)
    resampled = [middle(SCORES[rng.integers(5, size=(5, 8)), np.arange(8)]) for _ in range(5000)]
    value, *interval = statistics.interquartile_mean(SCORES)
    assert value == pytest.approx(middle(SCORES))
    assert interval == pytest.approx(np.percentile(resampled, [2.5, 97.5]), abs=0.025)


def test_differences_between_tasks_do_not_widen_the_interval():
    assert statistics.interquartile_mean(np.tile(np.arange(8.0), (5, 1))) == (3.5, 3.5, 3.5)


def test_one_seed_gives_no_interval():
    assert np.isnan(statistics.interquartile_mean(SCORES[:1])[1:]).all()


def test_the_probability_of_improvement_is_the_mean_mann_whitney_statistic():
    first, second = SCORES.round(), np.random.default_rng(2).normal(size=(3, 8)).round()  # with ties
    value, low, high = statistics.probability_of_improvement(first, second)
    assert value == pytest.approx(scipy.stats.mannwhitneyu(first, second, method="asymptotic").statistic.mean() / 15)
    assert low < value < high


def test_the_profile_is_the_empirical_survival_function():
    levels = np.array([-9, 0, SCORES[0, 0], 1, 9])
    assert statistics.profile(SCORES, levels).value == pytest.approx(
        scipy.stats.ecdf(SCORES.ravel()).sf.evaluate(levels)
    )


def test_the_area_holds_each_score_until_the_next_and_counts_none_below_zero():
    assert statistics.area_under_curve({"steps": [10, 20, 60], "score": [-50, 0.5, 1]}, budget=100) == pytest.approx(
        0.2 + 0.4
    )
    assert np.isnan(statistics.area_under_curve({"steps": [100], "score": [1]}, budget=100))
