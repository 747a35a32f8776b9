"""The cost of a packet that is due and does not arrive.

While a packet waits, the remote error depends on the whole history. To keep the stage cost Markov, each failure is
charged in advance for all the error that the innovations so far will cause until delivery. Let ρ_h be the
probability of delivery in the channel state h, and P the channel's transition matrix while a packet is due. Then

    G_h = (1 − ρ_h)·(Γ + α Σ_h′ P(h, h′)·A′G_h′A)        K_j(h) = tr G_h Σ_{i<j} AⁱWAⁱ′

An error covariance Σ costs tr G_h Σ when a packet falls due in the state h, and K_j(h) is that cost for j
innovations. The channel has H states, and the plant n.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etc_gym._base import Array, Floats, limits
from etc_gym._model import chi2, markov
from etc_gym._model.channel import Channel, first_distribution
from etc_gym._model.silence import SilenceTable
from etc_gym._plants import Plant, steady_filter


@dataclass(frozen=True, eq=False)
class ChannelTerms:
    """The parts of one problem's stage cost and transitions that come from its channel, at one discount."""

    channel: Channel
    discount: float
    start: Floats
    """(H,): the distribution of the first state: the channel's own, or else the stationary one of ``idle``."""
    due_moves: Floats
    """(H, H): P, which has the rows of ``sending``, or of ``idle`` where the channel is blocked."""
    fee: Floats
    """(H,): κ·c(h), the price of a transmission, or 0 where the channel is blocked."""
    growth: Floats
    """(M+1,): T_{t+1} for the ages t = 0 … M; the last is 0, as no silence goes on from there."""
    fresh: Floats
    """(H,): K_1(h), the cost of lateness for the newest innovation."""
    carried: Floats
    """(M+1, H): K_{t+1}(h) − K_1(h), the cost of lateness for the t innovations before it."""

    @property
    def idle(self) -> Floats:
        return self.channel.idle


class StepProbabilities(NamedTuple):
    """The probabilities of a step's two outcomes, and the weights of the three terms of its mean error.

    S and B are those of ``SilenceTable`` before the step, and S′ and B′ those after it. All arrays have one shape.

    Attributes:
        silent: S′, the probability that the sensor stays silent.
        due: S − S′, the probability that a packet falls due.
        growth: B′, the weight of T_{t+1}.
        carried: B − B′, the weight of K_{t+1} − K_1.
        fresh: S − B′, the weight of K_1.
    """

    silent: Floats
    due: Floats
    growth: Floats
    carried: Floats
    fresh: Floats

    def error(self, terms: ChannelTerms, age: Array | int, state: Array) -> Floats:
        """The step's mean error beyond tr ΓP̄: growth·T_{t+1} + carried·(K_{t+1} − K_1) + fresh·K_1."""
        late = self.carried * terms.carried[age, state] + self.fresh * terms.fresh[state]
        return np.asarray(self.growth * terms.growth[age] + late)


def step_probabilities(before: SilenceTable, after: SilenceTable, given_state: bool) -> StepProbabilities:
    """The ``StepProbabilities`` of one step. Each difference is computed from a ratio, so that nothing cancels.

    Args:
        before: S and B at the age t, under the threshold δ.
        after: S′ and B′ at the age t+1, under the applied threshold u. It broadcasts with ``before``.
        given_state: whether to condition on the silence so far, which divides every result by S.
    """
    log_scale = np.where(before.log_silent > -np.inf, before.log_silent, 0.0) if given_state else 0.0
    silent = np.exp(before.log_silent - log_scale)
    biased = np.exp(before.log_biased - log_scale)
    log_stay = chi2.log_ratio(after.log_silent, before.log_silent)
    log_growth = chi2.log_ratio(after.log_biased, before.log_silent)
    carried = biased * -np.expm1(chi2.log_ratio(after.log_biased, before.log_biased))
    return StepProbabilities(
        silent=silent * np.exp(log_stay),
        due=silent * -np.expm1(log_stay),
        growth=silent * np.exp(log_growth),
        carried=carried,
        fresh=silent * -np.expm1(log_growth),
    )


def due_moves(channel: Channel) -> Floats:
    """P, the (H, H) transition matrix while a packet is due. A blocked state cannot send, so it moves as if idle."""
    return np.where(channel.blocked[:, None], channel.idle, channel.sending)


