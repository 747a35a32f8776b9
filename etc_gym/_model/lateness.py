"""What it costs when a packet that is due does not arrive.

A waiting estimator's error depends on its history. The stage cost stays Markov by paying in advance: each failure is
charged all the error that the innovations so far will cause until delivery. With P the channel's move while a packet
is due, and ρ its chance of delivery,

    G_h = (1 − ρ_h)·(Γ + α Σ_h′ P(h, h′)·A′G_h′A)        K_j(h) = tr G_h Σ_{i<j} AⁱWAⁱ′.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etc_gym._base import Array, Floats, limits
from etc_gym._model import chi2, markov
from etc_gym._model.channel import Channel
from etc_gym._model.silence import SilenceTable
from etc_gym._plants import Plant, steady_filter


@dataclass(frozen=True, eq=False)
class ChannelTerms:
    """A channel's part in one problem, at one discount."""

    channel: Channel
    discount: float
    start: Floats
    """The stationary distribution of ``idle``."""
    due_moves: Floats
    """P: the rows of ``sending``, or of ``idle`` where the channel is blocked."""
    fee: Floats
    """κ·c(h), or 0 where the channel is blocked."""
    growth: Floats
    """T_{t+1} for the ages t = 0 … M; the last is 0, as no silence goes on from there."""
    fresh: Floats
    """K_1(h)."""
    carried: Floats
    """K_{t+1}(h) − K_1(h), by age and state."""

    @property
    def idle(self) -> Floats:
        return self.channel.idle


class Chances(NamedTuple):
    """How a step ends. Its mean error beyond tr ΓP̄ is growth·T_{t+1} + carried·(K_{t+1} − K_1) + fresh·K_1."""

    silent: Floats
    due: Floats
    growth: Floats
    carried: Floats
    fresh: Floats

    def error(self, terms: ChannelTerms, age: Array | int, state: Array) -> Floats:
        late = self.carried * terms.carried[age, state] + self.fresh * terms.fresh[state]
        return np.asarray(self.growth * terms.growth[age] + late)


def step_chances(before: SilenceTable, after: SilenceTable, given_state: bool) -> Chances:
    """S′, S − S′, B′, B − B′ and S − B′, with no cancellation. With ``given_state`` each is divided by S."""
    scale = np.where(before.log_silent > -np.inf, before.log_silent, 0.0) if given_state else 0.0
    plain, biased = np.exp(before.log_silent - scale), np.exp(before.log_biased - scale)
    log_stay, log_growth = (
        chi2.log_ratio(after.log_silent, before.log_silent),
        chi2.log_ratio(after.log_biased, before.log_silent),
    )
    carried = biased * -np.expm1(chi2.log_ratio(after.log_biased, before.log_biased))
    return Chances(
        plain * np.exp(log_stay),
        plain * -np.expm1(log_stay),
        plain * np.exp(log_growth),
        carried,
        plain * -np.expm1(log_growth),
    )


def due_moves(channel: Channel) -> Floats:
    return np.where(channel.blocked[:, None], channel.idle, channel.sending)


def counted(A: Floats, weight: Floats | None) -> Floats:
    """A without the states that never reach the weighted error. They may grow past a float, and cost nothing."""
    if weight is None or weight.diagonal().all():
        return A
    matters = np.any(markov.reachable(A != 0, len(A))[weight.diagonal() > 0], axis=0)
    return np.asarray(A * np.outer(matters, matters))


def checked_start(channel: Channel, A: Floats, max_age: int) -> Floats:
    """The distribution of the first state. Refuses a channel on which a plant with this A has no one long run."""
    moves, delivery = due_moves(channel), channel.delivery[:, None]
    unstable = float(np.abs(np.linalg.eigvals(A)).max()) ** 2
    failing = markov.spectral_radius((1 - delivery) * moves)
    if failing > 1 - 1e-9:
        raise ValueError(
            "the channel can reach states from which no packet is ever delivered again, or fewer than one in 10⁹, so "
            "in the long run no threshold has any effect; raise delivery"
        )
    if unstable * failing > 1 - 1e-9:
        raise ValueError(
            "the channel is too poor for the plant: its fastest mode grows faster than the chance of a further failure "
            f"shrinks. r(A)² = {unstable:.6g} times the channel's failure rate r(diag(1−delivery)·P_due) = "
            f"{failing:.6g} must be below 1; raise delivery or, if that mode costs nothing, give it states of its own "
            "with a weight of 0"
        )
    if not len(recurrent := markov.recurrent_class(channel.idle)):
        raise ValueError(
            "the channel's start is not unique: idle has several closed sets of states, and so several stationary "
            "distributions; give it a small chance of moving between them"
        )
    # A silence of any length up to M is possible under every lattice policy, so one graph serves them all.
    possible = moves > 0
    onward = (delivery > 0) * (1.0 * possible) @ markov.reachable(channel.idle, max_age) + (delivery < 1) * possible
    if not len(markov.recurrent_class(onward)):
        raise ValueError(
            "the channel's long run is not unique: under sending and idle, with this max_age, it can settle in several "
            "closed sets of states; give it a small chance of moving between them"
        )
    return markov.stationary(channel.idle, recurrent)


def late_errors(channel: Channel, plant: Plant, weight: Floats, discount: float, max_age: int) -> Floats:
    """tr G_h·AⁱWAⁱ′ for i = 0 … M (rows) and each state (columns)."""
    A = counted(plant.A, weight)
    prices, factor = _error_prices(channel, A, weight, discount), steady_filter(plant).factor
    result = np.empty((max_age + 1, len(prices)))
    A = A * (prices.diagonal(axis1=1, axis2=2).max(axis=0) > 0)[:, None]  # as where every packet arrives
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


def _error_prices(channel: Channel, A: Floats, weight: Floats, discount: float) -> Floats:
    """G, by doubling its series. Every term is positive semidefinite, so nothing cancels."""
    failure = 1 - channel.delivery
    prices, waits = failure[:, None, None] * weight, discount * failure[:, None] * due_moves(channel)
    with np.errstate(over="ignore", invalid="ignore"):
        while 1e-40 < waits.max() < np.inf and A.any():
            prices = prices + waits.dot((A.T @ prices @ A).reshape(len(waits), -1)).reshape(prices.shape)
            # Moving the size of A's power into the other factor keeps both within a float.
            A = A.dot(A)
            size = np.abs(A).max() or 1.0
            A, waits = A / size, waits.dot(waits) * size**2
    return prices
