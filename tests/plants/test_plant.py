import control
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.signal
import scipy.sparse

from etc_gym import Plant, Problem, load_plant, solve
from etc_gym._plants.plant import steady_filter
from support import KINDS, REFERENCE, random_plant

BASE = {"A": [[1, 1], [0, 1]], "C": [[1, 0]], "Q": [[2, 0], [0, 2]], "R": [[3]]}


def iterated_posterior(plant):
    covariance = np.eye(len(plant.A))
    for _ in range(3000):
        prior = plant.A @ covariance @ plant.A.T + plant.Q
        gain = prior @ plant.C.T @ np.linalg.inv(plant.C @ prior @ plant.C.T + plant.R)
        left = np.eye(len(prior)) - gain @ plant.C
        covariance = left @ prior @ left.T + gain @ plant.R @ gain.T
    return covariance


@pytest.mark.parametrize("name", REFERENCE["plants"])
def test_built_in_plants_are_the_reference_ones(name):
    assert load_plant(name) == load_plant(REFERENCE["plants"][name])


@pytest.mark.parametrize(
    "spelling",
    [
        {"R": 3},
        {"Q": 2},
        {"Q": [2, 2]},
        {"Q": [[2], [2]]},
        {"C": [1, 0]},
        {"A": np.array(BASE["A"], np.uint8)},
        {"A": scipy.sparse.csr_array(BASE["A"])},
        {"A": np.array(BASE["A"], complex)},
        {"A": "[1 1; 0 1]"},
        {"A": "[1, 1;\r\n 0, 1];"},
        {"A": "[1,1;0,1]"},
        {"A": "[[1. 1.]\n [0. 1.]]"},
        {"R": "3e0"},
        {"Q": [[2, 1e-12], [-1e-12, 2]]},
    ],
)
def test_ordinary_spellings_give_the_same_plant(spelling):
    assert Plant(**BASE | spelling) == Plant(**BASE)


