"""Progress and tables on a terminal."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sdenv.evaluation.run import Progress
from sdenv.evaluation.table import RULED, as_text

_LOG_EVERY_S = 10


@contextmanager
def progress() -> Iterator[Progress]:
    """Yields a function ``report(name, fraction)`` that shows progress on standard error.

    It draws a bar on a terminal, and otherwise writes an occasional line.
    """
    console = Console(stderr=True)
    try:
        if console.is_terminal:
            with _progress_bar(console) as report:
                yield report
        else:
            yield _progress_log()
    except KeyboardInterrupt:
        print("Interrupted. Training and sweeps go on from here if you run the same command.", file=sys.stderr)
        raise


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


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a table on standard output. Its cells are plain text, never Rich's markup."""
    table = Table(*header, box=RULED, pad_edge=False)
    for row in rows:
        cells = [Text(str(cell)) for cell in row]
        table.add_row(*cells)
    print(as_text(table), flush=True)
