"""Showing how far a long job has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from rich import progress as bars
from rich.console import Console

Progress = Callable[[str, float], None]  # takes the name of a stage, and the fraction of it that is done
_LOG_EVERY_S = 10


def on_standard_error() -> AbstractContextManager[Progress]:
    """It draws a bar on a terminal, and otherwise writes an occasional line."""
    console = Console(stderr=True)
    return _progress_bar(console) if console.is_terminal else nullcontext(_progress_log())


def unseen(name: str, fraction: float) -> None:
    """For work in a worker, whose parent shows the progress."""


@contextmanager
def _progress_bar(console: Console) -> Iterator[Progress]:
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1)

        def update(name: str, fraction: float) -> None:
            # Rich stops the clock of a bar that is full, but another stage of the work may follow
            bar.update(task, description=name, completed=min(fraction, 0.9999))

        yield update


def _progress_log() -> Progress:
    logged_at = time.monotonic()

    def log(name: str, fraction: float) -> None:
        nonlocal logged_at
        if time.monotonic() - logged_at > _LOG_EVERY_S:
            logged_at = time.monotonic()
            print(f"{name}: {fraction:.0%}", file=sys.stderr, flush=True)

    return log
