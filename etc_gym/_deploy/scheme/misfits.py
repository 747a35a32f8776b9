"""Check that a plant fits the measurements that it was run on."""

import numpy as np
from scipy.special import chdtr, chdtrc

from etc_gym._deploy.scheme.traces import Trace

_SIGNIFICANCE = 1e-3
_LAGS = 5


def misfits(trace: Trace) -> list[str]:
    """A message for each way in which the innovations ε are not the standard white noise that the plant predicts.

    There are three tests: a χ² test of the first innovation, a two-sided χ² test of Σ‖ε‖², and the Ljung-Box test of
    the first few autocorrelations.
    """
    found = []
    dof = trace.innovations.shape[1]
    skipped = 0
    start = (trace.dof > 0).argmax()
    first = trace.innovations[start, : trace.dof[start]]
    if len(first) and chdtrc(len(first), first @ first) < 1e-6:
        found.append("the first measurement is far from the plant's initial state; give x0 and P0 in the plant file")
        skipped = min(len(trace.innovations) // 4, 50)
    white = trace.innovations[skipped:]
    # Only steps with a full innovation are tested. If there are none, the first component of each step stands in.
    white = white[trace.dof[skipped:] == dof] if (trace.dof == dof).any() else white[trace.dof[skipped:] > 0, :1]
    energy = float(np.square(white).sum())
    count = white.size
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
