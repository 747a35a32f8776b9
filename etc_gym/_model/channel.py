"""The link between sensor and remote estimator, as a Markov chain that the agent sees."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Floats, Keywords, MatrixLike, limits, validation

_ROUND_OFF = 1e-6
"""How far from 1 a row may sum: single precision, or seven printed digits."""


@dataclass(frozen=True, init=False, eq=False)
class Channel:
    """A Markov chain of H states, independent of the plant's noise. ``a * b`` runs two at once.

    A matrix may be spelt in any way that ``Plant`` takes.

    Args:
        idle: H×H, the move in a step with no transmission.
        sending: H×H, the move in a step with one. By default ``idle``.
        delivery: for each state, or for all, the chance that a transmission arrives; 0 means blocked.
        price: for each state, or for all, what a transmission costs in units of κ, delivered or not.
        features: H×F, what the observation shows of the state; no two rows alike. By default the index, or nothing
            when H = 1.

    Raises:
        ValueError: naming the field at fault and the cause.
    """

    idle: Floats
    sending: Floats
    delivery: Floats
    price: Floats
    features: Floats

    def __init__(
        self,
        idle: MatrixLike,
        sending: MatrixLike | None = None,
        delivery: MatrixLike = 1,
        price: MatrixLike = 1,
        features: MatrixLike | None = None,
    ) -> None:
        idle = _moves("idle", idle)
        vars(self).update(
            idle=idle,
            sending=idle if sending is None else _moves("sending", sending, len(idle)),
            delivery=_within("delivery", _by_state("delivery", delivery, len(idle)), 1),
            price=_within("price", _by_state("price", price, len(idle)), 1e100),
            features=_features(features, len(idle)),
        )
        for array in vars(self).values():
            array.flags.writeable = False

    @classmethod
    def lossy(cls, loss: float) -> Self:
        """Each packet is lost with the chance ``loss``, independently. There is no feature."""
        return cls(1, delivery=1 - _chance("loss", loss))

    @classmethod
    def bursty(cls, to_bad: float, to_good: float, loss_good: float, loss_bad: float) -> Self:
        """Gilbert and Elliott's two states, with a chance of loss in each. The feature is 0 if good and 1 if bad."""
        losses = np.array([_chance("loss_good", loss_good), _chance("loss_bad", loss_bad)])
        return cls(_two_states(_chance("to_bad", to_bad), _chance("to_good", to_good)), delivery=1 - losses)

    @classmethod
    def fading(cls, prices: ArrayLike, move: float) -> Self:
        """A state for each price, which steps to each neighbour with the chance ``move``. The feature is the index."""
        prices = _within("prices", _list("prices", prices), 1e100)
        _check_size("prices", len(prices))
        move = validation.number("move, the chance of a step to each neighbour,", move, 0, 0.5 + (len(prices) < 3) / 2)
        steps = move * (np.eye(len(prices), k=1) + np.eye(len(prices), k=-1))
        return cls(steps + np.diag(1 - steps.sum(axis=1)), price=prices)

    @classmethod
    def battery(cls, capacity: int, harvest: ArrayLike, switch: ArrayLike | None = None, cost: int = 1) -> Self:
        """A charge from 0 to ``capacity``. The features are the charge and, if there is one, the weather.

        A transmission takes ``cost`` units, and is blocked below that. Then one unit is harvested with the chance
        ``harvest``. With two such chances, a weather picks between them, and changes with ``switch=(p01, p10)``.
        """
        capacity = validation.whole_number("capacity", validation.number("capacity", capacity, 1), 1)
        cost = validation.whole_number(
            "cost, which the capacity must cover,", validation.number("cost", cost, 1), 1, capacity
        )
        chances = _within("harvest", _list("harvest", harvest), 1)
        switches = np.zeros(0) if switch is None else _within("switch", _list("switch", switch), 1)
        if (len(chances), len(switches)) not in ((1, 0), (2, 2)):
            raise ValueError(
                f"harvest has {len(chances)} chance(s) and switch {len(switches)}; give one harvest and no switch, "
                "or two and switch=(p01, p10)"
            )
        _check_size("capacity", (capacity + 1) * len(chances))
        weather = _two_states(*switches) if len(switches) else np.ones((1, 1))
        lasting = switches[::-1] > 0 if switches.any() else np.ones(len(chances), bool)
        if not chances[lasting].any():
            raise ValueError("harvest is 0 in the long run, so the battery never charges; give it a positive chance")

        levels, identity = np.arange(capacity + 1), np.eye(capacity + 1)
        idle = np.kron(identity, (1 - chances)[:, None] * weather)
        idle += np.kron(identity[np.minimum(levels + 1, capacity)], chances[:, None] * weather)
        charge, sky = np.divmod(np.arange(len(idle)), len(chances))
        sending = idle[np.where(charge >= cost, charge - cost, charge) * len(chances) + sky]
        return cls(idle, sending, 1.0 * (charge >= cost), 1, np.column_stack([charge, sky][: len(chances)]))

    def __mul__(self, other: "Channel") -> "Channel":
        if not isinstance(other, Channel):
            return NotImplemented
        _check_size("the product", len(self.idle) * len(other.idle))
        mine, theirs = np.divmod(np.arange(len(self.idle) * len(other.idle)), len(other.idle))
        arrays = [np.kron(getattr(self, name), getattr(other, name)) for name in FIELDS[:-1]]
        return Channel(*arrays, features=np.hstack([self.features[mine], other.features[theirs]]))  # type: ignore[misc]

    def to_dict(self) -> Keywords:
        """The five fields as nested lists, which ``channel=`` reads back and ``json.dump`` makes a file of."""
        return {name: getattr(self, name).tolist() for name in FIELDS}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and all(np.array_equal(getattr(self, n), getattr(other, n)) for n in FIELDS)

    def __hash__(self) -> int:
        return hash((self.idle.diagonal().tobytes(), self.delivery.tobytes(), self.price.tobytes()))

    def __repr__(self) -> str:
        return f"<Channel of {len(self.idle)} state(s) with {self.features.shape[1]} feature(s)>"


