"""The ``etc-gym`` command."""

from collections.abc import Sequence

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> None:
    from etc_gym._cli import reproduce, simulate, solve
    from etc_gym._console import shell

    commands: dict[str, type[shell.Command]] = {
        "solve": solve.Solve,
        "simulate": simulate.Simulate,
        "reproduce": reproduce.Reproduce,
    }
    shell.dispatch("etc-gym", commands, argv)
