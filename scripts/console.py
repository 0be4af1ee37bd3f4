"""Progress and tables on a terminal."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sdenv.evaluation.run import Progress
from sdenv.evaluation.table import as_text

_LOG_EVERY_S = 10


@contextmanager
def progress() -> Iterator[Progress]:
    """A bar on standard error, or an occasional line where that is a log."""
    try:
        yield from _reporter()
    except KeyboardInterrupt:
        print("Interrupted. Training and sweeps go on from here if you run the same command.", file=sys.stderr)
        raise


def _reporter() -> Iterator[Progress]:
    console = Console(stderr=True)
    if console.is_terminal:
        columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn()
        with bars.Progress(
            *columns, bars.TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task("starting", total=1)
            yield lambda name, done: bar.update(task, description=name, completed=min(done, 0.9999))
        return
    last = time.monotonic()

    def log(name: str, done: float) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_EVERY_S:
            last = time.monotonic()
            print(f"{name}: {done:.0%}", file=sys.stderr, flush=True)

    yield log


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    table = Table(*header, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    print(as_text(table), flush=True)
