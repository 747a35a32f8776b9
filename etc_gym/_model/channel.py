"""The link between sensor and remote estimator, as a Markov chain."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Array, Floats, Ints, Keywords, MatrixLike, limits, validation
from etc_gym._model import bursts, markov
from etc_gym._model import channel_checks as check


@dataclass(frozen=True, init=False, eq=False)
class Channel:
    """A Markov chain of H states, independent of the plant's noise. ``a * b`` runs two at once.

    A matrix may be spelt in any way that ``Plant`` takes.

    Args:
        idle: H×H, the move in a step with no transmission.
        sending: H×H, the move in a step with one. By default ``idle``.
        delivery: for each state, or for all, the chance that a transmission arrives.
        price: for each state, or for all, what a transmission costs in units of κ, delivered or not.
        features: H×F, what the observation shows of the state. The agent cannot tell apart states whose rows are
            alike. By default the index, or nothing when H = 1.
        blocked: for each state, or for all, whether nothing can be transmitted, and so nothing is paid. By default
            where ``delivery`` is 0.
        names: of the features, for tables and pictures. They play no part in comparing channels.
        start: for each state, the chance that an episode begins in it. By default it is ``None``, which stands for the
            stationary distribution of ``idle``.

    Raises:
        ValueError: naming the field at fault and the cause.
    """

    idle: Floats
    sending: Floats
    delivery: Floats
    price: Floats
    features: Floats
    blocked: Array
    names: tuple[str, ...]
    start: Floats | None = None

    def __init__(
        self,
        idle: MatrixLike,
        sending: MatrixLike | None = None,
        delivery: MatrixLike = 1,
        price: MatrixLike = 1,
        features: MatrixLike | None = None,
        blocked: MatrixLike | None = None,
        names: Sequence[str] | None = None,
        start: MatrixLike | None = None,
    ) -> None:
        idle = check.moves("idle", idle)
        sending = idle if sending is None else check.moves("sending", sending, len(idle))
        delivery = check.chances("delivery", check.by_state("delivery", delivery, len(idle)))
        blocked = check.blocked(blocked, delivery)
        vars(self).update(
            idle=idle,
            sending=sending,
            delivery=delivery * ~blocked,
            price=check.prices("price", check.by_state("price", price, len(idle))),
            features=check.features(features, len(idle)),
            blocked=blocked,
        )
        # The default stays out of the instance, so that a pickle of such a channel holds arrays and names alone.
        if (first := check.start(start, len(idle))) is not None:
            vars(self)["start"] = first
        for array in vars(self).values():
            array.flags.writeable = False
        vars(self)["names"] = check.names(names, self.features.shape[1])

    @classmethod
    def lossy(cls, loss: float) -> Self:
        """Each packet is lost with the chance ``loss``, independently. There is no feature."""
        return cls(1, delivery=1 - check.chance("loss", loss), blocked=False)

    @classmethod
    def bursty(cls, to_bad: float, to_good: float, loss_good: float, loss_bad: float) -> Self:
        """Gilbert and Elliott's two states, with a chance of loss in each. The feature is 0 if good and 1 if bad."""
        losses = np.array([check.chance("loss_good", loss_good), check.chance("loss_bad", loss_bad)])
        moves = _two_states(check.chance("to_bad", to_bad), check.chance("to_good", to_good))
        return cls(moves, delivery=1 - losses, blocked=False, names=["burst"])

    @classmethod
    def fading(cls, prices: ArrayLike, move: float) -> Self:
        """A state for each price, which steps to each neighbour with the chance ``move``. The feature is the index."""
        prices = _prices(prices)
        largest_move = 1.0 if len(prices) < 3 else 0.5  # an inner state has two neighbours
        move = validation.number("move, the chance of a step to each neighbour,", move, 0, largest_move)
        steps = move * (np.eye(len(prices), k=1) + np.eye(len(prices), k=-1))
        return cls(steps + np.diag(1 - steps.sum(axis=1)), price=prices, names=["fade"][: len(prices) - 1])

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
        chances = check.chances("harvest", check.flat("harvest", harvest))
        switches = np.zeros(0) if switch is None else check.chances("switch", check.flat("switch", switch))
        if (len(chances), len(switches)) not in ((1, 0), (2, 2)):
            raise ValueError(
                f"harvest has {len(chances)} chance(s) and switch {len(switches)}; give one harvest and no switch, "
                "or two and switch=(p01, p10)"
            )
        check.size("capacity", (capacity + 1) * len(chances))
        weather = _two_states(*switches) if len(switches) else np.ones((1, 1))
        is_recurrent = switches[::-1] > 0 if switches.any() else np.ones(len(chances), bool)
        if not chances[is_recurrent].any():
            raise ValueError("harvest is 0 in the long run, so the battery never charges; give it a positive chance")

        charges = np.arange(capacity + 1)
        identity = np.eye(capacity + 1)
        idle = np.kron(identity, (1 - chances)[:, None] * weather)
        idle += np.kron(identity[np.minimum(charges + 1, capacity)], chances[:, None] * weather)
        charge, weather_state = np.divmod(np.arange(len(idle)), len(chances))
        sending = idle[np.where(charge >= cost, charge - cost, charge) * len(chances) + weather_state]
        features = np.column_stack([charge, weather_state][: len(chances)])
        return cls(idle, sending, 1.0 * (charge >= cost), 1, features, names=["charge", "weather"][: len(chances)])

    @classmethod
    def announced(cls, prices: ArrayLike, change: float, at_start: bool = False) -> Self:
        """A price that is told only as it changes. The states are (index of the price, just changed).

        With the chance ``change`` the price jumps to one of the others, all as likely. The feature is its index plus 1
        in that step, and otherwise 0. With ``at_start``, each episode begins with an announcement of any price.
        """
        prices = _prices(prices)
        change = check.chance("change", change)
        at_start = validation.flag("at_start", at_start)
        if len(prices) < 2 or not change:
            raise ValueError("an announced price must be able to change; give two or more prices, and change above 0")
        check.size("prices", 2 * len(prices))
        identity = np.eye(len(prices))
        price_index, changed = np.divmod(np.arange(2 * len(prices)), 2)
        moves = np.where(
            changed,
            change * (1 - identity[:, price_index]) / (len(prices) - 1),
            (1 - change) * identity[:, price_index],
        )
        return cls(
            moves[price_index],
            price=prices[price_index],
            features=(price_index + 1) * changed,
            names=["announcement"],
            start=changed / len(prices) if at_start else None,
        )

    @classmethod
    def forecast(cls, prices: ArrayLike, steps: int) -> Self:
        """A price that is drawn afresh at each step, all as likely, and is told ``steps`` steps ahead.

        The feature is the index of the price that will hold ``steps`` steps later. A state holds the indices from now
        until then, with the latest running fastest. So there are len(prices)^(steps+1) states, and the limit is 500.
        """
        prices = _prices(prices)
        steps = validation.whole_number("steps", validation.number("steps", steps, 0), 0)
        count = len(prices)
        if count < 2:
            raise ValueError("a forecast price must be able to change; give two or more prices")
        # The first test spares the second a vast power.
        if steps > limits.MAX_CHANNEL_STATES or count ** (steps + 1) > limits.MAX_CHANNEL_STATES:
            raise ValueError(
                f"a forecast of {count} prices makes a channel of {count}^(steps + 1) states, and the limit is "
                f"{limits.MAX_CHANNEL_STATES:,}; use fewer prices, or fewer steps than {steps:.6g}"
            )
        states = np.arange(count ** (steps + 1))
        current, coming = np.divmod(states, count**steps)
        known, newest = np.divmod(states, count)
        return cls((coming[:, None] == known) / count, price=prices[current], features=newest, names=["forecast"])

    @classmethod
    def clock(cls, prices: ArrayLike) -> Self:
        """A cycle through the prices, a step each. The feature is 1 at the first, and otherwise 0."""
        prices = _prices(prices)
        identity = np.eye(len(prices))
        return cls(np.roll(identity, 1, axis=1), price=prices, features=identity[0], names=["beacon"])

    @classmethod
    def fit(
        cls, delivered: ArrayLike | None = None, *, loss: float | None = None, burst: float | None = None
    ) -> "Channel":
        """A hidden ``bursty`` channel, from a trace or from a data sheet.

        A warning is logged if independent loss fits the trace as well, or if the trace is too short.

        Args:
            delivered: for each step 1, 0, or NaN where nothing was sent. It is fitted by maximum likelihood.
            loss, burst: in place of a trace, the share of packets lost and the mean run of losses, with a packet at
                every step. Then the good state loses none, and the bad one all.
        """
        if (delivered is None) == (loss is None and burst is None):
            raise ValueError("fit takes either a trace, or both loss and burst")
        chances = (
            bursts.of_data_sheet(loss, burst) if delivered is None else bursts.fit(bursts.outcomes(delivered)).chances
        )
        return cls.bursty(*chances).showing()

    @property
    def hidden(self) -> bool:
        """Whether any two states have equal features, so that the agent cannot tell them apart."""
        return bool(observation_classes(self).max() + 1 < len(self.idle))

    def showing(self, *columns: int | str) -> "Channel":
        """The same chain with only these features, by name or by number from 0. With none, it hides all."""
        kept = [self._column(each) for each in columns]
        shown: Keywords = {"features": self.features[:, kept], "names": [self.names[each] for each in kept]}
        return Channel(**vars(self) | shown)

    def noisy(self, confusion: MatrixLike) -> "Channel":
        """The same chain, seen only through a reading that is drawn afresh at each step.

        Row h of ``confusion``, H×R, has the chance of each reading in the state h. The states are (h, reading), with
        the reading running fastest, and the one feature is the reading's index.
        """
        rows = check.matrix("confusion", confusion)
        if len(rows) != len(self.idle):
            raise ValueError(
                f"confusion is {len(rows)}×{rows.shape[1]}, but the channel has {len(self.idle)} state(s); give a row "
                "for each state, and a column for each reading"
            )
        check.size("confusion", rows.size)
        state, reading = np.divmod(np.arange(rows.size), rows.shape[1])
        drawn = check.distributions("confusion", rows, "reading").ravel()
        idle, sending = (each[np.ix_(state, state)] * drawn for each in (self.idle, self.sending))
        return Channel(
            idle,
            sending,
            delivery=self.delivery[state],
            price=self.price[state],
            features=reading[:, None],
            blocked=self.blocked[state],
            names=["reading"],
            start=None if self.start is None else self.start[state] * drawn,
        )

    def __mul__(self, other: "Channel") -> "Channel":
        if not isinstance(other, Channel):
            return NotImplemented
        check.size("the product", len(self.idle) * len(other.idle))
        mine, theirs = np.divmod(np.arange(len(self.idle) * len(other.idle)), len(other.idle))
        arrays = {name: np.kron(getattr(self, name), getattr(other, name)) for name in FIELDS[:4]}
        has_start = self.start is not None or other.start is not None
        return Channel(
            **arrays,
            features=np.hstack([self.features[mine], other.features[theirs]]),
            blocked=self.blocked[mine] | other.blocked[theirs],
            names=_chosen_names(self.names) + _chosen_names(other.names),
            start=np.kron(first_distribution(self), first_distribution(other)) if has_start else None,
        )

    def to_dict(self) -> Keywords:
        """The fields as nested lists, which ``channel=`` reads back and ``json.dump`` makes a file of.

        ``blocked``, ``start`` and ``names`` are left out where they have their defaults.
        """
        data = {name: getattr(self, name).tolist() for name in FIELDS[:5]}
        if (self.blocked != (self.delivery == 0)).any():
            data["blocked"] = self.blocked.tolist()
        if self.start is not None:
            data["start"] = self.start.tolist()
        return data | ({"names": list(self.names)} if any(_chosen_names(self.names)) else {})

    def __eq__(self, other: object) -> bool:
        compared = (name for name in FIELDS if name != "names")
        return isinstance(other, Channel) and all(np.array_equal(getattr(self, n), getattr(other, n)) for n in compared)

    def __hash__(self) -> int:
        return hash((self.idle.diagonal().tobytes(), self.delivery.tobytes(), self.price.tobytes()))

    def __setstate__(self, state: Keywords) -> None:
        """A pickle, such as the one in a saved model, may lack the later fields."""
        vars(self).update(vars(Channel(**state)))

    def __repr__(self) -> str:
        return f"<Channel of {len(self.idle)} state(s) with {self.features.shape[1]} feature(s)>"

    def _column(self, given: int | str) -> int:
        if isinstance(given, str) and given in self.names:
            return self.names.index(given)
        if isinstance(given, int | np.integer) and not isinstance(given, bool) and 0 <= given < len(self.names):
            return int(given)
        known = ", ".join(f"{number} or {name!r}" for number, name in enumerate(self.names)) or "none"
        raise ValueError(f"showing takes the channel's features, which are {known}, got {reprlib.repr(given)}")


