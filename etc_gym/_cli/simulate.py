"""``etc-gym simulate``."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import tyro

from etc_gym import theory
from etc_gym._base import Floats, files, validation
from etc_gym._console import ProblemOptions, shell, summaries
from etc_gym._logs import read_measurements
from etc_gym._model import Channel, Problem, spaces
from etc_gym._oracle import Evaluation, advise, evaluate, first_silence, scored, solve
from etc_gym._scheme import ChannelLink, Link, LossyLink, Trace, misfits, replay, simulate_plant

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
    """The seed of the simulated noise and losses."""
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
        seed = validation.whole_number("seed", self.seed, 0)
        link, schedule, predicted = self._link(problem, np.random.default_rng([seed, 1]))

        if self.measurements is None:
            steps = validation.whole_number("steps", self.steps, 1, _MAX_STEPS)
            trace = simulate_plant(plant, link, steps, seed)
            times, warnings = None, []
        else:
            record = read_measurements(self.measurements, len(plant.C), self.columns, self.decimal)
            trace = replay(link, record.values)
            flaws = [f"The innovations do not fit the plant: {each}." for each in misfits(plant, trace)]
            times, warnings = record.times, record.warnings + flaws
        _write_table(trace, times, problem.channel, table)
        plotting.save(trace_picture.draw(trace, times, problem.channel), picture)

        for warning in warnings:
            shell.warn(f"Warning: {warning}")
        steps, sent = len(trace.sent), int(trace.sent.sum())
        if self.json:
            observed = {"steps": steps, "transmissions": sent, "observed_rate": sent / steps}
            if problem.channel is not None:
                observed["deliveries"] = int(trace.delivered.sum())
            written = {"csv": str(table), "picture": str(picture)}
            thresholds = np.where(
                np.isfinite(schedule), np.array(summaries.as_list(schedule), object), np.array(None)
            ).tolist()
            shell.show_json(vars(predicted) | observed | {"thresholds": thresholds, "warnings": warnings} | written)
            return
        shell.say(summaries.describe(problem))
        rows = [["rate", f"{sent / steps:.4f}", f"{predicted.rate:.4f}"]]
        if trace.error is not None:
            weighted = trace.error if problem.weight is None else trace.error @ problem.weight
            error = np.vdot(weighted, trace.error) / steps
            rows.append(["mean squared error", f"{error:.5g}", f"{predicted.mean_squared_error:.5g}"])
        lost = "" if problem.channel is None else f", {sent - trace.delivered.sum()} lost,"
        shell.show_table([f"{sent} transmissions{lost} in {steps} steps", "observed", "predicted"], rows)
        for line in [] if self.thresholds else summaries.advice_lines(problem, advise(problem)):
            shell.say(line)
        shell.say(f"Estimates: {table}\nPicture: {picture}")

    def _link(self, problem: Problem, rng: np.random.Generator) -> tuple[Link, Floats, Evaluation]:
        """The two ends under the chosen thresholds, those thresholds, and their exact figures."""
        channel, has_states = problem.channel, len(spaces.features(problem)) > 1
        if has_states and self.measurements is not None:
            raise ValueError(
                f"--measurements takes only independent losses, as from --loss, and this channel has "
                f"{len(spaces.features(problem))} states; leave out --channel, or choose a task that has none"
            )
        if not self.thresholds and has_states:
            best = solve(dataclasses.replace(problem, continuous=False))

            @cache
            def optimal(age: int, ceiling: float, state: int) -> float:
                observation = spaces.observations(problem, age, np.array([ceiling]), state)
                return float(problem.lattice[best.policy(observation)[0]])

            return ChannelLink(problem, optimal, rng), best.thresholds, scored(problem, best)

        given = validation.schedule(self.thresholds) if self.thresholds else solve(problem).thresholds
        if given.ndim > 1:
            given = first_silence(problem, solve(problem).policy)[:, 0]
        schedule = validation.by_age(given, problem.max_age)
        if channel is not None and (schedule[1:] > schedule[:-1]).any():
            raise ValueError(
                "with a channel or --loss, --thresholds may not rise, since no exact figures exist for that"
            )
        predicted = theory.evaluate_schedule(problem, schedule) if channel is None else evaluate(problem, schedule)
        if has_states:
            return ChannelLink(problem, lambda age, *_: schedule[age], rng), schedule, predicted
        loss = 0.0 if channel is None else 1 - channel.delivery[0]
        return LossyLink(problem.plant, np.append(schedule, 0.0), loss, rng), schedule, predicted

    def _outputs(self) -> tuple[Path, Path]:
        out = self.out / "simulation.csv" if self.out.is_dir() or not self.out.suffix else self.out
        is_picture = out.suffix.lower() in (".png", ".pdf", ".svg", ".jpg")
        table = out.with_suffix(".csv") if is_picture else out
        picture = self.plot or (out if is_picture else out.with_suffix(".png"))
        for source in (self.measurements, self.plant, self.channel):
            if source is not None and table.exists() and Path(source).exists() and table.samefile(source):
                raise ValueError(f"the results would overwrite {source}; choose another file with --out")
        if self.measurements is None and (self.columns or self.decimal):
            raise ValueError("--columns and --decimal describe a file; add --measurements FILE")
        return table, picture


def _write_table(trace: Trace, times: list[str] | None, channel: Channel | None, path: Path) -> None:
    columns: dict[str, Iterable[object]] = {"step": range(1, len(trace.sent) + 1)}
    if times:
        columns["time"] = times
    columns |= {"sent": trace.sent.astype(int), "statistic": trace.statistic, "threshold": trace.threshold}
    if channel is not None:
        columns["delivered"] = trace.delivered.astype(int)
        columns |= {f"feature_{index}": each[trace.state] for index, each in enumerate(channel.features.T, 1)}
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
