"""Parse a command line, print, and turn a user's mistake into one line and an exit status."""

import dataclasses
import inspect
import io
import itertools
import json
import logging
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Annotated, ClassVar, NoReturn, Protocol, get_type_hints

import tyro
from rich import box
from rich.console import Console
from rich.table import Table

from etc_gym import __version__
from etc_gym._base import Keywords, validation
from etc_gym._interface import Block


class Command(Protocol):
    """A dataclass of flags."""

    __dataclass_fields__: ClassVar[Keywords]

    def execute(self) -> None: ...


class _Warnings(logging.Handler):
    """Prints each of the library's warnings once, and keeps it for ``show_json``."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (line := record.getMessage()) not in self.lines:
            self.lines.append(line)
            warn(f"Warning: {line}")

    @contextmanager
    def collected(self) -> Iterator[None]:
        logging.getLogger("etc_gym").addHandler(self)
        try:
            yield
        finally:
            logging.getLogger("etc_gym").removeHandler(self)
            self.lines.clear()


_WARNINGS = _Warnings()


def caution(line: str) -> None:
    """A warning about a result, which ``--json`` gives too."""
    logging.getLogger("etc_gym").warning("%s", line)


def dispatch(program: str, commands: Mapping[str, type[Command]], argv: Sequence[str] | None) -> None:
    args = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no κ
    try:
        if args == ["--version"]:
            say(f"etc-gym {__version__}")
        elif not args or args[0] in ("-h", "--help"):
            say(f"usage: {program} COMMAND [OPTIONS], or {program} COMMAND --help\n")
            for name, command in commands.items():
                say(f"  {name:<10} {(command.__doc__ or '').splitlines()[0]}")
        elif args[0] not in commands:
            raise validation.unknown("command", args[0], commands)
        else:
            config = (tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone)
            command = _with_plain_help(commands[args[0]])
            flags = tyro.cli(command, prog=f"{program} {args[0]}", args=_gathered(command, args[1:]), config=config)
            with _WARNINGS.collected():
                flags.execute()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ValueError as error:
        fail(str(error))
    except KeyboardInterrupt as interruption:
        warn(f"Interrupted. {interruption}".strip())
        sys.exit(130)


@cache
def _with_plain_help(command: type[Command]) -> type[Command]:
    """Where a flag's default is no value of its own, its text says what it is, and the parser must add nothing."""
    silent, hints = tyro.conf.arg(help_behavior_hint=""), get_type_hints(command, include_extras=True)
    for item in dataclasses.fields(command):
        if item.default is None or item.default is False or item.default == ():
            owner = next(each for each in command.__mro__ if item.name in inspect.get_annotations(each))
            owner.__annotations__[item.name] = Annotated[hints[item.name], silent]
    return command


def _gathered(command: type[Command], args: list[str]) -> list[str]:
    """Merge each repeated flag that takes a list, of which the parser would keep only the last, in silence."""
    list_flags = {
        "--" + item.name.replace("_", "-") for item in dataclasses.fields(command) if isinstance(item.default, tuple)
    }
    others: list[str] = []
    lists: dict[str, list[str]] = {}
    current = others
    for arg in args:
        flag, _, value = arg.partition("=")
        if flag in list_flags:
            current = lists.setdefault(flag, [flag])
            current += [value] if value else []
        else:
            current = others if arg.startswith("--") or arg == "-h" else current
            current.append(arg)
    return [*others, *itertools.chain(*lists.values())]


def fail(message: str) -> NoReturn:
    warn("error: " + " ".join(message.split()))
    sys.exit(1)


def console(stderr: bool = False) -> Console:
    """Markup is off, so that brackets in a user's file names stay as typed."""
    result = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not result.is_terminal:
        result.width = 160
    return result


def say(text: str = "") -> None:
    console().print(_printable(text), soft_wrap=True)


def warn(text: str) -> None:
    console(stderr=True).print(_printable(text), soft_wrap=True)


def show_json(data: Mapping[str, object]) -> None:
    print(json.dumps({**data, "warnings": _WARNINGS.lines}, indent=1, allow_nan=False))


def show(blocks: Iterable[Block]) -> None:
    """Print lines of text and tables."""
    for block in blocks:
        if isinstance(block, str):
            say(block)
        else:
            show_table(block.header, block.rows)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], bold: Sequence[str] = ()) -> None:
    """The first column is text, and the rest are figures. A narrow terminal folds a cell rather than cut it."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(_printable(title), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_printable, row), style="bold" if row[0] in bold else None)
    console().print()
    console().print(table)
    console().print()


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)