@pytest.mark.parametrize(
    ("A", "C", "Q", "R", "dof"),
    [
        pytest.param(BASE["A"], [1, 0], [0, 1], 1, 1, id="singular Q"),
        pytest.param(1.1, [[1], [1], [2]], 1, [1, 2, 3], 1, id="redundant sensors"),
        pytest.param(BASE["A"], [[1, 0], [1, 0]], 1, 1e-6, 1, id="redundant precise sensors"),
        pytest.param(np.diag([1.2, 0.5]), [1, 0], 1, 1, 1, id="detectable, not observable"),
        pytest.param(BASE["A"], np.eye(2), 1, [0, 1], 2, id="one noise-free sensor"),
        pytest.param(BASE["A"], np.eye(2), 1, 0, 2, id="two noise-free sensors"),
        pytest.param(BASE["A"], [1, 0], [0, 1], 0, 1, id="noise-free and delayed"),
        pytest.param(np.diag([1.2, 0.5]), np.eye(2), [1, 0], 1, 1, id="q below both sizes"),
        pytest.param(2, 1, 0, 1, 1, id="unstable with no noise"),
        pytest.param(np.diag([0.9, 0.5]), [[1, 1], [0, 0]], 1, 1, 1, id="a dead sensor"),
    ],
)
def test_awkward_plants_reach_the_fixed_point_of_the_plain_recursion(A, C, Q, R, dof):
    plant = Plant(A, C, Q, R)
    np.testing.assert_allclose(steady_filter(plant).posterior, iterated_posterior(plant), rtol=1e-7, atol=1e-10)
    assert steady_filter(plant).dof == dof


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
def test_units_change_neither_q_nor_the_filter(kind, seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(kind, rng)
    prior = control.dlqe(plant.A, np.eye(len(plant.A)), plant.C, plant.Q, plant.R)[1]
    x, y = (10.0 ** rng.choice([-6, 0, 6], len(matrix)) for matrix in (plant.A, plant.C))
    scaled = Plant(
        x[:, None] * plant.A / x, y[:, None] * plant.C / x, np.outer(x, x) * plant.Q, np.outer(y, y) * plant.R
    )
    assert steady_filter(scaled).dof == steady_filter(plant).dof == min(plant.C.shape)
    np.testing.assert_allclose(steady_filter(scaled).prior / np.outer(x, x), prior, rtol=1e-6)


@pytest.mark.parametrize("ratio", [1e-14, 1e-8, 1e8, 1e14])
def test_a_random_walk_has_its_closed_form_at_any_signal_to_noise_ratio(ratio):
    prior = (ratio + np.sqrt(ratio**2 + 4 * ratio)) / 2
    assert steady_filter(Plant(1, 1, ratio, 1)).posterior.item() == pytest.approx(prior / (prior + 1), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"A": [[1, 1]]}, "A must be square"),
        ({"A": [[1, 1], [0]]}, "A has rows of different lengths"),
        ({"A": [[1, np.nan], [0, 1]]}, "A holds NaN in row 1, column 2"),
        ({"A": [[1j, 1], [0, 1]]}, "A has complex"),
        ({"A": "eye(2)"}, "A = 'eye.2.' is not a matrix"),
        ({"A": "[1 - 1; 0 1]"}, "A = .* is not a matrix"),
        ({"Q": "0,5"}, "Q = '0,5' seems to have a decimal comma"),
        ({"Q": True}, "Q must hold numbers"),
        ({"Q": []}, "Q must be a matrix"),
        ({"C": [[1], [0]]}, "C is 2×1.*transpose"),
        ({"Q": np.eye(3)}, "Q is 3×3"),
        ({"R": -1}, "R has the negative variance -1"),
        ({"Q": [1e12, -1e-9]}, "Q has the negative variance"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive semidefinite"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q is not symmetric"),
        ({"x0": [1, 2, 3]}, "x0 is 1×3"),
        ({"A": np.diag([0.5, 1.5])}, "not detectable.*eigenvalue 1.5,"),
        ({"C": [0, 1]}, "not detectable.*eigenvalue 1,"),
        ({"A": 1.1 * np.eye(2), "C": [1, 1]}, "not detectable.*eigenvalue 1.1,"),
        ({"A": [[0, -2], [2, 0]], "C": [0, 0]}, "not detectable.*0 ± 2i"),
        ({"A": 1, "C": 1, "Q": 0}, "no stabilising solution: Q .* eigenvalue 1,"),
        ({"Q": [1, 0]}, "no stabilising solution: Q"),
        ({"C": [[1, 0], [1, 0]], "R": 0}, "R is singular"),
        ({"A": 0.5, "C": 1, "Q": 0}, "nothing to transmit"),
    ],
)
def test_invalid_plants_are_refused_by_name(fault, message):
    with pytest.raises(ValueError, match=message):
        Plant(**BASE | fault)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("mode", "message"), [(1.0, "eigenvalue 1,"), (-1.3, "eigenvalue -1.3,")])
def test_a_hidden_mode_is_found_in_any_coordinates(mode, message, seed):
    turn = np.random.default_rng(seed).normal(size=(3, 3))
    back = np.linalg.inv(turn)
    with pytest.raises(ValueError, match=f"not detectable.*{message}"):
        Plant(turn @ np.diag([0.5, 1.1, mode]) @ back, np.array([1, 1, 0]) @ back, 1, 1)


def test_a_wrong_answer_from_the_riccati_solver_is_not_trusted(monkeypatch):
    monkeypatch.setattr(scipy.linalg, "solve_discrete_are", lambda *_: np.zeros((1, 1)))  # solves it, but is unstable
    with pytest.raises(ValueError, match="no stabilising solution"):
        Plant(2, 1, 0, 1)


