"""Delimited tables: read as people save them, and written so that text stays text."""

import csv
import difflib
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray, IntArray
from sdenv.files.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_HEADER_WITHIN = 50  # lines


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

    def labels(self, column: str) -> IntArray:
        """Ranks 0, 1, … of a column's labels: in numeric order if all are numbers, else as they first appear."""
        cells = [cell.casefold() for cell in self.cells[column]]
        if "" in cells:
            raise self.error(cells.index(""), f"{column} is empty")
        if all(_NUMBER.fullmatch(cell) for cell in cells):
            return np.unique(self.numbers(column), return_inverse=True)[1]
        ranks: dict[str, int] = {}
        return np.array([ranks.setdefault(cell, len(ranks)) for cell in cells])


def has_columns(path: Path, columns: Sequence[str]) -> bool:
    return _find_header(read_text(path).split("\n"), columns)[0] == len(columns)


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """The named columns of a table whose header may follow a title, in any letter case and with any separator."""
    lines = read_text(path).split("\n")
    found, start, separator, header = _find_header(lines, required)
    if found < len(required):
        place = f"{path}, line {start + 1}" if found else str(path)
        raise ValueError(f"{place}: no column {', '.join(name for name in required if name not in header)}")
    wanted = [*required, *optional]
    for name in header:
        if name in wanted and header.count(name) > 1:
            raise ValueError(f"{path}, line {start + 1}: column {name} appears twice")
        # A misspelt optional column would otherwise be dropped in silence
        if name not in wanted and (near := difflib.get_close_matches(name, set(optional) - set(header), 1, 0.7)):
            raise ValueError(f"{path}, line {start + 1}: unknown column {name!r}; did you mean {near[0]!r}?")
    width = max(index for index, name in enumerate(header) if name) + 1
    numbers, rows = [], []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        row = _split(line, separator)
        if not any(row) or (row[0].startswith("#") and not any(row[1:])) or list(map(_name, row)) == header:
            continue
        if len(row) < width or any(row[width:]):
            hint = " (decimal commas need quotes or another separator)" if len(row) > width and separator == "," else ""
            raise ValueError(f"{path}, line {number}: {len(row)} values for {width} columns{hint}")
        numbers.append(number)
        rows.append(row)
    if not rows:
        raise ValueError(f"{path}: the table has no rows")
    cells = {name: [row[index] for row in rows] for index, name in enumerate(header) if name in wanted}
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
            header = [_name(cell) for cell in _split(line, separator)]
            if (found := len(set(required) & set(header))) > best[0]:
                best = found, index, separator, header
    return best