FIELDS = tuple(item.name for item in fields(Channel))


def _two_states(forth: float, back: float) -> Floats:
    return np.array([[1 - forth, forth], [back, 1 - back]])


def _chance(name: str, value: float) -> float:
    return validation.number(f"{name}, a chance,", value, 0, 1)


def _check_size(name: str, states: int) -> None:
    if states > limits.MAX_CHANNEL_STATES:
        raise ValueError(
            f"{name} makes a channel of {states:,} states, and the limit is {limits.MAX_CHANNEL_STATES:,}; "
            "use coarser states"
        )


def _matrix(name: str, value: object) -> Floats:
    if value is None:
        raise ValueError(f"{name} is missing; the channel needs it")
    shape = getattr(value, "shape", [len(value)] if isinstance(value, list | tuple) else [])
    _check_size(name, max(shape, default=0))
    array = validation.matrix(name, value)
    _check_size(name, max(array.shape))
    return array


def _list(name: str, value: object) -> Floats:
    array = _matrix(name, value)
    if 1 not in array.shape:
        raise ValueError(f"{name} is {len(array)}×{array.shape[1]}; give a flat list")
    return array.ravel()


def _by_state(name: str, value: object, states: int) -> Floats:
    values = _list(name, value)
    if len(values) not in (1, states):
        raise ValueError(
            f"{name} has {len(values)} entries, but idle has {states} state(s); give one each, or just one"
        )
    return values * np.ones(states)


def _within(name: str, values: Floats, high: float) -> Floats:
    if (outside := (values < 0) | (values > high)).any():
        kind = "a chance, from 0 to 1" if high == 1 else f"from 0 to {high:g}"
        raise ValueError(f"{name} holds {values[outside][0]:.12g}, but each entry must be {kind}")
    return values


def _moves(name: str, value: object, states: int | None = None) -> Floats:
    moves = _matrix(name, value)
    if moves.shape != (states or len(moves),) * 2:
        wanted = f"{states}×{states}, like idle" if states else "square, with a row and a column for each state"
        raise ValueError(f"{name} is {len(moves)}×{moves.shape[1]}, but it must be {wanted}")
    sums = _within(name, moves, 1).sum(axis=1)
    misses = np.abs(sums - 1)
    if misses.max() > _ROUND_OFF:
        advice = "a row holds the chances of each next state"
        if np.abs(moves.sum(axis=0) - 1).max() <= _ROUND_OFF:
            advice = "its columns do, so transpose it"
        elif misses.max() < 0.0101:
            advice = "its chances seem to be rounded, like a third typed as 0.333; give at least seven digits"
        raise ValueError(f"row {misses.argmax() + 1} of {name} sums to {sums[misses.argmax()]:.9g}, not to 1; {advice}")
    # Rows that are already as good as floats allow stay as they are, so that a stored channel comes back unchanged.
    return moves / np.where(misses > 1e-14, sums, 1)[:, None]


def _features(value: object, states: int) -> Floats:
    if value is None:
        return np.arange(float(states))[:, None][:, : int(states > 1)]
    if states == 1 and not np.asarray(value, object).size:
        return np.zeros((1, 0))
    features = _matrix("features", value)
    if features.shape == (1, states):
        features = features.T
    if len(features) != states:
        raise ValueError(f"features has {len(features)} row(s), but idle has {states} state(s); give one for each")
    if np.abs(features).max() > 1e30:
        raise ValueError("features must lie within ±1e30, since observations are float32; rescale them")
    seen: dict[bytes, int] = {}
    for state, row in enumerate(features.astype(np.float32) + 0, 1):
        if (first := seen.setdefault(row.tobytes(), state)) != state:
            raise ValueError(
                f"rows {first} and {state} of features are the same in float32, so the agent could not tell those "
                "states apart; add a feature that differs"
            )
    return features
