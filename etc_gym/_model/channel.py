"""The link between sensor and remote estimator, as a Markov chain."""

import contextlib
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Array, Floats, Ints, Keywords, MatrixLike
from etc_gym._model import bursts, channel_kinds, channel_periods, markov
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
        period: the seconds that one move takes. A ``Problem`` converts the chain to its plant's period. By default it
            is ``None``, and the chain moves once in each step of any plant.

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
    period: float | None = None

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
        period: float | None = None,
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
        # The defaults stay out of the instance, so that a pickle of such a channel holds arrays and names alone.
        if (first := check.start(start, len(idle))) is not None:
            vars(self)["start"] = first
        for array in vars(self).values():
            array.flags.writeable = False
        vars(self)["names"] = check.names(names, self.features.shape[1])
        if period is not None:
            vars(self)["period"] = check.period(period)

    @classmethod
    def lossy(cls, loss: float) -> Self:
        """Each packet is lost with the chance ``loss``, independently. There is no feature."""
        return cls(1, delivery=1 - check.chance("loss", loss), blocked=False)

    @classmethod
    def bursty(cls, to_bad: float, to_good: float, loss_good: float, loss_bad: float) -> Self:
        """Gilbert and Elliott's two states, with a chance of loss in each. The feature is 0 if good and 1 if bad."""
        return cls(**channel_kinds.bursty(to_bad, to_good, loss_good, loss_bad))

    @classmethod
    def fading(cls, prices: ArrayLike, move: float) -> Self:
        """A state for each price, which steps to each neighbour with the chance ``move``. The feature is the index."""
        return cls(**channel_kinds.fading(prices, move))

    @classmethod
    def battery(cls, capacity: int, harvest: ArrayLike, switch: ArrayLike | None = None, cost: int = 1) -> Self:
        """A charge from 0 to ``capacity``. The features are the charge and, if there is one, the weather.

        A transmission takes ``cost`` units, and is blocked below that. Then one unit is harvested with the chance
        ``harvest``. With two such chances, a weather picks between them, and changes with ``switch=(p01, p10)``.
        """
        return cls(**channel_kinds.battery(capacity, harvest, switch, cost))

    @classmethod
    def announced(cls, prices: ArrayLike, change: float, at_start: bool = False) -> Self:
        """A price that is told only as it changes. The states are (index of the price, just changed).

        With the chance ``change`` the price jumps to one of the others, all as likely. The feature is its index plus 1
        in that step, and otherwise 0. With ``at_start``, each episode begins with an announcement of any price.
        """
        return cls(**channel_kinds.announced(prices, change, at_start))

    @classmethod
    def forecast(cls, prices: ArrayLike, steps: int) -> Self:
        """A price that is drawn afresh at each step, all as likely, and is told ``steps`` steps ahead.

        The feature is the index of the price that will hold ``steps`` steps later. A state holds the indices from now
        until then, with the latest running fastest. So there are len(prices)^(steps+1) states, and the limit is 500.
        """
        return cls(**channel_kinds.forecast(prices, steps))

    @classmethod
    def clock(cls, prices: ArrayLike) -> Self:
        """A cycle through the prices, a step each. The feature is 1 at the first, and otherwise 0."""
        return cls(**channel_kinds.clock(prices))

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

    def at_period(self, period: float) -> "Channel":
        """The chain for steps of ``period`` seconds. A channel that has no period is only given this one.

        Raises:
            ValueError: if there is no such chain. There always is one at a whole multiple of the channel's period.
        """
        period = check.period(period)
        idle, sending = channel_periods.converted(self.idle, self.sending, self.period or period, period)
        changes: Keywords = {"idle": idle, "sending": sending, "period": period}
        return Channel(**vars(self) | changes)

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
            period=self.period,
        )

    def __mul__(self, other: "Channel") -> "Channel":
        if not isinstance(other, Channel):
            return NotImplemented
        check.size("the product", len(self.idle) * len(other.idle))
        a, b = _at_one_period(self, other)
        of_a, of_b = np.divmod(np.arange(len(a.idle) * len(b.idle)), len(b.idle))
        arrays = {name: np.kron(getattr(a, name), getattr(b, name)) for name in FIELDS[:4]}
        has_start = a.start is not None or b.start is not None
        return Channel(
            **arrays,
            features=np.hstack([a.features[of_a], b.features[of_b]]),
            blocked=a.blocked[of_a] | b.blocked[of_b],
            names=_chosen_names(a.names) + _chosen_names(b.names),
            start=np.kron(first_distribution(a), first_distribution(b)) if has_start else None,
            period=a.period or b.period,
        )

    def to_dict(self) -> Keywords:
        """The fields as nested lists, which ``channel=`` reads back and ``json.dump`` makes a file of.

        ``blocked``, ``start``, ``period`` and ``names`` are left out where they have their defaults.
        """
        data = {name: getattr(self, name).tolist() for name in FIELDS[:5]}
        if (self.blocked != (self.delivery == 0)).any():
            data["blocked"] = self.blocked.tolist()
        if self.start is not None:
            data["start"] = self.start.tolist()
        if self.period is not None:
            data["period"] = self.period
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


def _at_one_period(a: Channel, b: Channel) -> tuple[Channel, Channel]:
    """The factors of a product, at the shorter of their periods if both have a chain there, or else at the longer."""
    if a.period == b.period:
        return a, b
    if a.period is None or b.period is None:
        untimed = a if a.period is None else b
        if not channel_periods.is_memoryless(untimed.idle, untimed.sending):
            raise ValueError(
                f"one factor of the channel has a period of {a.period or b.period:g} s, and another has none; give "
                "that one the seconds that its move takes, as period in a file or with at_period in Python"
            )
        return a, b
    shorter, longer = sorted([a.period, b.period])
    with contextlib.suppress(ValueError):
        return a.at_period(shorter), b.at_period(shorter)
    return a.at_period(longer), b.at_period(longer)
