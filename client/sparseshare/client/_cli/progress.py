"""A progress bar on standard error, where that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def percent_so_far(done: int, total: int | None) -> int:
    """Rounded down, and below 100 even once every row is through: the data may not be on disk yet."""
    return min(100 * done // total, 99) if total else 0


@contextmanager
def progress_bar(title: str, *, transient: bool = False) -> Iterator[Callable[[int, int | None], None]]:
    """Gives a callback for the SDK. The bar reaches 100% only when the block ends without an error.

    A `transient` bar is wiped instead, as it shows a step that leaves nothing behind.
    """
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda done, total: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    # Warnings pass through this console while the bar is up.
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    columns = title, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=transient, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=100)
        try:
            yield lambda done, total: bar.update(task, completed=percent_so_far(done, total))
        except BaseException:
            bar.live.transient = True
            raise
        if not transient:
            bar.update(task, completed=100)
