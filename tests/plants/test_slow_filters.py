"""Slow modes, against arithmetic with 80 digits."""

import mpmath
import numpy as np
import pytest

from etc_gym import Plant, Problem, evaluate, load_plant
from etc_gym._plants import steady_filter
from support import DATA


def precise_variances(A, C, Q, R, dt):
    """Van Loan's exponential, then the doubling algorithm for the Riccati equation."""
    n = len(A)
    with mpmath.workdps(80):
        block = np.block([[-A, np.diag(Q)], [0 * A, A.T]])
        block, C, R = mpmath.expm(mpmath.matrix(block.tolist()) * dt), mpmath.matrix(C), mpmath.diag(R)
        step, seen, prior = block[n:, n:], C.T * R**-1 * C, block[n:, n:].T * block[:n, n:]
        while mpmath.mnorm(step, 1) > 1e-30:
            inverse = (mpmath.eye(n) + seen * prior) ** -1
            step, seen, prior = (
                step * inverse * step,
                seen + step * inverse * seen * step.T,
                prior + step.T * prior * inverse * step,
            )
        posterior = prior - prior * C.T * (C * prior * C.T + R) ** -1 * C * prior
        return np.array([float(posterior[i, i]) for i in range(n)])


MODELS = [
    ([[0]], [[1]]),  # a drifting level
    ([[0, -1], [0, 0]], [[1, 0]]),  # an angle and a gyro's bias
    ([[0, -1], [0, -1 / 3600]], [[1, 0]]),  # the same with a Gauss-Markov bias
    ([[0, 1, 0], [0, 0, -1], [0, 0, 0]], [[1, 0, 0]]),  # position, velocity and an accelerometer's bias
    ([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [[1, 0, 0], [0, 1, 1]]),  # a biased speed sensor beside a position fix
    ([[-2, 0], [0, 0]], [[1, 1]]),  # a fast signal on a slow offset
    ([[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 0, 0]], [[1, 0, 0, 0]]),  # a bias that itself drifts
]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("model", range(len(MODELS)))
def test_every_variance_of_a_slow_filter_is_right_to_a_millionth(model, seed):
    rng, (A, C) = np.random.default_rng([model, seed]), MODELS[model]
    Q, R, dt = 10.0 ** rng.uniform(-18, 0, len(A)), 10.0 ** rng.uniform(-3, 1, len(C)), 10.0 ** rng.uniform(-4, 0)
    if seed < 2:  # the corners
        Q[:], Q[-1], dt = (1, 1e-18)[seed], 1e-18, 1e-4
    expected = precise_variances(np.array(A, float), C, Q, R.tolist(), dt)
    assert steady_filter(Plant.from_continuous(A, C, Q, R, dt)).posterior.diagonal() == pytest.approx(
        expected, rel=1e-6, abs=0
    )


@pytest.mark.parametrize(
    ("name", "trace"),
    [("bias_10khz.toml", 0.007588766576), ("gyro.toml", 0.006181339888), ("noise_input.mat", 0.5617007811)],
)
def test_engineers_files_give_their_known_errors(name, trace):
    assert evaluate(Problem(load_plant(DATA / "inputs" / name)), [0]).mean_squared_error == pytest.approx(
        trace, rel=1e-9
    )


def test_what_a_float_cannot_resolve_is_said(caplog):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    with pytest.raises(ValueError, match=r"floats can resolve|no stabilising"):
        Plant(turn, [1, 0], 1e-26, 1)
    Plant.from_continuous(-1e-9, 1, 1e-24, 1, dt=1e-4)
    assert "a float cannot resolve its decay" in caplog.text
