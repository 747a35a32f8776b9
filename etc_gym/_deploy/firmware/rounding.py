"""The range of each state, output and input within which rounding leaves the header's cost as it is stated.

A number of size z is rounded by about ρ·z, with ρ = ε/√12. That harms the estimate in three ways:

- The estimate and the packet are rounded, which depends on the states' own sizes.
- The outputs and the inputs are rounded before the header sees them, which depends on their own sizes.
- The filter's sums are rounded, which depends on the deviations from the operating point. We take that error as a
  constant bias, which is the worst case and the usual one, since the tables are rounded once and for all.

The harm of an error is the share that it adds to the mean squared error, plus the share that it adds to the squared
whitened innovation, which drives the rate. It is quadratic in z, and each limit is where one quantity's harm is 1%.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etc_gym._base import Floats
from etc_gym._deploy.firmware.operating_point import OperatingPoint, usable_input_matrix
from etc_gym._plants import Plant, steady_filter

_TOLERATED_HARM = 0.01
_ROUNDINGS_IN_A_SUM = 3
"""Each term of the filter's sums is rounded in its table, in its deviation and in its product."""
_LONGEST_SILENCE = 1e6
_NO_LIMIT = 1e30


@dataclass(frozen=True, eq=False)
class Limits:
    """For the states, the outputs or the inputs. Each array has one entry for each of them."""

    center: Floats
    """The value at the operating point."""
    size: Floats
    """The largest magnitude."""
    deviation: Floats
    """The largest distance from the center."""

    @property
    def lowest(self) -> Floats:
        return np.maximum(-self.size, self.center - self.deviation)

    @property
    def highest(self) -> Floats:
        return np.minimum(self.size, self.center + self.deviation)

    @property
    def largest(self) -> Floats:
        """The largest magnitude that meets both limits."""
        return np.minimum(self.size, np.abs(self.center) + self.deviation)


class Ranges(NamedTuple):
    """The fields are named as the arguments of the header's ``in_range``."""

    x: Limits
    y: Limits
    u: Limits


def ranges(plant: Plant, weight: Floats, point: OperatingPoint, error: float, rate: float, epsilon: float) -> Ranges:
    """The limits for a policy with this mean squared error and rate, in a C type with this machine epsilon."""
    A, C, B = plant.A, plant.C, usable_input_matrix(plant)
    steady = steady_filter(plant)
    identity = np.eye(len(A))
    # A perfect sensor that always sends has no error at all, of which any rounding would be an infinite share.
    error = max(error, 1e-4 * np.vdot(weight, steady.prior), np.finfo(float).tiny)

    def error_share(errors: Floats) -> Floats:
        """(k,): the harm of each column of (n, k) errors in the receiver's estimate."""
        return np.asarray((errors * (weight @ errors)).sum(axis=0) / error)

    def innovation_share(errors: Floats) -> Floats:
        """(k,): the harm of each column of (m, k) errors in the innovation."""
        return np.asarray(((steady.whitener @ errors) ** 2).sum(axis=0) / max(steady.dof, 1))

    def limit(harm: Floats) -> Floats:
        """The size z at which harm·(ρz)² is just tolerated."""
        size = np.sqrt(12 * _TOLERATED_HARM / np.abs(harm)) / epsilon
        return np.minimum(np.nan_to_num(size), _NO_LIMIT)

    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        carried, summed = _over_half_a_silence(A, rate)
        # The filter's steady error under a unit bias in each state's prediction, and in each output.
        kept = identity - steady.gain @ C
        from_state = np.linalg.solve(identity - kept @ A, kept)
        from_output = np.linalg.solve(identity - kept @ A, steady.gain)

        def harm_of_prediction(biases: Floats) -> Floats:
            """(k,): the harm of each column of (n, k) biases that are added at every step."""
            in_receiver = (carried @ from_state + summed) @ biases
            return error_share(in_receiver) + innovation_share(C @ (A @ from_state + identity) @ biases)

        of_state_sum = harm_of_prediction(identity)
        of_output = innovation_share(np.eye(len(C)))
        of_output_sum = error_share(carried @ from_output) + of_output
        states = Limits(
            point.states,
            size=limit(error_share(identity) + error_share(carried)),
            deviation=limit(_ROUNDINGS_IN_A_SUM * (of_state_sum @ (A - identity) ** 2 + of_output_sum @ C**2)),
        )
        inputs = Limits(
            point.inputs,
            size=limit(harm_of_prediction(B)),
            deviation=limit(_ROUNDINGS_IN_A_SUM * of_state_sum @ B**2),
        )
        outputs = Limits(C @ point.states, size=limit(of_output), deviation=np.full(len(C), 2 * _NO_LIMIT))
    return Ranges(states, outputs, inputs)


def _over_half_a_silence(A: Floats, rate: float) -> tuple[Floats, Floats]:
    """Aᵏ and Σ_{i<k} Aⁱ, each (n, n), where k is half of the mean time between two packets."""
    steps = round(0.5 / max(rate, 1 / _LONGEST_SILENCE))
    size = len(A)
    power = np.linalg.matrix_power(np.block([[A, np.eye(size)], [np.zeros_like(A), np.eye(size)]]), steps)
    return power[:size, :size], power[:size, size:]


def rounding_warning(plant: Plant, point: OperatingPoint, found: Ranges, real: str) -> str | None:
    """What to tell the user if x0 or the operating point is out of range, or if nothing says where the plant runs."""
    start = point.start
    or_double = ", or use --precision double" if real == "float" else ""
    for name, limits, values in zip("xyu", found, (start, plant.C @ start, point.inputs), strict=True):
        sizes = np.maximum(np.abs(values), np.abs(limits.center))
        if (too_large := np.flatnonzero(sizes > limits.size)).size:
            index = too_large[0]
            return (
                f"{name}[{index}] has the size {sizes[index]:.6g}, and a {real} above {limits.size[index]:.2g} is too "
                "coarse for it, so the header may miss the stated cost. Write the plant in deviations from its usual "
                f"values, and subtract those from y and u before they are rounded{or_double}."
            )
        if (too_far := np.flatnonzero(np.abs(values - limits.center) > limits.deviation)).size:
            index = too_far[0]
            return (
                f"{name}[{index}] starts at {values[index]:.6g}, more than {limits.deviation[index]:.2g} from its "
                f"operating point of {limits.center[index]:.6g}. Rounding in {real} disturbs the filter there, so the "
                f"header may miss the stated cost. Give --operating-point if the plant stays there{or_double}."
            )
    if real == "float" and point.inputs.size and not point.is_known:
        return (
            "The plant has inputs and no x0, so the operating point is taken to be 0. If the inputs drive a state or "
            "lie themselves beyond the stated ranges, the header will miss the stated cost. Say where the plant runs, "
            "with x0 in its file, --operating-point or --operating-input."
        )
    return None
