import numpy as np
import pytest

from etc_gym import beliefs, make_problem, solve
from etc_gym._interface import episodes


def test_a_sampled_episode_is_possible_and_sends_at_the_exact_rate():
    problem = make_problem("Congestion")
    best = solve(problem)
    episode = episodes.sample(problem, best.policy, steps=4_000)
    assert beliefs(problem, episode.observations)[np.arange(4_000), episode.states].min() > 0
    assert (episode.observations[1:, 0] == 0).mean() == pytest.approx(best.rate, abs=0.06)
    assert (
        episodes.replay(problem, best.policy, episode.observations[:100]).tolist() == episode.thresholds[:100].tolist()
    )
