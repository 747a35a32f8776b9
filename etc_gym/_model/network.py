"""Many sensors on one medium."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from etc_gym._base import Ints, Keywords, limits, validation
from etc_gym._model import spaces
from etc_gym._model.channel import Channel
from etc_gym._model.problem import DEFAULTS, Problem


@dataclass(frozen=True, init=False)
class Network:
    """Sensors that each have their own plant, link and threshold, and that pay for transmitting at the same time.

    In a step with m transmissions the network pays c·m(m−1), on top of the sensors' own costs. Costs are long-run
    means, per sensor and step. Sensors are numbered kind by kind.

    Args:
        kinds: a ``Problem`` for each kind of sensor, or a dict of its arguments. Each needs ``discount=1``, which a
            dict may leave out, and no hidden channel. All need the same number of thresholds.
        counts: the number of sensors of each kind. By default one.
        contention: c, what a transmission costs for each other transmission in the same step.
        continuous: whether actions are numbers from −1 to 1, which are rounded to the lattice.

    Raises:
        ValueError: naming the kind that does not fit, and the change that would do.
    """

    kinds: tuple[Problem, ...]
    counts: tuple[int, ...]
    contention: float
    continuous: bool

    def __init__(
        self,
        kinds: Sequence[Problem | Mapping[str, object]],
        counts: ArrayLike | None = None,
        contention: float = 0.0,
        continuous: bool = False,
    ) -> None:
        if not isinstance(kinds, list | tuple) or not kinds:
            raise ValueError(f"kinds must be a list of one or more problems, got {reprlib.repr(kinds)}")
        if len(kinds) > limits.MAX_KINDS:
            raise ValueError(
                f"the network has {len(kinds):,} kinds, and the limit is {limits.MAX_KINDS:,}; list sensors that are "
                "alike once, with counts"
            )
        vars(self).update(
            counts=_checked_counts(counts, len(kinds)),
            contention=validation.number("contention", contention, 0, 1e100),
            continuous=validation.flag("continuous", continuous),
            kinds=_checked_kinds(kinds, bool(continuous)),
        )

    @property
    def n_sensors(self) -> int:
        return sum(self.counts)

    @property
    def n_thresholds(self) -> int:
        """N, which all the kinds share."""
        return self.kinds[0].n_thresholds

    def to_dict(self) -> Keywords:
        """Plain data: keywords for ``Network``, which ``network=`` reads too and ``json.dump`` makes a file of."""
        return {
            "kinds": [kind.to_dict() for kind in self.kinds],
            "counts": list(self.counts),
            "contention": self.contention,
            "continuous": self.continuous,
        }

    def __repr__(self) -> str:
        return f"<Network of {self.n_sensors:,} sensor(s) of {len(self.kinds)} kind(s), contention {self.contention:g}>"

    @cached_property
    def _row_problems(self) -> tuple[Problem, ...]:
        width = max(spaces.features(kind).shape[1] for kind in self.kinds)
        return tuple(_with_row(kind, index, width, self.continuous) for index, kind in enumerate(self.kinds))


def row_problems(network: Network) -> tuple[Problem, ...]:
    """For each kind, the problem of one such sensor alone, whose observation is its row in the network.

    A row is (τ⁺, δ, the channel's features padded with zeros to the widest kind's, the index of the kind). Each of
    these problems has a channel, since a perfect link counts as ``Channel.lossy(0)``, and the network's action space.
    """
    return network._row_problems  # noqa: SLF001 - this module's own


def sensor_kinds(network: Network) -> Ints:
    """(n,): the index of each sensor's kind."""
    return np.repeat(np.arange(len(network.kinds)), network.counts)


def agent_names(network: Network) -> list[str]:
    """The sensors' names in PettingZoo and JaxMARL, and in a dict of policies."""
    return [f"sensor_{index}" for index in range(network.n_sensors)]


def _with_row(kind: Problem, index: int, width: int, continuous: bool) -> Problem:
    channel = kind.channel or Channel.lossy(0)
    features = np.zeros((len(channel.idle), width + 1))
    features[:, : channel.features.shape[1]] = channel.features
    features[:, -1] = index
    shown: Keywords = {"features": features, "names": None}
    return replace(kind, channel=Channel(**vars(channel) | shown), continuous=continuous)


def _checked_counts(counts: ArrayLike | None, n_kinds: int) -> tuple[int, ...]:
    given = [1] * n_kinds if counts is None else np.array(counts, object, ndmin=1).tolist()
    if len(given) != n_kinds:
        raise ValueError(f"counts has {len(given)} entries, and there are {n_kinds} kind(s); give one for each")
    checked = tuple(validation.whole_number(f"the count of kind {index}", each, 1) for index, each in enumerate(given))
    if sum(checked) > limits.MAX_SENSORS:
        raise ValueError(f"the network has {sum(checked):,} sensors, and the limit is {limits.MAX_SENSORS:,}")
    return checked


def _checked_kinds(given: Sequence[Problem | Mapping[str, object]], continuous: bool) -> tuple[Problem, ...]:
    kinds: list[Problem] = []
    cells = 0
    for index, each in enumerate(given):
        try:
            kinds.append(_checked_kind(each, kinds[0] if kinds else None, continuous))
        except ValueError as error:
            raise ValueError(f"kind {index} of the network: {error}") from None
        cells += (kinds[-1].max_age + 1) * kinds[-1].n_thresholds * len(spaces.features(kinds[-1]))
        if cells > limits.MAX_NETWORK_CELLS:
            raise ValueError(
                f"the network's kinds have more than {limits.MAX_NETWORK_CELLS:,} states (max_age + 1)·N·H in all, "
                "which is the limit; raise spacing, lower max_age, or use fewer kinds"
            )
    return tuple(kinds)


def _checked_kind(given: object, first: Problem | None, continuous: bool) -> Problem:
    """One kind, given the network's first."""
    if isinstance(given, Mapping):
        for key in given.keys() - DEFAULTS.keys():
            raise validation.unknown("key", key, DEFAULTS)
        settings: Keywords = {"discount": 1, **given}
        given = Problem(**settings)
    if not isinstance(given, Problem):
        advice = f'; for a task, pass make_problem("{given}", discount=1)' if isinstance(given, str) else ""
        raise ValueError(f"a kind is a Problem or a dict of its arguments, got a {type(given).__name__}{advice}")
    if given.discount != 1:
        raise ValueError(
            f"its discount is {given.discount:g}, and a network's costs are long-run means; use discount=1"
        )
    if given.channel is not None and given.channel.hidden:
        raise ValueError("its channel is hidden; give each of the channel's states features of its own")
    if given.continuous and not continuous:
        raise ValueError("it has continuous=True, and all sensors share one action space; pass that to the network")
    if given.max_age > limits.MAX_CHANNEL_AGE:
        raise ValueError(f"its max_age is {given.max_age:,}, and in a network the limit is {limits.MAX_CHANNEL_AGE:,}")
    if first is not None and given.n_thresholds != first.n_thresholds:
        raise ValueError(
            f"it has {given.n_thresholds} thresholds and kind 0 has {first.n_thresholds}, but all need the same "
            f"number; use max_threshold={first.n_thresholds * given.spacing:.12g} or "
            f"spacing={given.max_threshold / first.n_thresholds:.15g}"
        )
    if given.channel is None:  # a network scores it as a channel that loses nothing, whose limits are tighter
        replace(given, channel=Channel.lossy(0))
    return replace(given, continuous=False) if given.continuous else given
