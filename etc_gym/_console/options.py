"""The flags that choose a problem."""

from dataclasses import dataclass, fields
from typing import Annotated

import tyro

from etc_gym._base import Keywords
from etc_gym._model import OWN_PROBLEM, Problem, Task, find_task
from etc_gym._oracle import auto_lattice


@dataclass(frozen=True, kw_only=True)
class ProblemOptions:
    env: Annotated[str | None, tyro.conf.arg(metavar="NAME")] = None
    """A task's name or id, whose settings the flags below override. By default DoubleIntegrator."""
    plant: Annotated[str | None, tyro.conf.arg(metavar="FILE")] = None
    """A .toml, .json, .npz or .mat file, or a built-in plant's name."""
    kappa: float | None = None
    """The price of one transmission. 20 unless the task says otherwise."""
    discount: float | None = None
    """From 0 to 1, where 1 means average cost. 0.999 unless given."""
    max_age: int | None = None
    """The longest silence. 6 unless the task says otherwise."""
    spacing: float | None = None
    """The distance between the lattice's thresholds. 0.1 unless the task says otherwise."""
    max_threshold: float | None = None
    """The highest threshold. 10 unless the task says otherwise."""
    continuous: bool = False
    """Allow any threshold up to the highest, not only the lattice's."""
    auto_lattice: bool = False
    """Choose max-age, spacing and max-threshold so that together they cost under 0.1%."""
    json: bool = False
    """Print one JSON object in place of the tables."""

    def task(self) -> tuple[str, Task]:
        if self.env is not None:
            return find_task(self.env)
        return find_task("DoubleIntegrator" if self.plant is None else OWN_PROBLEM)

    def given_problem(self) -> Problem:
        given: Keywords = {each.name: getattr(self, each.name) for each in fields(Problem)}
        given = {name: value for name, value in given.items() if value is not None}
        return Problem(**{**self.task()[1].settings, **given})

    def problem(self) -> Problem:
        return auto_lattice(self.given_problem()) if self.auto_lattice else self.given_problem()
