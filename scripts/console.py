"""Progress and tables on a terminal."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.table import Table
from rich.text import Text

from sdenv.evaluation.table import RULED, as_text
from sdenv.progress import Progress, on_standard_error


@contextmanager
def progress() -> Iterator[Progress]:
    """Yields a function ``report(name, fraction)`` that shows a command's progress."""
    try:
        with on_standard_error() as report:
            yield report
    except KeyboardInterrupt:
        print("Interrupted. Training and sweeps go on from here if you run the same command.", file=sys.stderr)
        raise


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a table on standard output. Its cells are plain text, never Rich's markup."""
    table = Table(*header, box=RULED, pad_edge=False)
    for row in rows:
        cells = [Text(str(cell)) for cell in row]
        table.add_row(*cells)
    print(as_text(table), flush=True)
