"""The account of a log that a command read, and the table that ``etc-gym simulate`` writes."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from etc_gym._base import Array, files
from etc_gym._console import shell
from etc_gym._deploy.logs import Measurements, account
from etc_gym._deploy.scheme import Trace
from etc_gym._model import Channel

_BLOCK_CELLS = 100_000
_MOST_LISTED = 6


def say_what_was_read(record: Measurements, has_inputs: bool) -> None:
    say_rows_and_columns(record.reading, output="output")
    if has_inputs and not record.reading["inputs"]:
        shell.say("  inputs: taken as 0; --inputs names their columns")


def say_rows_and_columns(read: account.Reading, output: str) -> None:
    """``output`` is the word for the columns that hold the data."""
    skipped = read["rows_skipped"]
    listed = ", ".join(map(str, skipped[:_MOST_LISTED])) + (", …" if len(skipped) > _MOST_LISTED else "")
    shell.say(
        f"Read {read['rows_used']:,} rows, from row {read['first_row']:,} to {read['last_row']:,}, and skipped "
        f"{f'{len(skipped):,} (row {listed})' if skipped else 'none'}. "
        f"Separator: {read['separator']}. Decimal mark: {read['decimal']}."
    )
    if not read["time"]:
        shell.say("  time: no column")
    for role, columns in (("time", read["time"]), (output, read["outputs"]), ("input", read["inputs"])):
        for index, column in enumerate(columns, 1):
            title = role if role == "time" else f"{role} {index}"
            name = f" ({column['name'][:40]!r})" if column["name"] else ""
            first = (f"{v:.12g}" if isinstance(v, float) else (v or "missing")[:40] for v in column["first_values"])
            shell.say(f"  {title}: column {column['column']}{name}: {', '.join(first)}, …")


def write_table(
    trace: Trace, times: Array | None, channel: Channel | None, path: Path, progress: Callable[[int], None]
) -> None:
    columns: dict[str, Array] = {"step": np.arange(1, len(trace.sent) + 1)}
    if times is not None:
        columns["time"] = times
    columns |= {"sent": trace.sent.astype(np.int8), "statistic": trace.statistic, "threshold": trace.threshold}
    if channel is not None:
        columns["delivered"] = trace.delivered.astype(np.int8)
        columns |= {f"feature_{index}": each[trace.state] for index, each in enumerate(channel.features.T, 1)}
        if channel.hidden:
            columns["channel_state"] = trace.state
    by_state = {"estimate": trace.estimate, "deviation": trace.deviation, "local_estimate": trace.local_estimate}
    if trace.error is not None:
        by_state |= {"state": trace.estimate + trace.error, "error": trace.error}
    columns |= {f"{name}_{state}": each for name, table in by_state.items() for state, each in enumerate(table.T, 1)}
    if trace.missing.any():
        columns["missing"] = trace.missing

    def rows() -> Iterator[tuple[object, ...]]:
        size = max(1, _BLOCK_CELLS // len(columns))
        for start in range(0, len(trace.sent), size):
            yield from zip(*(_cells(each[start : start + size]) for each in columns.values()), strict=True)
            progress(min(start + size, len(trace.sent)))

    files.write_csv(path, list(columns), rows())


def _cells(values: Array) -> list[object]:
    cells: list[object] = values.tolist()
    return (
        [None if cell != cell else cell for cell in cells]
        if values.dtype.kind == "f" and np.isnan(values).any()
        else cells
    )
