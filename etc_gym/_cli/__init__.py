"""The ``etc-gym`` command, and the pieces that ``etc-agents`` shares with it."""

from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> None:
    from etc_gym._cli import reproduce, simulate, solve
    from etc_gym._console import shell

    commands = {"solve": solve.Solve, "simulate": simulate.Simulate, "reproduce": reproduce.Reproduce}
    shell.dispatch("etc-gym", commands, argv)
