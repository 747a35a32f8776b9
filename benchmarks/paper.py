"""The general theory, the paper's figures and a large plant."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np

from benchmarks.timing import Row, duration, seconds, side_by_side
from etc_gym import Plant, Problem, solve, theory


def measure() -> Iterator[Row]:
    for dof in (1, 2, 3):
        rising = dof * np.linspace(3, 60, 50)  # every one of them binds
        (taken,) = side_by_side(lambda: theory.silence(rising, dof), rounds=5)  # noqa: B023
        yield Row(f"a silence of 50 rising thresholds, q={dof}", duration(taken), "", taken, " s", at_most=1)

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "etc_gym", "reproduce", "--out", folder]
        taken = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    yield Row("`etc-gym reproduce`", duration(taken), "", taken, " s", at_most=60)

    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(500, 500)) / 500**0.5, rng.normal(size=(50, 500))
    taken = seconds(lambda: solve(Problem(Plant(A, C, 1, 1))))
    yield Row("`Plant` and `solve` with 500 states and 50 outputs", duration(taken), "", taken, " s")
