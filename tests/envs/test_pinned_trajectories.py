"""An id's trajectory on a seed is a promise. ``trajectories.json`` holds each id as released: only add to it."""

import json

import gymnasium as gym
import numpy as np
import pytest

from support import DATA

PINNED = json.loads((DATA / "trajectories.json").read_text())
STEPS = 430
"""Past the end of the first episode."""


def trajectory(case):
    """Sums over stretches of steps and over the copies, each term with its own weight so that none can move unseen."""
    env_id, copies, actions, reward = case.split()
    settings = {"continuous": actions == "continuous"} | ({} if reward == "own" else {"reward": reward})
    single = copies == "single"
    env = gym.make(env_id, **settings) if single else gym.make_vec(env_id, int(copies), **settings)
    count, rows = 1 if single else int(copies), []
    env.reset(seed=11)
    for step in range(STEPS):
        levels = (37 * step + 11 * np.arange(count) + step**2) % 100
        batch = (levels[:, None] / 50 - 1).astype(np.float32) if settings["continuous"] else levels
        observation, rewards, _, truncated, info = env.step(batch[0] if single else batch)
        parts = [rewards, *(info.get(key, 0 * rewards) for key in ("sent", "threshold", "squared_error"))]
        rows.append((2 + np.sin(step + np.arange(count))) @ np.column_stack([*parts, np.atleast_2d(observation)]))
        if single and truncated:
            env.reset()
    return np.add.reduceat(rows, [0, 400])


@pytest.mark.parametrize("case", PINNED)
def test_a_seed_keeps_its_trajectory(case):
    # The noise is drawn in single precision, whose last digit depends on the processor. Among many copies that can
    # tip a transmission, which moves a sum by less than the wider tolerance.
    np.testing.assert_allclose(trajectory(case), PINNED[case], rtol=2e-4 if " 1024 " in case else 1e-5)


def test_every_id_is_pinned():
    assert {case.split()[0] for case in PINNED} == {each for each in gym.registry if each.startswith("etc_gym/")}
