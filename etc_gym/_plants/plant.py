"""The plant: x⁺ = Ax + Bu + w and y = Cx + v, with w ~ N(0, Q) and v ~ N(0, R)."""

import logging
import math
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from etc_gym._base import Floats, Keywords, MatrixLike, validation
from etc_gym._plants import kalman, riccati, sampling

_FIELDS = ("A", "C", "Q", "R", "x0", "P0")
_OF_INPUTS = ("B", "D")


class StateSpace(Protocol):
    """A system of python-control's or SciPy's."""

    @property
    def A(self) -> MatrixLike: ...
    @property
    def C(self) -> MatrixLike: ...
    @property
    def dt(self) -> float | None: ...


@dataclass(frozen=True, init=False, eq=False)
class Plant:
    """A discrete-time linear Gaussian plant whose Kalman filter has a stable steady state.

    A matrix may be an array, nested lists, a sparse matrix or a string such as ``"[1 1; 0 1]"``. A scalar Q, R or P0
    is that multiple of the identity, and a vector is the diagonal. A flat C is one row.

    Args:
        A: n×n state matrix.
        C: m×n output matrix.
        Q: n×n covariance of the process noise or, with G, that of the noise inputs.
        R: m×m covariance of the measurement noise.
        x0: mean of the first state. Only ``Sensor`` and ``RemoteEstimator`` use it; they default to 0.
        P0: covariance of the first state, used likewise; they default to the steady state.
        G: n×p, through which the noise enters. The attribute ``Q`` is then G·Q·G′.
        B: n×r, through which known inputs enter.
        D: kept only so that inputs are refused where it is not zero.
        Ts: the time between two samples, in seconds. A log's times are compared to it, and a channel that has a
            period is converted to it.

    Two plants are equal if they differ only in B, D and Ts, on which no cost and no threshold depends, once a
    problem has converted its channel.

    Raises:
        ValueError: naming the matrix at fault, what is wrong and what to do.
    """

    A: Floats
    C: Floats
    Q: Floats
    R: Floats
    x0: Floats | None
    P0: Floats | None
    B: Floats | None
    D: Floats | None
    Ts: float | None
    _steady: kalman.Update = field(repr=False)

    def __init__(
        self,
        A: MatrixLike,
        C: MatrixLike,
        Q: MatrixLike,
        R: MatrixLike,
        x0: MatrixLike | None = None,
        P0: MatrixLike | None = None,
        *,
        G: MatrixLike | None = None,
        B: MatrixLike | None = None,
        D: MatrixLike | None = None,
        Ts: float | None = None,
    ) -> None:
        A = validation.state_matrix(A)
        C = validation.output_matrix(C, len(A))
        Q = validation.matrix("G·Q·G′", process_noise(Q, G, len(A)))
        R = validation.covariance("R", R, len(C), "output")
        x0 = None if x0 is None else validation.vector("x0", x0, len(A), "state")
        P0 = None if P0 is None else validation.covariance("P0", P0, len(A), "state")
        B = None if B is None else validation.input_matrix("B", B, len(A), "input")
        D = None if D is None else validation.matrix("D", D)
        object.__setattr__(self, "Ts", None if Ts is None else validation.number("Ts", Ts, 0, above=True))
        for name, array in zip(_FIELDS + _OF_INPUTS, (A, C, Q, R, x0, P0, B, D), strict=True):
            if array is not None:
                array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "_steady", riccati.steady_state(A, C, Q, R))

    @classmethod
    def from_continuous(
        cls,
        A: MatrixLike,
        C: MatrixLike,
        Q: MatrixLike,
        R: MatrixLike,
        dt: float,
        x0: MatrixLike | None = None,
        P0: MatrixLike | None = None,
        *,
        G: MatrixLike | None = None,
        B: MatrixLike | None = None,
        D: MatrixLike | None = None,
    ) -> Self:
        """Sample dx/dt = Ax + Bu + Gw every ``dt``, with u held between samples.

        Q is the intensity of w, and R the covariance of one sample's noise.
        """
        A = validation.state_matrix(A)
        dt = validation.number("dt", dt, 0, above=True)
        shift, Q, hold = sampling.sampled(A, process_noise(Q, G, len(A)), dt)
        B = None if B is None else hold @ validation.input_matrix("B", B, len(A), "input")
        plant = cls(np.eye(len(A)) + shift, C, Q, R, x0, P0, B=B, D=D, Ts=dt)
        # Adding I to e^{A dt} − I rounds away the last digits of a slow mode's decay.
        rounding = shift.diagonal() - (plant.A.diagonal() - 1)
        error = riccati.effect_of_rounding(plant.A, plant.C, plant._steady, rounding) if rounding.any() else 0.0
        if error > riccati.ACCURACY:
            logging.getLogger("etc_gym").warning(
                "At dt = %g a mode of A is so slow that a float cannot resolve its decay, which leaves the filter's "
                "variances uncertain by %.1e of their size. Use a longer dt, or model it as a random walk.",
                dt,
                error,
            )
        return plant

    @classmethod
    def from_state_space(
        cls,
        system: StateSpace,
        Q: MatrixLike,
        R: MatrixLike,
        dt: float | None = None,
        x0: MatrixLike | None = None,
        P0: MatrixLike | None = None,
        *,
        G: MatrixLike | None = None,
    ) -> Self:
        """Take A, B, C and D from an object with ``A``, ``C`` and ``dt``, such as python-control's or SciPy's.

        Q is the noise on the states, so a scalar is that multiple of the identity. For noise that enters through the
        inputs, as ``dlqe`` has it for a system, pass ``G=system.B``.

        A system whose own ``dt`` is 0 or ``None`` is continuous, and needs the sample time ``dt``.
        """
        if not all(hasattr(system, name) for name in ("A", "C", "dt")):
            raise ValueError(f"a {type(system).__name__} has no A, C and dt; convert it to state space first")
        inputs = {name: getattr(system, name) for name in _OF_INPUTS if np.size(getattr(system, name, ()))}
        if not system.dt:
            if dt is None:
                raise ValueError(f"the system is continuous (its dt is {system.dt}); pass the sample time as dt=")
            return cls.from_continuous(system.A, system.C, Q, R, dt, x0, P0, G=G, **inputs)
        if dt is not None and system.dt is not True and not math.isclose(dt, system.dt):
            raise ValueError(f"the system is already sampled with dt = {system.dt}, not {dt}; leave dt= out")
        return cls(system.A, system.C, Q, R, x0, P0, G=G, Ts=dt if system.dt is True else system.dt, **inputs)

    def to_dict(self) -> Keywords:
        """The matrices as nested lists, which ``load_plant`` reads back and ``json.dump`` makes a plant file of."""
        values = {name: getattr(self, name) for name in (*_FIELDS, *_OF_INPUTS, "Ts")}
        return {name: np.asarray(value).tolist() for name, value in values.items() if value is not None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and all(np.array_equal(getattr(self, n), getattr(other, n)) for n in _FIELDS)

    def __hash__(self) -> int:
        return hash((self.A.diagonal().tobytes(), self.R.diagonal().tobytes()))


def steady_filter(plant: Plant) -> kalman.Update:
    """The filter's steady state. It is a function so that it stays out of ``Plant``'s public members."""
    return plant._steady  # noqa: SLF001 - this module's own


def has_inputs(plant: Plant) -> bool:
    """Whether a B was given, usable or not."""
    return plant.B is not None or "_input_fault" in vars(plant)


def input_matrix(plant: Plant) -> Floats:
    """The (n, r) matrix B. It raises ``ValueError`` if the plant cannot take inputs."""
    if fault := vars(plant).get("_input_fault"):
        raise ValueError(f"the plant takes no inputs, since in its file {fault}")
    if plant.B is None:
        raise ValueError("inputs were given, but the plant has no B; add B, with a column for each input")
    if plant.D is not None and plant.D.any():
        raise ValueError(
            "the plant's D is not zero, and inputs may not feed straight through to the outputs; subtract D·u from "
            "each measurement, and leave D out"
        )
    return plant.B


def without_inputs(plant: Plant, fault: str) -> Plant:
    """Keep what was wrong with a file's B or D, for when inputs are given."""
    vars(plant)["_input_fault"] = fault
    return plant


def process_noise(Q: MatrixLike, G: MatrixLike | None, states: int) -> Floats:
    """The (n, n) covariance of the noise on the states: G·Q·G′, or Q itself where there is no G."""
    if G is None:
        return validation.covariance("Q", Q, states, "state")
    G = validation.input_matrix("G", G, states, "noise input")
    full = G @ validation.covariance("Q", Q, G.shape[1], "noise input") @ G.T
    np.fill_diagonal(full, np.maximum(full.diagonal(), 0))
    return (full + full.T) / 2
