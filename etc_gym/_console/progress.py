"""A progress bar on standard error, which leaves standard output to the results."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from etc_gym._console import shell


@contextmanager
def bar(total: int, done: int, lines: int) -> Iterator[Callable[[int, str], None]]:
    """Yields ``update(done, text)``. A log file gets about this many ``lines`` in place of the bar."""
    console, printed = shell.console(stderr=True), -1
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        task = progress.add_task("", total=total, completed=done)

        def update(done: int, text: str) -> None:
            nonlocal printed
            progress.update(task, completed=done, description=text)
            if not console.is_terminal and done * lines // total > printed:
                printed = done * lines // total
                shell.warn(f"{done:,}/{total:,}  {text}")

        yield update
