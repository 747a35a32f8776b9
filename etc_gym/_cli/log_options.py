"""The flags that say how to read a log."""

from dataclasses import dataclass
from typing import Annotated, Literal

import tyro

from etc_gym._base import limits, validation
from etc_gym._deploy.logs import Hints


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    time: Annotated[tuple[str, ...], tyro.conf.arg(metavar="NAME ...")] = ()
    """The file's time columns, by name or number from 1, or none. By default they are recognised."""
    missing: Annotated[tuple[str, ...], tyro.conf.arg(metavar="VALUE ...")] = ()
    """What the file writes for a missing value, such as -9999 or MM, beside an empty cell and NA."""
    skip_rows: int = 0
    """Leave out this many lines at the top of the file."""
    decimal: Literal["point", "comma"] | None = None
    """The file's decimal mark, where it cannot be told from the file."""

    def hints(self, columns: tuple[str, ...], inputs: tuple[str, ...] = ()) -> Hints:
        skip = validation.whole_number("--skip-rows", self.skip_rows, 0, limits.MAX_STEPS)
        return Hints(columns, inputs, self.time, self.missing, self.decimal, skip)
