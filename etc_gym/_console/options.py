"""The flags that choose a problem."""

from dataclasses import dataclass, fields
from typing import Annotated

import tyro

from etc_gym._base import Keywords
from etc_gym._model import Channel, Problem, load_channel
from etc_gym._sizing import auto_lattice
from etc_gym._tasks import OWN_PROBLEM, TaskSpec, find_task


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

    def task(self) -> tuple[str, TaskSpec]:
        if self.env is not None:
            return find_task(self.env)
        return find_task("DoubleIntegrator" if self.plant is None else OWN_PROBLEM)

    def given_problem(self) -> Problem:
        given: Keywords = {each.name: getattr(self, each.name) for each in fields(Problem)}
        given = {name: value for name, value in given.items() if value is not None}
        settings: Keywords = {**self.task()[1].settings, **given}
        if self.loss is not None:
            lossy = Channel.lossy(self.loss)
            settings["channel"] = load_channel(settings["channel"]) * lossy if "channel" in settings else lossy
        return Problem(**settings)

    def problem(self) -> Problem:
        return auto_lattice(self.given_problem()) if self.auto_lattice else self.given_problem()