FIELDS = tuple(item.name for item in fields(Channel))


def first_distribution(channel: Channel) -> Floats:
    """The (H,) distribution of an episode's first state: ``start``, or else the stationary distribution of ``idle``."""
    if channel.start is not None:
        return channel.start
    if not len(recurrent := markov.recurrent_class(channel.idle)):
        raise ValueError(
            "the channel's start is not unique: idle has several closed sets of states, and so several stationary "
            "distributions; give it a small chance of moving between them, or give start"
        )
    return markov.stationary(channel.idle, recurrent)


def observation_classes(channel: Channel) -> Ints:
    """The observation class of each state, as (H,) numbers from 0 in order of appearance.

    An observation class is a set of channel states with equal features.
    """
    return numbered_rows(channel.features)


def numbered_rows(rows: Floats) -> Ints:
    """A number for each row, from 0 in order of appearance. Equal rows share a number."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])


def described(channel: Channel) -> dict[str, Floats]:
    """The columns that identify a state, each (H,), by name: the features and, if hidden, the state's index."""
    columns = dict(zip(channel.names, channel.features.T, strict=True))
    if channel.hidden:
        name = "true state'" if "true state" in channel.names else "true state"
        columns[name] = np.arange(float(len(channel.idle)))
    return columns


def _chosen_names(names: tuple[str, ...]) -> list[str]:
    """The features' names, with an empty text in place of each default name."""
    return ["" if name == f"feature {number}" else name for number, name in enumerate(names, 1)]


def _prices(given: ArrayLike) -> Floats:
    return check.prices("prices", check.flat("prices", given))


def _two_states(forth: float, back: float) -> Floats:
    return np.array([[1 - forth, forth], [back, 1 - back]])
