"""Delimited tables: read as people save them, and written so that text stays text."""

import csv
import difflib
import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray, IntArray
from sdenv.files.text import natural_order, read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_HEADER_WITHIN = 50
_LONGEST_CELL = 20  # lines
# Counters, notes, and what lies at the user's end of a path
_HARMLESS = re.compile(
    r"^(path|ray|row|cluster|element|port|index|id|n|no|unnamed.*|note.?|comment.?|name|type|los|[xyz]_m)$|"
    r"(^|_)(id|idx|index|aoa|zoa|arrival|rx|ue|bounces|reflections|interactions|distance|length)(_|$)|^(theta|phi)_r$"
)


@dataclass(frozen=True)
class Table:
    path: Path
    lines: list[int]  # each row's line in the file
    cells: dict[str, list[str]]
    decimal_marks: frozenset[str]  # those that cannot be a thousands separator; both if nothing tells

    def error(self, row: int, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(self, column: str, default: float = 0.0, low: float = -math.inf, high: float = math.inf) -> FloatArray:
        """A column of finite numbers within bounds; ``default`` where the table has no such column."""
        if column not in self.cells:
            return np.full(len(self.lines), default)
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.cells[column]):
            if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
                raise self.error(row, f"{column} must be a finite number without thousands separators, not {cell!r}")
            if _GROUPED.fullmatch(cell) and self.decimal_marks != {cell[-4]}:
                raise self.error(
                    row, f"{column} {cell!r} could be a decimal or thousands; drop the mark or add a digit"
                )
            if not low <= value <= high:
                raise self.error(row, f"{column} must lie between {low:g} and {high:g}, not {cell}")
            values[row] = value
        return values

    def integers(self, column: str, low: int, high: int) -> IntArray:
        values = self.numbers(column, low=low, high=high)
        if len(broken := np.flatnonzero(values % 1)):
            raise self.error(int(broken[0]), f"{column} must be a whole number, not {values[broken[0]]:g}")
        return values.astype(np.int64)

    def scaled(
        self, factors: Mapping[str, float], default: float = 0.0, low: float = -math.inf, high: float = math.inf
    ) -> FloatArray:
        """The one of these columns that the table has, times its factor. The bounds are for the result."""
        column = next((name for name in factors if name in self.cells), "")
        factor = factors.get(column, 1.0)
        return self.numbers(column, default, low / factor, high / factor) * factor

    def labels(self, column: str, numbered: bool = False) -> IntArray:
        """Ranks 0, 1, … of a column's labels: in numeric order if all are numbers, or if they are ``numbered`` and
        differ only in a number, as P2 and P10 do; else as they first appear."""
        cells = [cell.casefold() for cell in self.cells[column]]
        if "" in cells:
            raise self.error(cells.index(""), f"{column} is empty")
        if all(_NUMBER.fullmatch(cell) for cell in cells):
            return np.unique(self.numbers(column), return_inverse=True)[1]
        ranks: dict[str, int] = {}
        if numbered and len({re.sub(r"\d+", "", cell) for cell in cells}) == 1:
            ranks = {cell: rank for rank, cell in enumerate(sorted(set(cells), key=natural_order))}
        return np.array([ranks.setdefault(cell, len(ranks)) for cell in cells])


