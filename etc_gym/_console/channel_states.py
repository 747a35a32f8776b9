"""Lay a channel's states out in a line, for tables and pictures."""

import itertools
from dataclasses import dataclass

import numpy as np

from etc_gym._base import Floats, Ints
from etc_gym._model import Channel


@dataclass(frozen=True, eq=False)
class Lineup:
    """The feature with the most values runs fastest. States that share all the others form a group."""

    order: Ints
    values: Floats
    """Of that feature, in this order."""
    name: str
    groups: list[tuple[slice, str]]


def lineup(channel: Channel) -> Lineup:
    features, count = channel.features, len(channel.features)
    if not features.shape[1]:
        return Lineup(np.arange(1), np.zeros(1), "the channel's one state", [(slice(0, 1), "")])
    main = int(np.argmax([len(set(column)) for column in features.T]))
    others = np.delete(features, main, axis=1)
    order = np.lexsort([features[:, main], *others.T[::-1]])
    edges = [0, *(np.flatnonzero(np.diff(others[order], axis=0).any(axis=1)) + 1).tolist(), count]
    groups = []
    for start, end in itertools.pairwise(edges):
        cells = [f"{value:g}" for value in features[order[start]]]
        cells[main] = "·"
        groups.append((slice(start, end), f"({', '.join(cells)})" * (len(cells) > 1)))
    name = "the channel's feature" if features.shape[1] == 1 else f"the channel's feature {main + 1}"
    return Lineup(order, features[order, main], name, groups)


def label(channel: Channel, state: int) -> str:
    return ", ".join(f"{value:g}" for value in channel.features[state]) or "none"
