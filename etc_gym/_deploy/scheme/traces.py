"""Run both ends over recorded or simulated measurements, with the steps of ``ends`` but none of their checks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from etc_gym._base import Array, Floats
from etc_gym._deploy.scheme.ends import filtered, first_estimate, is_due, predicted
from etc_gym._deploy.scheme.recursions import CovarianceRecursion
from etc_gym._deploy.scheme.transmitters import Transmitter
from etc_gym._plants import Plant, error_root, input_matrix, noise_root, steady_filter

_BLOCK_NUMBERS = 20_000

Progress = Callable[[int], None]


@dataclass(frozen=True, eq=False)
class Trace:
    """The record of a run of T steps, with a row for each."""

    due: Array
    """(T,): whether the trigger fired."""
    sent: Array
    """(T,): whether a packet was transmitted. One that is due is not, while the channel is blocked."""
    delivered: Array
    """(T,): whether it arrived."""
    state: Array
    """(T,): the channel's state."""
    dof: Array
    """(T,): the number of whitened innovations, which can be below q where outputs are missing."""
    statistic: Floats
    """(T,): the cumulative ‖ε‖² or, under the error trigger, e′Γe."""
    threshold: Floats
    """(T,): the threshold that it was compared with."""
    estimate: Floats
    """(T, n): the remote estimate x̂."""
    deviation: Floats
    """(T, n): the standard deviation of that estimate's error. Under the error trigger it is the root mean square of
    that error, given what the sensor knows."""
    local_estimate: Floats
    """(T, n): the sensor's estimate x̂ᴸ."""
    innovations: Floats
    """(T, q): ε, in the first ``dof`` columns of each row."""
    missing: Array
    """(T,): the number of missing outputs."""
    error: Floats | None = None
    """(T, n): x − x̂, where x is known."""


def replay(
    plant: Plant,
    transmitter: Transmitter,
    measurements: Floats,
    inputs: Floats | None = None,
    progress: Progress = lambda _: None,
) -> Trace:
    """Run both ends over recorded measurements.

    Args:
        measurements: (T, m), with NaN where one is missing.
        inputs: (T, r). A row's input acts until the next row, and none acts before the first.
        progress: called now and then with the number of steps done.
    """
    input_effects = None if inputs is None else np.vstack([0 * inputs[:1], inputs[:-1]]) @ input_matrix(plant).T
    return _run(plant, transmitter, measurements, input_effects, progress)


def simulate_plant(
    plant: Plant, transmitter: Transmitter, steps: int, seed: int, progress: Progress = lambda _: None
) -> Trace:
    """Run both ends over a simulated plant.

    On an unstable plant x soon swamps its errors, so each step is filtered relative to the origin A·x_{k−1}. There
    the state is w_k, the measurement is C·w_k + v_k, and the move of the origin acts as a known input, −A·w_{k−1}.

    The estimates are NaN from the step at which x itself grows too large to plot.
    """
    rng = np.random.default_rng(seed)
    w = rng.standard_normal((steps, len(plant.A))) @ noise_root(plant.Q).T
    v = rng.standard_normal((steps, len(plant.C))) @ noise_root(plant.R).T
    first_root = error_root(steady_filter(plant)) if plant.P0 is None else noise_root(plant.P0)
    x = first_estimate(plant) + first_root @ rng.standard_normal(len(plant.A))
    trace = _run(plant, transmitter, w @ plant.C.T + v, np.vstack([x, w[:-1]]) @ -plant.A.T, progress)
    origins = np.full_like(w, np.nan)
    for step, noise in enumerate(w):
        if not x.dot(x) < 1e200:
            break
        origins[step] = x = plant.A.dot(x)
        x = x + noise
    estimate = origins + trace.estimate
    local = origins + trace.local_estimate
    return replace(trace, estimate=estimate, local_estimate=local, error=w - trace.estimate)


def _run(
    plant: Plant, transmitter: Transmitter, measurements: Floats, input_effects: Floats | None, progress: Progress
) -> Trace:
    """Step both ends through (T, m) measurements, with Bu given as (T, n) ``input_effects``."""
    steps = len(measurements)
    states = len(plant.A)
    full_dof = steady_filter(plant).dof
    gaps = np.isnan(measurements)
    flags = np.empty((3, steps), bool)  # due, sent, delivered
    counts = np.empty((2, steps), np.int16)  # state, dof
    trigger = np.empty((2, steps))  # statistic, threshold
    by_state = np.empty((3, steps, states))  # estimate, deviation, local_estimate
    innovations = np.zeros((steps, full_dof))
    covariances = CovarianceRecursion(plant)
    block_size = max(1, _BLOCK_NUMBERS // plant.A.size)
    local = remote = first_estimate(plant)
    posterior = covariances.first
    age = 0
    # Rows are gathered in a list and stored a block at a time, which is faster than storing each number.
    for start in range(0, steps, block_size):
        block = slice(start, start + block_size)
        rows = []
        values = np.where(gaps[block], 0.0, measurements[block])
        has_gap = np.asarray(gaps[block].any(axis=1)).tolist()
        block_effects = [None] * len(values) if input_effects is None else input_effects[block]
        for step, (y, input_effect, is_gap) in enumerate(zip(values, block_effects, has_gap, strict=True), start):
            update = covariances.after(posterior, gaps[step].tobytes() if is_gap else b"")
            posterior = update.posterior
            local, innovation = filtered(plant, update, local, y, input_effect)
            remote = predicted(plant, remote, input_effect)
            statistic = transmitter.statistic(age, innovation, local, remote)
            threshold = transmitter.threshold(age)
            due = is_due(statistic, threshold)
            sent, delivered, state, excess = transmitter.carry(due, threshold, update)
            age = 0 if due else age + 1
            remote = local if delivered else remote
            innovations[step, : len(innovation)] = innovation[:full_dof]
            rows.append(
                (due, sent, delivered, state, len(innovation), statistic, threshold, remote, posterior, excess, local)
            )
        *numbers, remotes, posteriors, excesses, locals_ = zip(*rows, strict=True)
        flags[:, block] = numbers[:3]
        counts[:, block] = numbers[3:5]
        trigger[:, block] = numbers[5:]
        variances = (np.array(posteriors) + np.array(excesses)).diagonal(axis1=1, axis2=2)
        by_state[:, block] = np.array(remotes), np.sqrt(variances.clip(min=0)), np.array(locals_)
        progress(start + len(values))
    return Trace(*(*flags, *counts, *trigger, *by_state), innovations=innovations, missing=gaps.sum(axis=1))  # type: ignore[misc]
