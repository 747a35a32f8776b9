"""What each of the two triggers adds to the header: its C code, its members, its tables and its constants."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etc_gym._base import Array, Ints
from etc_gym._deploy.firmware.designs import Design
from etc_gym._deploy.trigger import ErrorTrigger, state_levels
from etc_gym._model import Problem, observation_classes


class Member(NamedTuple):
    """A member of the sensor's struct."""

    name: str
    comment: str
    is_real: bool
    """Whether it has the header's floating type. Otherwise it is a ``uint32_t``."""
    is_by_state: bool = False
    """Whether it is an array, with an entry for each of the plant's states."""


@dataclass(frozen=True, eq=False)
class TriggerCode:
    source: str
    """The file that defines ``trigger_init``, ``trigger_clear`` and ``trigger_step``."""
    members: tuple[Member, ...]
    """The reals come first, so that the struct needs no padding between them."""
    tables: dict[str, Array]
    constants: dict[str, int]
    mean_squared_error: float
    rate: float


def paper_code(problem: Problem, design: Design) -> TriggerCode:
    """The paper's trigger, under a schedule, a table or a controller."""
    tables = _policy_tables(problem, design)
    constants = {
        "MAX_AGE": problem.max_age,
        "LEVELS": 0 if design.is_schedule else problem.n_thresholds,
        "AGES": len(design.caps),
        "POINTS": design.caps.shape[1],
        "LOOKS": len(tables.get("looks", ())),
        "EXCEPTIONS": len(design.exceptions),
        "HIDDEN": int(design.successors is not None),
    }
    members = (
        Member("statistic", "The sum of the squared whitened innovations since the last delivery.", is_real=True),
        Member("level", "The index of the last threshold.", is_real=False),
        Member("point", "The link's state, or the controller's belief about it.", is_real=False),
    )
    figures = design.figures
    return TriggerCode("paper_trigger.h", members, tables, constants, figures.mean_squared_error, figures.rate)


def error_code(problem: Problem, rule: ErrorTrigger) -> TriggerCode:
    """The error trigger, with one level or with one for each set of features."""
    levels = state_levels(problem, rule)
    tables: dict[str, Array] = {"levels": levels[:1]}
    if (levels != levels[0]).any():
        assert problem.channel is not None
        states = _one_state_for_each_look(problem)
        tables = {"levels": levels[states], "looks": problem.channel.features[states]}
    if problem.weight is not None:
        tables["weight"] = problem.weight
    constants = {
        "HEARTBEAT": int(rule.max_age is not None),
        **({} if rule.max_age is None else {"MAX_AGE": rule.max_age}),
        "WEIGHTED": int(problem.weight is not None),
        "LOOKS": len(tables.get("looks", ())),
    }
    members = (Member("error", "This estimate less the receiver's.", is_real=True, is_by_state=True),)
    return TriggerCode("error_trigger.h", members, tables, constants, rule.mean_squared_error, rule.rate)


def _policy_tables(problem: Problem, design: Design) -> dict[str, Array]:
    if design.is_schedule:
        return {"thresholds": design.caps}
    assert problem.channel is not None
    tables: dict[str, Array] = {"spacing": np.array([problem.spacing]), "caps": _smallest(design.caps)}
    if problem.channel.features.size:
        tables["looks"] = problem.channel.features[_one_state_for_each_look(problem)]
    if len(design.exceptions):
        ages, points, ceilings, levels = design.exceptions.T
        keys = (ages * design.caps.shape[1] + points) * problem.n_thresholds + ceilings
        tables["exception_keys"] = _smallest(keys)
        tables["exception_levels"] = _smallest(levels)
    if design.successors is not None:
        tables["successors"] = _smallest(design.successors)
    return tables


def _one_state_for_each_look(problem: Problem) -> Ints:
    """The first channel state of each observation class."""
    assert problem.channel is not None
    return np.unique(observation_classes(problem.channel), return_index=True)[1]


def _smallest(whole: Array) -> Array:
    """The same whole numbers, in the narrowest unsigned type that holds them."""
    return whole.astype(np.min_scalar_type(whole.max()))
