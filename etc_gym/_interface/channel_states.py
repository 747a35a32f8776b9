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
    if channel.hidden or not features.shape[1]:
        return Lineup(np.arange(count), np.arange(float(count)), "the channel's state", [(slice(0, count), "")])
    main = int(np.argmax([len(set(column)) for column in features.T]))
    others = np.delete(features, main, axis=1)
    order = np.lexsort([features[:, main], *others.T[::-1]])
    edges = [0, *(np.flatnonzero(np.diff(others[order], axis=0).any(axis=1)) + 1).tolist(), count]
    groups = []
    for start, end in itertools.pairwise(edges):
        cells = [f"{name} {value:g}" for name, value in zip(channel.names, features[order[start]], strict=True)]
        groups.append((slice(start, end), "\n".join(cells[:main] + cells[main + 1 :])))
    return Lineup(order, features[order, main], channel.names[main], groups)
