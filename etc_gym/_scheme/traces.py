"""Run ``Sensor`` and ``RemoteEstimator`` over recorded or simulated measurements, and check that the plant fits."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtr, chdtrc

from etc_gym._base import Array, Floats
from etc_gym._plants import Plant, square_root, steady_filter
from etc_gym._scheme.links import Link

_SIGNIFICANCE = 1e-3
_LAGS = 5


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for each step."""

    due: Array
    sent: Array
    delivered: Array
    state: Array
    """The channel's."""
    statistic: Floats
    threshold: Floats
    estimate: Floats
    """The remote estimator's."""
    deviation: Floats
    """The standard deviation of that estimate's error, by state."""
    local_estimate: Floats
    innovations: list[Floats]
    error: Floats | None = None
    """x − x̂, where x is known."""


class _Recorder:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._rows: list[tuple[object, ...]] = []
        self._innovations: list[Floats] = []

    def step(self, y: Floats) -> None:
        sensor, outcome = self._link.sensor, self._link.step(y)
        remote = outcome.estimate, np.sqrt(outcome.covariance.diagonal())
        self._rows.append((not sensor.age, *outcome[:3], sensor.statistic, sensor.threshold, *remote, sensor.estimate))
        self._innovations.append(sensor.innovation)

    def trace(self) -> Trace:
        return Trace(*map(np.array, zip(*self._rows, strict=True)), innovations=self._innovations)  # type: ignore[misc, arg-type]


def replay(link: Link, measurements: Floats) -> Trace:
    recorder = _Recorder(link)
    for y in measurements:
        recorder.step(y)
    return recorder.trace()


def simulate_plant(plant: Plant, link: Link, steps: int, seed: int) -> Trace:
    """On an unstable plant x soon swamps its errors, so both ends work relative to the previous x.

    The estimates are NaN from the step at which x itself grows too large to plot.
    """
    rng, recorder, sensor = np.random.default_rng(seed), _Recorder(link), link.sensor
    w = rng.standard_normal((steps, len(plant.A))) @ square_root(plant.Q).T
    v = rng.standard_normal((steps, len(plant.C))) @ square_root(plant.R).T
    x = shift = sensor.estimate + square_root(sensor.covariance) @ rng.standard_normal(len(plant.A))
    origins = np.empty_like(w)
    for step in range(steps):
        link.move_origin(shift)
        recorder.step(plant.C @ w[step] + v[step])
        origins[step] = plant.A @ x if np.abs(x).max() < 1e100 else np.nan
        x, shift = origins[step] + w[step], w[step]
    trace = recorder.trace()
    estimate, local = origins + trace.estimate, origins + trace.local_estimate
    return replace(trace, estimate=estimate, local_estimate=local, error=w - trace.estimate)


def misfits(plant: Plant, trace: Trace) -> list[str]:
    """Ways in which the innovations are not the standard white noise that the plant predicts."""
    found, dof, skipped = [], steady_filter(plant).dof, 0
    first = trace.innovations[0]
    if len(first) and chdtrc(len(first), first @ first) < 1e-6:
        found.append("the first measurement is far from the plant's initial state; give x0 and P0 in the plant file")
        skipped = min(len(trace.innovations) // 4, 50)
    white = np.array([each for each in trace.innovations[skipped:] if len(each) == dof]).reshape(-1, dof)
    energy, count = float(np.square(white).sum()), white.size
    if not count:
        return found
    # A long record makes any flaw significant, so one must also be large enough to matter.
    if min(chdtr(count, energy), chdtrc(count, energy)) < _SIGNIFICANCE / 2 and abs(energy / count - 1) > 0.1:
        found.append(f"their variance is {energy / count:.3g} times what it predicts; check Q, R and the units")
    if len(white) > 4 * _LAGS and energy > 0:
        lags = np.arange(1, _LAGS + 1)
        correlations = np.array([np.vdot(white[lag:], white[:-lag]) for lag in lags]) / energy
        ljung_box = count * (len(white) + 2) * (correlations**2 / (len(white) - lags)).sum()
        worst = int(np.abs(correlations).argmax())
        if chdtrc(_LAGS, ljung_box) < _SIGNIFICANCE and abs(correlations[worst]) > 0.1:
            found.append(
                f"they are correlated in time ({correlations[worst]:.2f} at lag {worst + 1}); "
                "check A, and the ratio of Q to R"
            )
    return found
