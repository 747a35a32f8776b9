"""The flags that choose a problem."""

from dataclasses import dataclass, fields, replace
from typing import Annotated

import tyro

from etc_gym._interface import OWN_PROBLEM, Task, build_task
from etc_gym._model import Problem


@dataclass(frozen=True, kw_only=True)
class ProblemOptions:
    env: Annotated[str | None, tyro.conf.arg(metavar="NAME")] = None
    """A task's name or id, whose settings the flags below override. By default DoubleIntegrator."""
    plant: Annotated[str | None, tyro.conf.arg(metavar="FILE")] = None
    """A .toml, .json, .npz or .mat file, or a built-in plant's name."""
    kappa: float | None = None
    """The price of one transmission. 20 unless the task says otherwise."""
    discount: float | None = None
    """From 0 to 1, where 1 means average cost. 0.999 unless the task says otherwise."""
    max_age: int | None = None
    """The longest silence. 6 unless the task says otherwise."""
    spacing: float | None = None
    """The distance between the lattice's thresholds. 0.1 unless the task says otherwise."""
    max_threshold: float | None = None
    """The highest threshold. 10 unless the task says otherwise."""
    continuous: bool = False
    """Allow any threshold up to the highest, not only the lattice's."""
    channel: Annotated[str | None, tyro.conf.arg(metavar="FILE")] = None
    """A .toml, .json, .npz or .mat file that describes the link. By default the task's, or a perfect one."""
    loss: float | None = None
    """The chance that a packet is lost, independently, on top of what the channel loses."""
    weight: Annotated[str | None, tyro.conf.arg(metavar="MATRIX")] = None
    """Weigh the error by this matrix, such as "[2 1; 1 3]", or by its diagonal, such as "[1 0]"."""
    auto_lattice: bool = False
    """Choose max-age, spacing and max-threshold so that together they cost under 0.1%."""
    json: bool = False
    """Print one JSON object in place of the tables."""

    def task(self) -> Task:
        """The task that ``--env`` names, as the other flags change it."""
        name = self.env if self.env is not None else ("DoubleIntegrator" if self.plant is None else OWN_PROBLEM)
        given = {field.name: getattr(self, field.name) for field in fields(Problem)}
        changes = {key: value for key, value in given.items() if value is not None}
        return build_task(name, changes, self.loss, self.auto_lattice)

    def problem(self) -> Problem:
        return self.task().problem

    def given_problem(self) -> Problem:
        """The problem before ``--auto-lattice`` changes it."""
        return replace(self, auto_lattice=False).problem()
