"""``etc-gym fit``."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
import tyro

from etc_gym._base import Floats, Ints, Keywords, files, validation
from etc_gym._cli import trace_files
from etc_gym._cli.log_options import LogOptions
from etc_gym._console import shell
from etc_gym._deploy.links import Empty, LinkTrace, TraceHints, read_trace
from etc_gym._model import bursts

_MARK = "Written by etc-gym fit"
_LONGEST = 6
"""Bursts of this many losses or more are counted together."""


@dataclass(frozen=True, kw_only=True)
class Fit(LogOptions):
    """Fit a link with bursts of loss to a trace or to a data sheet, and write its channel file."""

    trace: tyro.conf.Positional[Path | None] = None
    """The output of ping, or a table with a row for each step, each attempt or each packet received."""
    column: Annotated[str | None, tyro.conf.arg(metavar="NAME")] = None
    """The column that is 1 for a delivery and 0 for a loss, by name or number from 1. By default the only one beside
    the time."""
    sent: Annotated[str | None, tyro.conf.arg(metavar="NAME")] = None
    """A column that is 0 in the steps with no packet."""
    losses: bool = False
    """The column is 1 for a loss, and 0 for a delivery."""
    delivered: Annotated[tuple[str, ...], tyro.conf.arg(metavar="WORD ...")] = ()
    """The column holds words or codes, of which these are deliveries, and all others losses."""
    empty: Empty | None = None
    """What an empty cell in the column stands for. By default no packet was sent."""
    counter: Annotated[str | None, tyro.conf.arg(metavar="NAME")] = None
    """A column of sequence numbers, whose gaps are losses. It may wrap, restart and repeat."""
    counter_range: Annotated[int | None, tyro.conf.arg(metavar="N")] = None
    """How many numbers the counter has, such as 240 for 0 to 239 or for 1 to 240. By default its wraps show that."""
    where: Annotated[tuple[str, ...], tyro.conf.arg(metavar="NAME=VALUE ...")] = ()
    """Keep only the rows with these values, such as node=2, for one link among several."""
    period: Annotated[float | None, tyro.conf.arg(metavar="SECONDS")] = None
    """The length of a step, which the channel file keeps. By default the one that the log's times show."""
    loss_rate: float | None = None
    """In place of a trace: the share of packets that are lost, from 0 to 1."""
    burst_length: float | None = None
    """With that, the mean run of losses, in steps."""
    out: Path = Path("channel.toml")
    """The channel file, which ends in .toml or .json."""
    json: bool = False
    """Print one JSON object in place of the tables."""

    def execute(self) -> None:
        hints = self._checked_hints()
        files.check_own(self.out, _MARK)
        report: Keywords = {}
        if self.trace is None:
            chances = bursts.of_data_sheet(self.loss_rate, self.burst_length)
            period = hints.period
        else:
            record = read_trace(self.trace, hints)
            trace = bursts.outcomes(record.delivered)
            self._give_account(record)
            found = bursts.fit(trace)
            chances = found.chances
            period = record.period
            report = {
                "read": {**(record.reading or {}), "notes": record.remarks.notes},
                "intervals": dict(zip(bursts.NAMES, found.intervals.tolist(), strict=True)),
                "log_likelihood": found.log_likelihood,
                **_compared(trace, chances),
                "independent_log_likelihood": found.independent,
            }
        named = dict(zip(bursts.NAMES, chances.tolist(), strict=True))
        self._write(named, period)
        if self.json:
            shell.show_json(named | report | {"period": period, "channel": str(self.out)})
        else:
            _show(named, report)
            _say_period(period)
            shell.say(f"Channel: {self.out}")

    def _checked_hints(self) -> TraceHints:
        if self.out.suffix.lower() not in (".toml", ".json"):
            raise ValueError(f"--out must end in .toml or .json, got {self.out}")
        if [self.loss_rate, self.burst_length].count(None) != (0 if self.trace is None else 2):
            raise ValueError("give either a trace, before the flags, or both --loss-rate and --burst-length")
        if self.delivered and self.losses:
            raise ValueError("--delivered names the deliveries, and all else is lost; leave out --losses")
        if self.counter_range is not None:
            validation.whole_number("--counter-range", self.counter_range, 2, 2**53)
            if self.counter is None:
                raise ValueError("--counter-range describes a column of sequence numbers; name it with --counter")
        hints = TraceHints(
            log=self.hints(()),
            column=self.column,
            sent=self.sent,
            losses=self.losses,
            delivered=self.delivered,
            empty=self.empty,
            counter=self.counter,
            counter_range=self.counter_range,
            where=self.where,
            period=None if self.period is None else validation.number("--period", self.period, 1e-12, 1e12),
        )
        if self.trace is None and replace(hints, period=None) != TraceHints():
            raise ValueError("with --loss-rate there is no file to read; leave out the flags that describe one")
        return hints

    def _give_account(self, record: LinkTrace) -> None:
        if not self.json:
            if record.reading is not None:
                trace_files.say_rows_and_columns(record.reading, output="outcome")
            for note in record.remarks.notes:
                shell.say(note)
        for warning in record.remarks.warnings:
            shell.caution(warning)

    def _write(self, chances: dict[str, float], period: float | None) -> None:
        """The file states the lowest version that holds it, so that older releases read it if they can."""
        version, timing = (2, {}) if period is None else (3, {"period": period})
        data = {"notes": _MARK, "format_version": version, "kind": "bursty", **chances, **timing, "showing": []}
        as_toml = "".join(f"{key} = {json.dumps(value)}\n" for key, value in data.items())
        files.write_text(self.out, as_toml if self.out.suffix.lower() == ".toml" else json.dumps(data, indent=1))


