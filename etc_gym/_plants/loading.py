"""A plant from a name, a file or a mapping."""

import contextlib
import logging
import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib import resources
from pathlib import Path
from typing import cast

import numpy as np

from etc_gym._base import Floats, Keywords, entries, validation
from etc_gym._plants.plant import Plant, process_noise, without_inputs

PlantLike = Plant | str | os.PathLike[str] | Mapping[str, object]

_FORMAT_VERSION = 1
_OPTIONAL = ("G", "B", "D", "time", "dt", "Ts")
_LAYOUT = entries.Layout("plant", ("A", "C", "Q", "R", "x0", "P0", *_OPTIONAL), tuple("ACQR"), _OPTIONAL)
_UNMODELLED = ("N", "Nn", "H", "E", "InputDelay", "OutputDelay", "IODelay")
_OF_A_FILE = replace(
    _LAYOUT,
    keys=_LAYOUT.keys + _UNMODELLED,
    common=_OPTIONAL + _UNMODELLED,
    lookalikes=(("x0", "x(hat)?(0|init(ial)?)"), ("P0", "(p|sigma)(0|init(ial)?)"), ("G", "b[wn]|gw")),
)
_IGNORED = ("name", "title", "notes", "description", "comment")
_warn = logging.getLogger("etc_gym").warning


def read_plant(source: PlantLike) -> Plant:
    """A plant from any ``PlantLike``. ``load_plant`` adds a check for a task's name, which this layer cannot know."""
    if isinstance(source, Plant):
        return source
    if isinstance(source, Mapping):
        return _from_entries(source)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"plant must be a Plant, a name, a path or a dict of matrices, got a {type(source).__name__}; "
            "for a state-space object use Plant.from_state_space(system, Q, R)"
        )
    path = Path(source).expanduser()
    if isinstance(source, str) and source.lower() in _built_in_entries():
        return _built_in(source.lower())
    if not path.suffix and not path.exists():
        error = validation.unknown("plant", str(source), _built_in_entries())
        raise ValueError(f"{error}, or give a .toml, .json, .npz or .mat file")
    try:
        return _from_entries(_file_entries(path))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def plant_notes(source: str) -> dict[str, str]:
    """The name and the notes that a plant's file holds beside its matrices."""
    layout = entries.Layout("plant", ("A", *_IGNORED), ("A",), _IGNORED)
    given = _built_in_entries().get(source.lower()) or cast(
        Keywords, entries.read_quietly(Path(source).expanduser(), layout)
    )
    texts = {str(key).strip().lower(): value for key, value in given.items()}
    texts = {
        key: value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        for key, value in texts.items()
    }
    return {key: texts[key] for key in _IGNORED if isinstance(texts.get(key), str) and texts[key] != entries.UNREADABLE}


@cache
def _built_in_entries() -> Keywords:
    return tomllib.loads(resources.files("etc_gym._plants").joinpath("plants.toml").read_text("utf-8"))


@cache
def _built_in(name: str) -> Plant:
    return _from_entries(_built_in_entries()[name])


def _from_entries(given: Mapping[str, object]) -> Plant:
    found = entries.by_standard_key(given, (*_LAYOUT.keys, "format_version"), _IGNORED)
    entries.check_version(found.pop("format_version", _FORMAT_VERSION), _FORMAT_VERSION)
    if missing := [key for key in "ACQR" if key not in found]:
        raise ValueError(f"{', '.join(missing)} missing; a plant needs A, C, Q and R")
    time = found.pop("time", None)
    dt = found.pop("dt", None)
    if time is None and dt is not None:
        raise ValueError(
            'dt without time is ambiguous; add time = "continuous" to have A and Q discretised, '
            'or time = "discrete" if they already are'
        )
    period = _period(found.pop("Ts", None))
    if time is None and period == 0:
        _warn(
            "Ts = 0 marks a continuous model in MATLAB, but with no dt to sample it at, A and Q are taken as discrete. "
            'To have them discretised, add time = "continuous" and dt.'
        )
    kind = "discrete" if time is None else str(time).strip().lower()
    if kind not in ("continuous", "discrete"):
        raise validation.unknown("time", time, ("continuous", "discrete"))
    if kind == "continuous" and dt is None:
        raise ValueError('time = "continuous" needs dt; add dt, the time between two samples')
    fault = _input_fault(found)
    if fault:
        found = {key: value for key, value in found.items() if key not in ("B", "D")}
    plant = (
        Plant.from_continuous(**found, dt=dt)
        if kind == "continuous"
        else Plant(**found, Ts=_period(dt) or period or None)
    )
    return without_inputs(plant, fault) if fault else plant