def test_sampling_matches_the_integral_even_with_a_fast_mode():
    A, Q = np.array([[-1e4, 3.0], [0, 0.5]]), np.array([[2.0, 0.3], [0.3, 1]])
    integral, _ = scipy.integrate.quad_vec(lambda t: scipy.linalg.expm(A * t) @ Q @ scipy.linalg.expm(A.T * t), 0, 0.2)
    plant = Plant.from_continuous(A, [1, 1], Q, 1, dt=0.2)
    np.testing.assert_allclose(plant.A, scipy.linalg.expm(A * 0.2), rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(plant.Q, integral, rtol=1e-7)


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace])
def test_state_space_objects_are_read_in_their_own_time(make):
    matrices = (BASE["A"], [[0], [1]], BASE["C"], [[0]])
    assert Plant.from_state_space(make(*matrices, dt=0.1), 2, 3) == Plant(**BASE)
    assert Plant.from_state_space(make(*matrices), 2, 3, dt=0.1) == Plant.from_continuous(**BASE, dt=0.1)
    with pytest.raises(ValueError, match="continuous"):
        Plant.from_state_space(make(*matrices), 2, 3)
    with pytest.raises(ValueError, match="already sampled"):
        Plant.from_state_space(make(*matrices, dt=0.1), 2, 3, dt=0.2)
    with pytest.raises(ValueError, match="from_state_space"):
        load_plant(make(*matrices))


def test_a_plant_keeps_its_own_copy_of_the_matrices():
    A = np.array([[1.2]])
    plant = Plant(A, 1, 1, 1)
    A[0, 0] = 5
    assert plant.A.item() == 1.2


@pytest.mark.parametrize(
    "setting",
    [{"kappa": -1}, {"kappa": np.nan}, {"discount": 1.1}, {"max_age": 0}, {"max_age": 2.5}, {"spacing": 0},
     {"max_threshold": np.inf}, {"continuous": "no"}, {"plant": "trackr"}],
)  # fmt: skip
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Problem(**setting)


def test_the_number_of_thresholds_is_not_moved_by_round_off():
    assert [Problem(max_threshold=top).n_thresholds for top in (1.1, 0.3, 1.15, 0.01)] == [11, 3, 12, 1]
    assert 0.07 / 0.01 > 7
    assert Problem(max_threshold=0.07, spacing=0.01).n_thresholds == 7
    assert solve(Problem(max_threshold=1.1)).thresholds[0] == pytest.approx(1.1)


def test_noise_through_g_means_what_it_does_for_dlqe():
    system = control.ss(BASE["A"], [[0.5], [1]], BASE["C"], 0, dt=0.1)
    assert Plant.from_state_space(system, 4, 1).Q.tolist() == [[4, 0], [0, 4]]
    plant = Plant.from_state_space(system, 4, 1, G=system.B)
    np.testing.assert_allclose(steady_filter(plant).prior, control.dlqe(system, 4, 1)[1], rtol=1e-9)
    assert Plant.from_continuous(**BASE | {"Q": 4}, dt=0.1, G=[0, 1]) == Plant.from_continuous(
        **BASE | {"Q": [0, 4]}, dt=0.1
    )
    for fault, message in [
        ({"G": [1, 2, 3]}, "G is 1×3"),
        ({"G": [0, 1]}, "Q is 2×2.*1 noise input"),
        ({"B": np.eye(3)}, "B is 3×3"),
    ]:
        with pytest.raises(ValueError, match=message):
            Plant(**BASE | fault)


def test_inputs_are_sampled_with_a_zero_order_hold_and_come_back_from_plain_data():
    system = control.ss([[0, 1], [-400, -3]], [[0, 1], [2, 0]], [[1, 0]], 0)
    plant = Plant.from_state_space(system, 1, 1, dt=0.3)
    for each in (plant, load_plant(plant.to_dict()), Plant(**plant.to_dict())):
        np.testing.assert_allclose(each.B, system.sample(0.3, "zoh").B, rtol=1e-11)
        assert each.Ts == 0.3
