"""A channel from plain data or a file."""

import inspect
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from etc_gym._base import Keywords, entries, validation
from etc_gym._model.channel import FIELDS, Channel

ChannelLike = Channel | Mapping[str, object] | Sequence["ChannelLike"] | str | os.PathLike[str]

_FORMAT_VERSION = 3
_LATER_KEYS = ("blocked", "start", "period", "noisy", "names")
"""The keys that came after version 1. An older workspace may use these names for something else."""
_OF_VERSION_3 = {"start": "the first state's distribution", "period": "the seconds that one move takes"}
_LOOKALIKES = (
    (
        "delivery",
        "p?(loss|lost|drop|fail|err|success|arriv|deliver)[a-z]*|packet(loss|error)[a-z]*|per|plr|pdr|prr|rho",
    ),
    ("price", "(tx|send)?(cost|energy|fee|power)s?"),
    ("sending", "[pt]?(send|tx|transmit|active|busy|due)"),
    ("features", "obs(ervations?)?|showing"),
    ("noisy", "confusion"),
)
_SHARED_NAMES = (*_LATER_KEYS, "format_version")
_LAYOUT = entries.Layout("channel", (*FIELDS, "noisy", "format_version"), ("idle",), _SHARED_NAMES, _LOOKALIKES)
_IGNORED = ("name", "title", "notes", "description", "comment")
_KINDS: dict[str, Callable[..., Channel]] = {
    "lossy": Channel.lossy,
    "bursty": Channel.bursty,
    "fading": Channel.fading,
    "battery": Channel.battery,
    "announced": Channel.announced,
    "forecast": Channel.forecast,
    "clock": Channel.clock,
}
_MODIFIERS = ("start", "period", "noisy", "showing", "names")
_MOST_NESTING = 8


def load_channel(source: ChannelLike) -> Channel:
    """From the fields, a ``kind`` with its constructor's arguments, a list for a product, or a file of those.

    Beside any of them, ``noisy`` and ``showing`` hold the arguments of those methods. ``start``, ``period`` and
    ``names`` may stand there too.
    """
    if not isinstance(source, str | os.PathLike):
        return _from_data(source)
    path = Path(source).expanduser()
    try:
        data = entries.read(path, _LAYOUT)
        return _from_workspace(data) if isinstance(data, entries.Workspace) else _from_data(data)
    except ValueError as error:
        raise ValueError(f"channel file {path}: {error}") from None


def _from_workspace(found: entries.Workspace) -> Channel:
    """A channel from a saved workspace. One of ``_LATER_KEYS`` that does not fit is skipped, with a warning."""
    for key, meaning in _OF_VERSION_3.items():
        if key in found and not _states_version_3(found):
            del found[key]  # before version 3 it was never read, and an old file keeps its meaning
            logging.getLogger("etc_gym").warning(
                "The channel file's %s is ignored. If it is %s, save format_version = 3 too.", key, meaning
            )
    kept = {key: value for key, value in found.items() if key not in _SHARED_NAMES}
    channel = _from_data(kept)
    for key in (each for each in _LATER_KEYS if each in found):
        try:
            channel = _from_data(kept | {key: found[key]})
            kept[key] = found[key]
        except ValueError as error:
            logging.getLogger("etc_gym").warning(
                "The channel file's %s is ignored, as it does not fit: %s.", key, error
            )
    return channel


def _states_version_3(found: entries.Workspace) -> bool:
    return bool(np.ravel(np.asarray(found.get("format_version"))).tolist() == [3])


def _from_data(data: object, depth: int = 0) -> Channel:
    if isinstance(data, Channel):
        return data
    if depth < _MOST_NESTING and isinstance(data, list | tuple) and data:
        product = _from_data(data[0], depth + 1)
        for factor in data[1:]:
            product *= _from_data(factor, depth + 1)
        return product
    if depth >= _MOST_NESTING or not isinstance(data, Mapping):
        raise ValueError(
            'a channel must be a Channel, a dict such as {"kind": "lossy", "loss": 0.2} or {"idle": …}, a flat list of '
            f"one or more of those, or a file, got a {type(data).__name__}"
        )
    lowered = {str(key).strip().lower(): value for key, value in data.items()}
    entries.check_version(lowered.get("format_version", _FORMAT_VERSION), _FORMAT_VERSION)
    if "channel" in lowered:  # TOML has no list at its top level, so a product is a run of [[channel]] tables
        found = entries.by_standard_key(data, ["channel", *_MODIFIERS], ("format_version", *_IGNORED))
        return _modified(_from_data(found.get("channel"), depth + 1), found)
    make: Callable[..., Channel] = Channel
    kind = str(lowered.get("kind", "")).strip().lower()
    if "kind" in lowered:
        if kind not in _KINDS:
            raise validation.unknown("kind of channel", lowered["kind"], _KINDS)
        make = _KINDS[kind]
    elif "idle" not in lowered:
        raise ValueError(f"the channel has neither idle nor kind; give its matrices, or a kind: {', '.join(_KINDS)}")
    parameters = inspect.signature(make).parameters
    found = entries.by_standard_key(
        data, dict.fromkeys([*parameters, *_MODIFIERS]), ("kind", "format_version", *_IGNORED)
    )
    if missing := [name for name, each in parameters.items() if each.default is each.empty and name not in found]:
        raise ValueError(f"{', '.join(missing)} missing; {kind or 'a channel'} takes {', '.join(parameters)}")
    modifiers = {key: found.pop(key) for key in list(found) if key not in parameters}
    return _modified(make(**found), modifiers)


def _modified(channel: Channel, given: Keywords) -> Channel:
    """Apply ``start`` and ``period``, and then what changes the agent's view: ``noisy``, ``names`` and ``showing``."""
    if "start" in given:
        if channel.start is not None:
            raise ValueError("start is given for a channel that has one already, from at_start or a factor; keep one")
        channel = Channel(**vars(channel) | {"start": given["start"]})
    if "period" in given:
        if channel.period is not None:
            raise ValueError("period is given both for the whole channel and for a factor; give it for each factor")
        channel = channel.at_period(given["period"])
    if "noisy" in given:
        channel = channel.noisy(given["noisy"])
    if "names" in given:
        channel = Channel(**vars(channel) | {"names": given["names"]})
    if "showing" in given:
        channel = channel.showing(*np.asarray(given["showing"], object).flat)
    return channel
