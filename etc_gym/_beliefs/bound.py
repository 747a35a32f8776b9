"""The optimum on a grid of beliefs. The optimal cost is concave in the belief, so this lies below it."""

import numpy as np

from etc_gym._beliefs import chains
from etc_gym._model import SilenceTable
from etc_gym._oracle import channel_optimum, due_chain, silences

_MOST_PASSES = 40
_ROUND_OFF = 1e-11


def optimum(chain: chains.Chain, silent: SilenceTable) -> tuple[float, due_chain.Values]:
    """A lower bound on (1−α)J − tr ΓP̄, and the values from which it follows, by policy iteration.

    The bound holds however well that has converged: values that one more pass lowers by at most r lie at most r/(1−α)
    above the optimal ones.
    """
    improve, discount = channel_optimum.Improvement(chain, silent), chain.discount
    actions, values = improve(chain.growth[0], chain.fee + chain.fresh)[0], None
    for _ in range(_MOST_PASSES):
        values = chains.Silences(chain, silent, silences.looked_up(actions)).values(values)
        actions, delivered = improve(values.excess, values.due)
        later = chain.delivered @ delivered + chain.failed @ (chain.fresh + values.due)
        fall = max(0.0, float((values.due - (chain.fee - values.excess + discount * later)).max()))
        if fall <= _ROUND_OFF * (np.abs(values.due).max() + values.excess):
            break
    assert values is not None
    return values.excess + (1 - discount) * float(chain.start @ delivered) - fall, values
