"""Read a trace from a file, whichever way it is written."""

import csv
from pathlib import Path

from etc_gym._deploy.links import ping, table
from etc_gym._deploy.links.records import LinkTrace, TraceHints
from etc_gym._deploy.logs import read_text


def read_trace(path: Path, hints: TraceHints) -> LinkTrace:
    """The trace in a table, or in the output of ``ping``."""
    try:
        text = read_text(path)
        return ping.read(text, hints) if ping.is_output(text) else table.read(text, hints)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