def has_columns(path: Path, columns: Sequence[str]) -> bool:
    return _find_header(read_text(path).split("\n"), columns)[0] == len(columns)


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = (), beside: bool = False) -> Table:
    """The named columns of a table whose header may follow a title, in any letter case and with any separator.

    ``"a|b"`` takes the first of those that is there. Other columns of numbers warn, unless their names say that they
    cannot matter, or they may stand ``beside`` these.
    """
    lines = read_text(path).split("\n")
    found, start, separator, header = _find_header(lines, required)
    if found < len(required):
        place = f"{path}, line {start + 1}" if found else str(path)
        missing = (names.split("|") for names in required if not _first_of(names, header))
        listed = ", ".join(first + (f" (or {', '.join(others)})" if others else "") for first, *others in missing)
        raise ValueError(f"{place}: no column {listed}")
    wanted = [name for names in (*required, *optional) if (name := _first_of(names, header))]
    absent = [names.split("|")[0] for names in optional if not _first_of(names, header)]
    for name in header:
        if name in wanted and header.count(name) > 1:
            raise ValueError(f"{path}, line {start + 1}: column {name} appears twice")
        # A misspelt optional column would otherwise be dropped in silence
        near = difflib.get_close_matches(name, absent, 1, 0.8)
        if name not in wanted and near and not _HARMLESS.search(name):
            raise ValueError(f"{path}, line {start + 1}: unknown column {name!r}; did you mean {near[0]!r}?")
    width = max(index for index, name in enumerate(header) if name) + 1
    numbers = []
    rows = []
    for number, line in _records(lines, start + 1):
        row = _split(line, separator)
        if not any(row) or (row[0].startswith("#") and not any(row[1:])) or _header(line, separator) == header:
            continue
        if separator == " " and row[0].startswith("#"):
            continue
        if len(row) < width or any(row[width:]):
            hint = " (decimal commas need quotes or another separator)" if len(row) > width and separator == "," else ""
            raise ValueError(f"{path}, line {number}: {len(row)} values for {width} columns{hint}")
        numbers.append(number)
        rows.append(row)
    if not rows:
        raise ValueError(f"{path}: the table has no rows")
    cells = {name: [row[index] for row in rows] for index, name in enumerate(header) if name in wanted}
    others = [(index, name) for index, name in enumerate(header) if name and name not in wanted]
    unused = [
        name
        for index, name in others
        if not _HARMLESS.search(name) and (_NUMBER.fullmatch(rows[0][index]) or "pol" in name)
    ]
    if unused and not beside:
        warnings.warn(
            f"{path}: nothing is made of its column {', '.join(unused)}; the manual lists the names", stacklevel=2
        )
    plain = "".join(
        c for column in cells.values() for c in column if _NUMBER.fullmatch(c) and not _GROUPED.fullmatch(c)
    )
    marks = {mark for mark in ".," if mark in plain} or ({".", ","} if separator == ";" else {"."})
    return Table(path, numbers, cells, frozenset(marks))


def format_csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None) -> str:
    """CSV text with a header. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    rows = list(rows)
    out = io.StringIO()
    writer = csv.writer(out)
    columns = columns or list(dict.fromkeys(name for row in rows for name in row))
    for cells in [columns, *([row.get(name) for name in columns] for row in rows)]:
        writer.writerow(f"'{c}" if isinstance(c, str) and re.match(r"\s*[=+\-@]|[\t\r]", c) else c for c in cells)
    return out.getvalue().replace("\r\n", "\n")


def _name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.lstrip("# ").casefold())


def _first_of(names: str, header: Sequence[str]) -> str | None:
    return next((name for name in names.split("|") if name in header), None)


def _header(line: str, separator: str) -> list[str]:
    """NumPy and MATLAB write a comment's mark before it."""
    return [_name(cell) for cell in _split(re.sub(r"^\s*[#%]+ *(?=\w)", "", line), separator)]


def _records(lines: list[str], index: int) -> Iterator[tuple[int, str]]:
    """Each row from ``index`` on, with its line's number. A quoted cell may hold line breaks."""
    while index < len(lines):
        count = 1
        if lines[index].count('"') % 2 and re.search(r'(^|[,;\t|]) *"[^"]*(""[^"]*)*$', lines[index]):
            later = lines[index + 1 : index + _LONGEST_CELL]
            count = next((n for n, line in enumerate(later, 2) if line.count('"') % 2), 1)
        yield index + 1, " ".join(lines[index : index + count])
        index += count


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(separator)]


def _find_header(lines: list[str], required: Sequence[str]) -> tuple[int, int, str, list[str]]:
    """The best header: how many required columns it has, its line index, its separator and its names."""
    best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for separator in ",;\t| ":
            header = _header(line, separator)
            if (found := sum(bool(_first_of(names, header)) for names in required)) > best[0]:
                best = found, index, separator, header
    return best
