"""Fill in the C template."""

import contextlib
import re
import string
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from typing import NamedTuple

import numpy as np

from etc_gym._base import Array
from etc_gym._deploy.firmware.designs import Design
from etc_gym._deploy.scheme import first_estimate
from etc_gym._model import Problem, observation_classes
from etc_gym._plants import has_inputs, input_matrix, steady_filter

MARK = "Written by etc-gym export"
_LONGEST_TEXT = 2_000
_FLOAT_RANGE = 1e30


class Sizes(NamedTuple):
    """In bytes, with each member aligned to its own size."""

    flash: int
    """The constants. The code comes on top."""
    sensor_ram: int
    receiver_ram: int
    stack: int
    """The arrays that a step keeps there."""


@dataclass(frozen=True, eq=False)
class Header:
    """``real`` is "float" or "double", and ``prefix`` begins every name."""

    problem: Problem
    design: Design
    real: str
    prefix: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,15}", self.prefix):
            raise ValueError(f"--prefix must be a C name of up to 16 letters, digits and _, got {self.prefix!r}")
        sizes = [np.abs(each).max() for each in self._arrays.values() if each.dtype.kind == "f" and each.any()]
        if self.real == "float" and not 1 / _FLOAT_RANGE < min(sizes) <= max(sizes) < _FLOAT_RANGE:
            raise ValueError("this plant's numbers do not fit a float; rescale its units, or use --precision double")

    @property
    def sizes(self) -> Sizes:
        size, states = 4 if self.real == "float" else 8, len(self.problem.plant.A)
        flash = sum(each.size * (size if each.dtype.kind == "f" else each.itemsize) for each in self._arrays.values())
        return Sizes(flash, size * (states + 1) + 16, size * states, size * (states + len(self.problem.plant.C)))

    @property
    def largest_output(self) -> float:
        """Up to this size, an output's rounding stays below a hundredth of its innovation and a tenth of its update.

        With a small gain the second is the tighter: an update that is rounded away leaves the estimate standing.
        """
        steady = steady_filter(self.problem.plant)
        updates = np.linalg.norm(self.problem.plant.C @ steady.factor, axis=1)
        rounding = min(0.01 / np.abs(steady.whitener).max(), 0.1 * updates[updates > 1e-12 * updates.max()].min())
        return float(rounding / np.finfo(self.real.replace("float", "single")).eps)

    @property
    def warnings(self) -> list[str]:
        plant, found = self.problem.plant, []
        if (first := np.abs(plant.C @ first_estimate(plant)).max()) > self.largest_output:
            remedy = "Move the state's origin" + (", or use --precision double." if self.real == "float" else ".")
            found.append(
                f"An output starts at {first:.6g}, and above {self.largest_output:.2g} rounding in {self.real} "
                f"disturbs the filter, so the header will miss the stated cost. {remedy}"
            )
        try:
            input_matrix(plant)
        except ValueError as error:
            if has_inputs(plant):
                found.append(f"The header ignores u: {error}.")
        return found

    def text(self, about: Mapping[str, str]) -> str:
        problem, design, arrays, upper = self.problem, self.design, self._arrays, self.prefix.upper()
        names = () if problem.channel is None else problem.channel.names
        numbers = {
            "STATES": len(problem.plant.A),
            "OUTPUTS": len(problem.plant.C),
            "INPUTS": arrays["B"].shape[1] if "B" in arrays else 0,
            "FEATURES": len(names),
            **{f"FEATURE_{name}": index for index, name in enumerate(_identifiers(names))},
            "MAX_AGE": problem.max_age,
            "DOF": len(arrays["whitener"]),
            "LEVELS": 0 if design.is_schedule else problem.n_thresholds,
            "AGES": len(design.caps),
            "POINTS": design.caps.shape[1],
            "LOOKS": len(arrays.get("looks", ())),
            "EXCEPTIONS": len(design.exceptions),
            "HIDDEN": int(design.successors is not None),
        }
        shown = {f"Feature {index}": name for index, name in enumerate(names)}
        template = string.Template(resources.files(__package__).joinpath("template.h").read_text("utf-8"))
        return template.substitute(
            p=self.prefix,
            P=upper,
            real=self.real,
            about="\n".join(_comment(f"{key}: {value}") for key, value in {**about, **shown}.items()),
            largest=f"{self.largest_output:.2g}",
            sizes="\n".join(f"#define {upper}_{name} {value}" for name, value in numbers.items()),
            tables="\n".join(self._declared(name, each) for name, each in arrays.items()),
        )

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        problem, design, plant, steady = (
            self.problem,
            self.design,
            self.problem.plant,
            steady_filter(self.problem.plant),
        )
        arrays: dict[str, Array] = {"A": plant.A, "C": plant.C, "gain": steady.gain, "whitener": steady.whitener}
        arrays["x0"] = first_estimate(plant)
        with contextlib.suppress(ValueError):  # ``warnings`` tells of it
            arrays["B"] = input_matrix(plant)
        if design.is_schedule:
            return arrays | {"thresholds": design.caps}
        assert problem.channel is not None
        arrays |= {"spacing": np.array([problem.spacing]), "caps": _smallest(design.caps)}
        if problem.channel.features.size:
            arrays["looks"] = problem.channel.features[
                np.unique(observation_classes(problem.channel), return_index=True)[1]
            ]
        if len(design.exceptions):
            ages, points, ceilings, levels = design.exceptions.T
            keys = (ages * design.caps.shape[1] + points) * problem.n_thresholds + ceilings
            arrays |= {"exception_keys": _smallest(keys), "exception_levels": _smallest(levels)}
        return arrays | ({} if design.successors is None else {"successors": _smallest(design.successors)})

    def _declared(self, name: str, array: Array) -> str:
        kind, cells = f"{array.dtype}_t", list(map(str, array.ravel().tolist()))
        if array.dtype.kind == "f":
            values = (
                array.ravel()
                if self.real == "double"
                else np.where(np.abs(array) < 1e-37, 0, array).astype(np.float32).ravel()
            )
            kind, cells = f"{self.prefix}_real", [f"{each}{'f' * (self.real == 'float')}" for each in map(str, values)]
        body = textwrap.fill(
            ", ".join(cells), 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
        )
        size = " * ".join(f"{each}L" for each in array.shape)
        return f"static const {kind} {self.prefix}_{name}[{size}] = {{\n{body}\n}};"


def _smallest(whole: Array) -> Array:
    return whole.astype(np.min_scalar_type(whole.max()))


def _identifiers(names: tuple[str, ...]) -> list[str]:
    """A name that C cannot spell, or that would be another's, goes by its index."""
    spelt = [re.sub(r"[^A-Z0-9]+", "_", name.upper()).strip("_") for name in names]
    return [each if each[:1].isalpha() and spelt.count(each) == 1 else str(index) for index, each in enumerate(spelt)]


def _comment(text: str) -> str:
    """Nothing in it can end the comment, open another, form a trigraph or join two lines."""
    plain = "".join(char if char.isprintable() else " " for char in text[:_LONGEST_TEXT]).replace("\\", "\N{SET MINUS}")
    plain = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)
    return textwrap.fill(plain, 116, initial_indent=" * ", subsequent_indent=" *   ")