def weighted_dynamics(A: Floats, weight: Floats | None) -> Floats:
    """A, with zeros in the rows and columns of the states that never affect the weighted error.

    Those states cost nothing, and if they were kept they could overflow.
    """
    if weight is None or weight.diagonal().all():
        return A
    matters = np.any(markov.reachable(A != 0, len(A))[weight.diagonal() > 0], axis=0)
    return np.asarray(A * np.outer(matters, matters))


def checked_start(channel: Channel, A: Floats, max_age: int) -> Floats:
    """The (H,) distribution of the channel's first state.

    Raises:
        ValueError: if the cost is infinite, as it is unless r(A)²·r(diag(1−ρ)·P) < 1, with r the spectral radius; or
            if the channel's start or long run is not unique.
    """
    moves = due_moves(channel)
    delivery = channel.delivery[:, None]
    growth_rate = float(np.abs(np.linalg.eigvals(A)).max()) ** 2
    failure_rate = markov.spectral_radius((1 - delivery) * moves)
    if failure_rate > 1 - 1e-9:
        raise ValueError(
            "the channel can reach states from which no packet is ever delivered again, or fewer than one in 10⁹, so "
            "in the long run no threshold has any effect; raise delivery"
        )
    if growth_rate * failure_rate > 1 - 1e-9:
        raise ValueError(
            "the channel is too poor for the plant: its fastest mode grows faster than the chance of a further failure "
            f"shrinks. r(A)² = {growth_rate:.6g} times the channel's failure rate r(diag(1−delivery)·P_due) = "
            f"{failure_rate:.6g} must be below 1; raise delivery or, if that mode costs nothing, give it states of "
            "its own with a weight of 0"
        )
    start = first_distribution(channel)
    # A silence of any length up to M is possible under every lattice policy, so one graph serves them all.
    possible = moves > 0
    between_packets = (delivery > 0) * (1.0 * possible) @ markov.reachable(channel.idle, max_age) + (
        delivery < 1
    ) * possible
    if not len(markov.recurrent_class(between_packets)):
        raise ValueError(
            "the channel's long run is not unique: under sending and idle, with this max_age, it can settle in several "
            "closed sets of states; give it a small chance of moving between them"
        )
    return start


def late_errors(channel: Channel, plant: Plant, weight: Floats, discount: float, max_age: int) -> Floats:
    """The terms of K_j(h), as an (M+1, H) array whose entry (i, h) is tr G_h·AⁱWAⁱ′."""
    A = weighted_dynamics(plant.A, weight)
    prices = error_prices(channel, A, weight, discount)
    factor = steady_filter(plant).factor
    result = np.empty((max_age + 1, len(prices)))
    # A state that no G_h prices, as when every packet arrives, is dropped so that it cannot overflow.
    is_priced = prices.diagonal(axis1=1, axis2=2).max(axis=0) > 0
    A = A * is_priced[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        for age in range(max_age + 1):
            result[age] = prices.reshape(len(prices), -1).dot(factor.dot(factor.T).ravel())
            factor = A.dot(factor)
    check_cost(float(result.sum()))
    return np.maximum(result, 0)


def check_cost(cost: float) -> None:
    if not cost < limits.LARGEST_COST:
        raise ValueError(
            f"on this channel the error after the longest silence passes {limits.LARGEST_COST:g}; lower max_age"
        )


def error_prices(channel: Channel, A: Floats, weight: Floats, discount: float) -> Floats:
    """G, of shape (H, n, n), as the series G_h = Σ_k Σ_h′ (α·diag(1−ρ)·P)ᵏ(h, h′)·(1 − ρ_h′)·Aᵏ′ΓAᵏ.

    Each pass doubles the number of terms. Every term is positive semidefinite, so nothing cancels.
    """
    failure = 1 - channel.delivery
    prices = failure[:, None, None] * weight
    waits = discount * failure[:, None] * due_moves(channel)
    with np.errstate(over="ignore", invalid="ignore"):
        while 1e-40 < waits.max() < np.inf and A.any():
            prices = prices + waits.dot((A.T @ prices @ A).reshape(len(waits), -1)).reshape(prices.shape)
            # Moving the size of A's power into the other factor keeps both within a float.
            A = A.dot(A)
            size = np.abs(A).max() or 1.0
            A = A / size
            waits = waits.dot(waits) * size**2
    return prices
