"""A lower bound on the optimal cost on a hidden channel: the optimum on a grid of beliefs.

The optimal cost is concave in the belief. The grid interpolates linearly between its points, so it can only lower it.
"""

import numpy as np

from etc_gym._beliefs import chains
from etc_gym._model import SilenceTable
from etc_gym._oracle import channel_optimum, due_chain, paths

_MAX_ITERATIONS = 40
_ROUND_OFF = 1e-11


def optimum(chain: chains.Chain, silent: SilenceTable) -> tuple[float, due_chain.Values]:
    """A lower bound on the excess (1−α)J − tr ΓP̄, and the values from which it follows, by policy iteration.

    The bound holds even if the iteration has not converged. If one more Bellman backup lowers no value by more than
    the residual r, then the values lie at most r/(1−α) above the optimal ones. So r is subtracted from the excess.
    That holds at α = 1 too, where no policy can gain more than r in a step.
    """
    improve = channel_optimum.Improvement(chain, silent)
    actions, _ = improve(excess=chain.growth[0], due=chain.fee + chain.fresh)  # Any rough guess will do.
    values = None
    for _ in range(_MAX_ITERATIONS):
        values = chains.PolicyChain(chain, silent, paths.table_policy(actions)).values(guess=values)
        actions, delivered = improve(values.excess, values.due)
        next_value = chain.delivered @ delivered + chain.failed @ (chain.fresh + values.due)
        improved_due = chain.fee - values.excess + chain.discount * next_value
        residual = max(0.0, float((values.due - improved_due).max()))
        if residual <= _ROUND_OFF * (np.abs(values.due).max() + values.excess):
            break
    assert values is not None
    return values.excess + (1 - chain.discount) * float(chain.start @ delivered) - residual, values