def _period(value: object) -> float | None:
    """The sample time, or ``None`` if the value is not one. MATLAB writes −1 for a period that is not known."""
    try:
        return validation.number("Ts", value, 0)
    except ValueError:
        return None


def _input_fault(found: Keywords) -> str | None:
    """What is wrong with the given B or D, or ``None`` if both fit.

    Most uses need no inputs, so such a fault must not keep the file from opening.
    """
    states = len(validation.state_matrix(found["A"]))
    try:
        if "B" in found:
            validation.input_matrix("B", found["B"], states, "input")
        validation.matrix("D", found.get("D", 0))
    except ValueError as error:
        return str(error)
    return None


def _file_entries(path: Path) -> Keywords:
    read = entries.read(path, _OF_A_FILE)
    if not isinstance(read, dict):
        raise ValueError("the file must hold one JSON object with the keys A, C, Q and R")
    found: Keywords = dict(read)
    if isinstance(read, entries.Workspace):  # where these names may be just other variables
        time = np.asarray(found.pop("time", 0))
        if time.dtype.kind in "US" and time.size == 1:
            found["time"] = time.astype(str).item()
        elif found.pop("dt", None) is not None:
            _warn(
                "The plant file has dt but no time, so A and Q are taken as discrete. "
                "To have them discretised, save time = 'continuous' with them."
            )
        if found.keys() >= {"G", "A", "Q"}:
            states = len(validation.state_matrix(found["A"]))
            try:
                process_noise(found["Q"], found["G"], states)
            except ValueError as error:
                del found["G"]
                _warn("The plant file's G is ignored, since it does not fit: with it, %s.", str(error).split(";")[0])
        for key in (each for each in _UNMODELLED if each in found):
            value = found.pop(key)
            with contextlib.suppress(ValueError, KeyError):  # then it is some other variable
                if key in read.variables and (meaning := _unmodelled(key, validation.matrix(key, value), found)):
                    _warn("The plant file's %s is not used. If it is %s, the results do not hold.", key, meaning)
    return found


def _unmodelled(key: str, value: Floats, found: Keywords) -> str | None:
    """What this variable would mean to MATLAB, if it could be that and would change the plant."""
    states = len(validation.state_matrix(found["A"]))
    C = validation.output_matrix(found["C"], states)
    sources = validation.input_matrix("G", found["G"], states, "noise").shape[1] if "G" in found else states
    if not value.any():
        return None
    if key.endswith("Delay"):
        return "a delay"
    if key == "E":
        is_descriptor = value.shape == (states, states) and not np.array_equal(value, np.eye(states))
        return "the matrix of a descriptor model, E·x⁺ = A·x" if is_descriptor else None
    if key == "H":
        is_gain = value.shape == (len(C), sources) and not np.array_equal(value, C)
        return "the gain from the process noise to the outputs" if is_gain else None
    Q = validation.covariance("Q", found["Q"], sources, "noise")
    R = validation.covariance("R", found["R"], len(C), "")
    cross = value.reshape(sources, len(C)) if 1 in value.shape else value
    validation.covariance(key, np.block([[Q, cross], [cross.T, R]]), sources + len(C), "noise")
    return "the covariance between the process and the measurement noise, which are taken as independent"
