"""The two χ² probabilities from which every chance and cost of a silence follows.

After j silent steps the trigger's statistic is χ² with j·q degrees of freedom. Thresholds do not rise, so only the last
one, u, constrains it:

    S_j(u) = F_{jq}(u)        the probability of j silent steps
    B_j(u) = F_{jq+2}(u)      the same event, with each outcome weighted by the statistic over its mean

Their ratio is the paper's β(j, u) = B_j / S_j. Both are kept as logarithms, since they underflow in a long silence.
"""

from typing import NamedTuple

from etc_gym._base import Array, Floats
from etc_gym._model import chi2


class SilenceTable(NamedTuple):
    """log S and log B, as two arrays of one shape."""

    log_silent: Floats
    log_biased: Floats

    @property
    def log_beta(self) -> Floats:
        """log β = log B − log S. It is −∞ where a silence is impossible."""
        return chi2.log_ratio(self.log_biased, self.log_silent)

    def at(self, index: slice | tuple[Array | int | slice | None, ...]) -> "SilenceTable":
        """Both arrays, indexed alike."""
        return SilenceTable(self.log_silent[index], self.log_biased[index])


def silence_at(dof: int, steps: Array, thresholds: Array | float) -> SilenceTable:
    """S_j(u) and B_j(u) for the numbers of silent steps j ≥ 1 and the thresholds u, which broadcast together."""
    total_dof = steps * dof
    return SilenceTable(chi2.log_cdf(total_dof, thresholds), chi2.log_cdf(total_dof + 2, thresholds))