def _compared(trace: Ints, chances: Floats) -> Keywords:
    """A sender tries again after a loss, so the model's figures are its forecasts for the trace's own attempts."""
    lost = trace[trace < 2] == 0
    order = np.arange(len(lost))
    before = order - np.append(0, np.maximum.accumulate(np.where(lost, 0, order + 1))[:-1])
    runs = np.minimum(before, _LONGEST - 1)
    counts = np.maximum(np.bincount(runs, minlength=_LONGEST), 1)

    def figures(losses: Floats) -> Keywords:
        going_on = np.bincount(runs, losses, _LONGEST) / counts
        reached = np.cumprod([1.0, *going_on[1:]])
        mean = reached[:-1].sum() + reached[-1] / max(1 - going_on[-1], 1 / counts[-1])
        shares = reached - np.append(reached[1:], 0)
        return {"loss_rate": losses.mean(), "mean_burst": mean, "bursts": shares.tolist()}

    rate = lost.mean()
    sides = {"trace": 1.0 * lost, "model": bursts.predicted_losses(trace, chances), "independent": rate + 0 * order}
    return {"steps": len(trace), "attempts": len(lost)} | {name: figures(each) for name, each in sides.items()}


def _say_period(period: float | None) -> None:
    if period is None:
        shell.say("Period: not known, so a step here is one step of any plant. If it is not, add --period SECONDS.")
    else:
        shell.say(f"Period: {period:g} s. For a plant with another period, the chain is converted.")


def _show(named: dict[str, float], report: Keywords) -> None:
    if "trace" not in report:
        shell.show_table(["chance", ""], ([name, f"{value:.4g}"] for name, value in named.items()))
        return
    rows = (
        [name, f"{value:.4g}", "{:.4g} to {:.4g}".format(*report["intervals"][name])] for name, value in named.items()
    )
    shell.show_table(["chance", "fitted", "95% interval"], rows)
    if named["to_bad"] + named["to_good"] > 1.5:
        shell.say("The states alternate from step to step, as they also would if two links were interleaved.")
    sides = [report[each] for each in ("trace", "model", "independent")]
    lines = [
        ["loss rate", *(f"{each['loss_rate']:.4f}" for each in sides)],
        ["mean burst", *(f"{each['mean_burst']:.3f}" for each in sides)],
    ]
    for length in range(1, _LONGEST + 1):
        shares = (f"{each['bursts'][length - 1]:.1%}" for each in sides)
        lines.append([f"bursts of {length}{' or more' * (length == _LONGEST)}", *shares])
    shell.show_table(
        [f"{report['attempts']:,} attempts in {report['steps']:,} steps", "trace", "model", "independent loss"], lines
    )
