"""Modes of A that rule out a stable filter."""

import numpy as np

from etc_gym._base import Array, Floats
from etc_gym._plants.bases import square_root

_MARGINAL = 1e-4
"""Eigenvalues this close together may be one, split by round-off."""


class HiddenModeError(ValueError):
    """C does not see a mode that fails to decay, or Q does not drive one on the unit circle."""


def check_modes(A: Floats, C: Floats, Q: Floats, tolerance: float) -> None:
    """The Popov-Belevitch-Hautus tests: raise if a mode rules out a stable filter."""
    modes = np.linalg.eigvals(A)
    # Round-off splits a repeated eigenvalue into a ring, whose centre is still accurate.
    near = np.abs(modes - modes[:, None]) < _MARGINAL
    centres: Array = near @ modes / near.sum(axis=1)
    modes = np.append(centres, modes)
    modes = modes[np.sort(np.unique(modes.round(12), return_index=True)[1])]
    modes = modes[modes.imag >= 0]
    for mode in modes[np.abs(modes) > 1 - 1e-9]:
        if _is_hidden(A, C, mode, tolerance):
            raise HiddenModeError(
                f"(A, C) is not detectable: C does not see the mode of A with eigenvalue {_formatted(mode)}, which "
                "does not decay; add a row to C that measures it, or remove it from the model"
            )
    for mode in modes[np.abs(np.abs(modes) - 1) < 1e-9]:
        if _is_hidden(A.T, square_root(Q).T, mode, tolerance):
            raise HiddenModeError(
                f"the Riccati equation has no stabilising solution: Q puts no noise on the mode of A with eigenvalue "
                f"{_formatted(mode)}, which lies on the unit circle; give that mode a small variance in Q"
            )


def _is_hidden(A: Floats, C: Floats, mode: complex, tolerance: float) -> bool:
    """Whether [A − λI; C] loses rank at the eigenvalue λ = ``mode``, so that C does not see that mode."""
    pencil = np.vstack([(A - mode * np.eye(len(A))) / (np.abs(A).max() or 1.0), C / (np.abs(C).max() or 1.0)])
    return bool(np.linalg.svd(pencil, compute_uv=False)[-1] < tolerance)


def _formatted(mode: complex) -> str:
    return f"{mode.real:.6g}" if abs(mode.imag) < 1e-9 else f"{mode.real:.6g} ± {mode.imag:.6g}i"
