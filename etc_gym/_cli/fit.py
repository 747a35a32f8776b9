"""``etc-gym fit``."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import tyro

from etc_gym._base import Array, Floats, Ints, Keywords, files
from etc_gym._cli import trace_files
from etc_gym._cli.log_options import LogOptions
from etc_gym._console import shell
from etc_gym._deploy.logs import Hints, read_measurements
from etc_gym._model import bursts

_MARK = "Written by etc-gym fit"
_LONGEST = 6
"""Bursts of this many losses or more are counted together."""


@dataclass(frozen=True, kw_only=True)
class Fit(LogOptions):
    """Fit a link with bursts of loss to a trace or to a data sheet, and write its channel file."""

    trace: tyro.conf.Positional[Path | None] = None
    """A log with a row for each step: 1 for a delivery, 0 for a loss, and nothing where no packet was sent."""
    column: Annotated[str | None, tyro.conf.arg(metavar="NAME")] = None
    """The column that holds those, by name or number from 1. By default the only one beside the time."""
    sent: Annotated[str | None, tyro.conf.arg(metavar="NAME")] = None
    """A column that is 0 in the steps with no packet."""
    losses: bool = False
    """The column is 1 for a loss, and 0 for a delivery."""
    loss_rate: float | None = None
    """In place of a trace: the share of packets that are lost, from 0 to 1."""
    burst_length: float | None = None
    """With that, the mean run of losses, in steps."""
    out: Path = Path("channel.toml")
    """The channel file, which ends in .toml or .json."""
    json: bool = False
    """Print one JSON object in place of the tables."""

    def execute(self) -> None:
        if self.out.suffix.lower() not in (".toml", ".json"):
            raise ValueError(f"--out must end in .toml or .json, got {self.out}")
        if [self.loss_rate, self.burst_length].count(None) != (0 if self.trace is None else 2):
            raise ValueError("give either a trace, or both --loss-rate and --burst-length")
        if self.trace is None and (self.hints(()) != Hints() or self.column or self.sent or self.losses):
            raise ValueError("with --loss-rate there is no file to read; leave out the flags that describe one")
        files.check_own(self.out, _MARK)
        report: Keywords = {}
        if self.trace is None:
            chances = bursts.of_data_sheet(self.loss_rate, self.burst_length)
        else:
            found = bursts.fit(trace := self._read(self.trace, report))
            chances, intervals = found.chances, dict(zip(bursts.NAMES, found.intervals.tolist(), strict=True))
            report |= {"intervals": intervals, "log_likelihood": found.log_likelihood, **_compared(trace, chances)}
            report["independent_log_likelihood"] = found.independent
        named = dict(zip(bursts.NAMES, chances.tolist(), strict=True))
        data = {"notes": _MARK, "format_version": 2, "kind": "bursty", **named, "showing": []}
        as_toml = "".join(f"{key} = {json.dumps(value)}\n" for key, value in data.items())
        files.write_text(self.out, as_toml if self.out.suffix.lower() == ".toml" else json.dumps(data, indent=1))
        if self.json:
            shell.show_json(named | report | {"channel": str(self.out)})
        else:
            _show(named, report)
            shell.say(f"Channel: {self.out}")

    def _read(self, path: Path, report: Keywords) -> Ints:
        if self.sent is not None and self.column is None:
            raise ValueError("--sent needs --column, for the acknowledgements")
        columns = tuple(each for each in (self.column, self.sent) if each is not None)
        record = read_measurements(path, max(len(columns), 1), self.hints(columns), flags=True)
        values, name, report["read"] = record.values[:, 0], record.reading["outputs"][0]["name"], record.reading
        if not self.json:
            trace_files.say_what_was_read(record, has_inputs=False)
        for warning in record.warnings:
            shell.caution(warning)
        if self.sent is not None:
            values = self._where_sent(values, np.nan_to_num(record.values[:, 1]) != 0)
        if not self.losses and (
            re.search("(?i)los[st]|drop|fail|err|nac?k|miss", name) or (values == 0).sum() > (values == 1).sum()
        ):
            shell.caution(
                "1 was taken for a delivery, and 0 for a loss. "
                "If 1 is a loss, add --losses; if 0 can mean no packet, add --sent."
            )
        return bursts.outcomes(np.where(np.isin(values, (0, 1)) & self.losses, 1 - values, values))

    def _where_sent(self, values: Floats, is_sent: Array) -> Floats:
        """A logger may write only the event that its column is named for."""
        if count := int(np.isnan(values[is_sent]).sum()):
            shell.caution(
                f"{count:,} of the packets sent have no value in --column {self.column}, and were taken for "
                f"{'deliveries' if self.losses else 'losses'}."
            )
        return np.where(is_sent, np.where(np.isnan(values), 0, values), np.nan)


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
        return {"loss_rate": losses.mean(), "mean_burst": mean, "bursts": (-np.diff(reached, append=0)).tolist()}

    rate = lost.mean()
    sides = {"trace": 1.0 * lost, "model": bursts.predicted_losses(trace, chances), "independent": rate + 0 * order}
    return {"steps": len(trace), "attempts": len(lost)} | {name: figures(each) for name, each in sides.items()}


def _show(named: dict[str, float], report: Keywords) -> None:
    if "trace" not in report:
        shell.show_table(["chance", ""], ([name, f"{value:.4g}"] for name, value in named.items()))
        return
    rows = (
        [name, f"{value:.4g}", "{:.4g} to {:.4g}".format(*report["intervals"][name])] for name, value in named.items()
    )
    shell.show_table(["chance", "fitted", "95% interval"], rows)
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
