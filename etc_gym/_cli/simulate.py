"""``etc-gym simulate``."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import tyro

from etc_gym import theory
from etc_gym._base import Floats, files, validation
from etc_gym._console import ProblemOptions, shell, summaries
from etc_gym._logs import read_measurements
from etc_gym._oracle import advise, solve
from etc_gym._scheme import Trace, misfits, replay, simulate_plant

_MAX_STEPS = 10**7


@dataclass(frozen=True, kw_only=True)
class Simulate(ProblemOptions):
    """Run the sensor and the remote estimator, on a simulated plant or on recorded measurements."""

    measurements: Path | None = None
    """A CSV file with a row for each step. Without it the plant is simulated."""
    columns: Annotated[tuple[str, ...], tyro.conf.arg(metavar="NAME ...")] = ()
    """The columns that hold the outputs, in C's order: names, or numbers from 1. By default all but a time column."""
    decimal: Literal["point", "comma"] | None = None
    """The file's decimal mark, where it cannot be told from the file."""
    thresholds: tuple[float, ...] = ()
    """A schedule by age, in any order, whose last value repeats. By default the optimal one."""
    steps: int = 80
    """How many steps to simulate."""
    seed: int = 0
    """The seed of the simulated noise."""
    out: Path = Path("simulation.csv")
    """The CSV file for the estimates and transmissions."""
    plot: Path | None = None
    """The picture's file. By default a .png beside the CSV file."""

    def execute(self) -> None:
        from etc_gym._cli import trace_picture
        from etc_gym._console import plotting

        table, picture = self._outputs()
        plotting.picture_format(picture)
        problem = self.problem()
        plant = problem.plant
        given = validation.schedule(self.thresholds) if self.thresholds else solve(problem).thresholds
        schedule = validation.by_age(given, problem.max_age)
        predicted = theory.evaluate_schedule(problem, schedule)
        with_deadline = np.append(schedule, 0.0)

        if self.measurements is None:
            steps = validation.whole_number("steps", self.steps, 1, _MAX_STEPS)
            trace = simulate_plant(plant, with_deadline, steps, validation.whole_number("seed", self.seed, 0))
            times, warnings = None, []
        else:
            record = read_measurements(self.measurements, len(plant.C), self.columns, self.decimal)
            trace = replay(plant, with_deadline, record.values)
            flaws = [f"The innovations do not fit the plant: {each}." for each in misfits(plant, trace)]
            times, warnings = record.times, record.warnings + flaws
        _write_table(trace, times, table)
        plotting.save(trace_picture.draw(trace, times), picture)

        for warning in warnings:
            shell.warn(f"Warning: {warning}")
        steps, sent = len(trace.sent), int(trace.sent.sum())
        if self.json:
            observed = {"steps": steps, "transmissions": sent, "observed_rate": sent / steps}
            written = {"csv": str(table), "picture": str(picture)}
            thresholds = [value if np.isfinite(value) else None for value in summaries.as_list(schedule)]
            shell.show_json(vars(predicted) | observed | {"thresholds": thresholds, "warnings": warnings} | written)
            return
        shell.say(summaries.describe(problem))
        rows = [["rate", f"{sent / steps:.4f}", f"{predicted.rate:.4f}"]]
        if trace.error is not None:
            error = np.square(trace.error).sum(axis=1).mean()
            rows.append(["mean squared error", f"{error:.5g}", f"{predicted.mean_squared_error:.5g}"])
        shell.show_table([f"{sent} transmissions in {steps} steps", "observed", "predicted"], rows)
        for line in [] if self.thresholds else summaries.advice_lines(advise(problem)):
            shell.say(line)
        shell.say(f"Estimates: {table}\nPicture: {picture}")

    def _outputs(self) -> tuple[Path, Path]:
        out = self.out / "simulation.csv" if self.out.is_dir() or not self.out.suffix else self.out
        is_picture = out.suffix.lower() in (".png", ".pdf", ".svg", ".jpg")
        table = out.with_suffix(".csv") if is_picture else out
        picture = self.plot or (out if is_picture else out.with_suffix(".png"))
        for source in (self.measurements, self.plant):
            if source is not None and table.exists() and Path(source).exists() and table.samefile(source):
                raise ValueError(f"the results would overwrite {source}; choose another file with --out")
        if self.measurements is None and (self.columns or self.decimal):
            raise ValueError("--columns and --decimal describe a file; add --measurements FILE")
        return table, picture


def _write_table(trace: Trace, times: list[str] | None, path: Path) -> None:
    columns: dict[str, Iterable[object]] = {"step": range(1, len(trace.sent) + 1)}
    if times:
        columns["time"] = times
    columns |= {"sent": trace.sent.astype(int), "statistic": trace.statistic, "threshold": trace.threshold}
    by_state: dict[str, Floats] = {
        "estimate": trace.estimate,
        "deviation": trace.deviation,
        "local_estimate": trace.local_estimate,
    }
    if trace.error is not None:
        by_state |= {"state": trace.estimate + trace.error, "error": trace.error}
    for name, values in by_state.items():
        for state, column in enumerate(values.T, 1):
            columns[f"{name}_{state}"] = np.where(np.isnan(column), None, column.astype(object))
    files.write_csv(path, list(columns), zip(*columns.values(), strict=True))
