"""The plant: x⁺ = Ax + w and y = Cx + v, with w ~ N(0, Q) and v ~ N(0, R)."""

import math
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np
import scipy.linalg

from etc_gym._base import Floats, Keywords, MatrixLike, validation
from etc_gym._plants import kalman, riccati

_FIELDS = ("A", "C", "Q", "R", "x0", "P0")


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
        Q: n×n covariance of the process noise.
        R: m×m covariance of the measurement noise.
        x0: mean of the first state. Only ``Sensor`` and ``RemoteEstimator`` use it; they default to 0.
        P0: covariance of the first state, used likewise; they default to the steady state.

    Raises:
        ValueError: naming the matrix at fault, what is wrong and what to do.
    """

    A: Floats
    C: Floats
    Q: Floats
    R: Floats
    x0: Floats | None
    P0: Floats | None
    _steady: kalman.Update = field(repr=False)

    def __init__(
        self,
        A: MatrixLike,
        C: MatrixLike,
        Q: MatrixLike,
        R: MatrixLike,
        x0: MatrixLike | None = None,
        P0: MatrixLike | None = None,
    ) -> None:
        A = validation.state_matrix(A)
        C = validation.output_matrix(C, len(A))
        Q = validation.covariance("Q", Q, len(A), "state")
        R = validation.covariance("R", R, len(C), "output")
        x0 = None if x0 is None else validation.vector("x0", x0, len(A), "state")
        P0 = None if P0 is None else validation.covariance("P0", P0, len(A), "state")
        for name, array in zip(_FIELDS, (A, C, Q, R, x0, P0), strict=True):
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
    ) -> Self:
        """Sample dx/dt = Ax + w every ``dt``. Q is the intensity of w, and R the covariance of one sample's noise."""
        A = validation.state_matrix(A)
        Q = validation.covariance("Q", Q, len(A), "state")
        A, Q = _van_loan(A, Q, validation.number("dt", dt, 0, above=True))
        return cls(A, C, Q, R, x0, P0)

    @classmethod
    def from_state_space(
        cls,
        system: StateSpace,
        Q: MatrixLike,
        R: MatrixLike,
        dt: float | None = None,
        x0: MatrixLike | None = None,
        P0: MatrixLike | None = None,
    ) -> Self:
        """Take A and C from an object with ``A``, ``C`` and ``dt``, such as python-control's or SciPy's.

        A system whose own ``dt`` is 0 or ``None`` is continuous, and needs the sample time ``dt``.
        """
        if not all(hasattr(system, name) for name in ("A", "C", "dt")):
            raise ValueError(f"a {type(system).__name__} has no A, C and dt; convert it to state space first")
        if not system.dt:
            if dt is None:
                raise ValueError(f"the system is continuous (its dt is {system.dt}); pass the sample time as dt=")
            return cls.from_continuous(system.A, system.C, Q, R, dt, x0, P0)
        if dt is not None and system.dt is not True and not math.isclose(dt, system.dt):
            raise ValueError(f"the system is already sampled with dt = {system.dt}, not {dt}; leave dt= out")
        return cls(system.A, system.C, Q, R, x0, P0)

    def to_dict(self) -> Keywords:
        """The matrices as nested lists, which ``load_plant`` reads back and ``json.dump`` makes a plant file of."""
        return {name: getattr(self, name).tolist() for name in _FIELDS if getattr(self, name) is not None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and all(np.array_equal(getattr(self, n), getattr(other, n)) for n in _FIELDS)

    def __hash__(self) -> int:
        return hash((self.A.diagonal().tobytes(), self.R.diagonal().tobytes()))


def steady_filter(plant: Plant) -> kalman.Update:
    """The filter's steady state. It is a function so that it stays out of ``Plant``'s public members."""
    return plant._steady  # noqa: SLF001 - this module's own


def _van_loan(A: Floats, Q: Floats, dt: float) -> tuple[Floats, Floats]:
    """e^{A dt} and ∫ e^{At} Q e^{A′t} dt.

    Van Loan's block holds e^{−A dt}, which overflows for a fast stable mode. So it is taken over a short step, in
    balanced units, and the step is doubled up to dt.
    """
    n = len(A)
    balanced, (units, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    A = np.asarray(balanced, float)
    Q = Q / units / units[:, None]
    size = np.abs(Q).max() or 1.0
    doublings = max(0, math.frexp(np.linalg.norm(A, 1) * dt)[1])
    step = math.ldexp(dt, -doublings)
    block = scipy.linalg.expm(np.block([[-A * step, Q / size], [np.zeros((n, n)), A.T * step]]))
    A = block[n:, n:].T
    Q = A @ block[:n, n:] * (size * step)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            Q, A = Q + A @ Q @ A.T, A @ A
    if not (np.isfinite(A).all() and np.isfinite(Q).all()):
        raise ValueError(f"A is so unstable that the state overflows within dt = {dt:g}; use a shorter dt")
    np.fill_diagonal(Q, np.maximum(Q.diagonal(), 0))
    return A * units[:, None] / units, (Q + Q.T) / 2 * units * units[:, None]
