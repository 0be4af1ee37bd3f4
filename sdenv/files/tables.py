"""Delimited tables: read as people save them, and written so that text stays text."""

import csv
import difflib
import io
import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, IntArray
from sdenv.files.text import differ_only_in_numbers, natural_order, read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # such as 1,234, whose mark may separate thousands
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")  # the starts of text that a spreadsheet would run
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"[^"]*(""[^"]*)*$')  # a quoted cell that goes on past the line's end
# The label of a row that sums others up, as spreadsheets write it
_SUMMARY = re.compile(
    r"(grand |sub)?(total|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|mittelwert|moyenne)s?:?",
    re.IGNORECASE,
)
# By the separator. Spreadsheets of any country write tabs and semicolons, so those tell nothing
_USUAL_MARKS = {",": {"."}, " ": {"."}}
_HEADER_WITHIN = 50  # lines
_LONGEST_CELL = 20  # lines
# Columns that cannot matter: counters, notes, and what lies at the user's end of a path
_HARMLESS = re.compile(
    r"^(path|ray|row|cluster|element|port|index|id|n|no|unnamed.*|note.*|comment.*|name|type|los|[xyz]_m)$|"
    r"(^|_)(id|idx|index|aoa|zoa|arrival|rx|ue|bounces|reflections|interactions|distance|length)(_|$)|^(theta|phi)_r$"
)


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, still as text. Its methods parse them, with errors that name the line."""

    path: Path
    lines: list[int]  # each row's line in the file
    cells: dict[str, list[str]]
    separator: str
    decimal_marks: frozenset[str] = frozenset()  # of those numbers whose mark cannot separate thousands
    title: str = ""  # the lines above the header

    def error(self, row: int, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(self, column: str, default: float = 0.0, low: float = -math.inf, high: float = math.inf) -> FloatArray:
        """A column of finite numbers within bounds; ``default`` where the table has no such column."""
        if column not in self.cells:
            return np.full(len(self.lines), default)
        values = np.empty(len(self.lines))
        decimal_marks = self.decimal_marks or _USUAL_MARKS.get(self.separator)
        for row, cell in enumerate(self.cells[column]):
            value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
            if not math.isfinite(value):
                raise self.error(row, f"{column} must be a finite number without thousands separators, not {cell!r}")
            if _GROUPED.fullmatch(cell) and decimal_marks != {cell[-4]}:
                raise self.error(
                    row, f"{column} {cell!r} could be a decimal or thousands; drop the mark or add a digit"
                )
            if not low <= value <= high:
                raise self.error(row, f"{column} must lie between {low:g} and {high:g}, not {cell}")
            values[row] = value
        return values

    def integers(self, column: str, low: int, high: int) -> IntArray:
        # In a count, 12.000 is no usual way to write 12, whatever the separator
        values = replace(self, separator="").numbers(column, low=low, high=high)
        fractional = np.flatnonzero(values % 1)
        if len(fractional):
            row = int(fractional[0])
            raise self.error(row, f"{column} must be a whole number, not {values[row]:g}")
        return values.astype(np.int64)

    def scaled(
        self, factors: Mapping[str, float], default: float = 0.0, low: float = -math.inf, high: float = math.inf
    ) -> FloatArray:
        """The first column in ``factors`` that the table has, times its factor. The bounds are for the result."""
        column = next((name for name in factors if name in self.cells), "")
        factor = factors.get(column, 1.0)
        return self.numbers(column, default, low / factor, high / factor) * factor

    def labels(self, column: str, numbered: bool = False) -> IntArray:
        """Each row's rank 0, 1, … among the distinct labels of a column.

        Numbers are ranked by value. So are labels that differ only in a number, as P2 and P10 do, if ``numbered`` is
        set. Other labels are ranked as they first appear.
        """
        cells = [cell.casefold() for cell in self.cells[column]]
        if "" in cells:
            raise self.error(cells.index(""), f"{column} is empty")
        if all(_NUMBER.fullmatch(cell) for cell in cells):
            return np.unique(self.numbers(column), return_inverse=True)[1]
        distinct = list(dict.fromkeys(cells))
        if numbered and differ_only_in_numbers(distinct):
            distinct.sort(key=natural_order)
        ranks = {cell: rank for rank, cell in enumerate(distinct)}
        return np.array([ranks[cell] for cell in cells])


class _Header(NamedTuple):
    """A line of a file, read as the table's header."""

    matches: int  # how many of the required columns it has
    line: int  # its number, from 1
    separator: str
    names: list[str]


def has_columns(path: Path, columns: Sequence[str]) -> bool:
    lines = read_text(path).split("\n")
    return _find_header(lines, columns).matches == len(columns)


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = (), beside: bool = False) -> Table:
    """The named columns of a table whose header may follow a title, in any letter case and with any separator.

    A name such as ``"a|b"`` takes the first of its alternatives that is there. Other columns of numbers are
    reported, unless their names say that they cannot matter. With ``beside``, they are returned too.
    """
    lines = read_text(path).split("\n")
    header = _find_header(lines, required)
    _check_required(path, header, required)
    absent = [names.split("|")[0] for names in optional if not _first_of(names, header.names)]
    wanted = _wanted_columns(path, header, (*required, *optional), absent)
    table = _all_columns(path, lines, header, header.names)
    others = {name: cells for name, cells in table.cells.items() if name not in wanted}
    cells = {name: table.cells[name] for name in wanted}
    table = replace(table, decimal_marks=_decimal_marks(cells))
    if beside:
        return table
    known = "|".join((*required, *optional)).split("|")
    unused = [name for name, column in others.items() if name in known or _may_matter(name, column)]
    _refuse_stand_ins(path, header, unused, known, absent)
    warn_of_unused(path, unused)
    return replace(table, cells=cells)


def read_whole_table(path: Path, is_header: Callable[[Sequence[str]], bool]) -> Table:
    """Every column of a table, under its name as written. The header is the first line whose cells pass the test."""
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        for separator in ",;\t":
            names = _split(line, separator)
            if is_header(names):
                repeated = [name for name, count in Counter(names).items() if name and count > 1]
                if repeated:
                    raise ValueError(f"{path}, line {number}: column {repeated[0]} appears twice")
                header = _Header(len(names), number, separator, _column_names(line, separator))
                table = _all_columns(path, lines, header, names)
                return replace(table, decimal_marks=_decimal_marks(table.cells))
    raise ValueError(f"{path}: no header whose columns are set apart by commas, semicolons or tabs")


def warn_of_unused(path: Path, columns: Sequence[str]) -> None:
    if columns:
        listed = ", ".join(columns)[:200]
        warnings.warn(f"{path}: nothing is made of its column {listed}; the manual lists the names", stacklevel=3)


def _all_columns(path: Path, lines: list[str], header: _Header, names: Sequence[str]) -> Table:
    """The table under a ``header``, with each column under its entry of ``names``, if that is not empty."""
    line_numbers, rows = _read_rows(path, lines, header)
    _refuse_summary(path, line_numbers, rows)
    cells = {name: [row[index] for row in rows] for index, name in enumerate(names) if name}
    return Table(path, line_numbers, cells, header.separator, title="\n".join(lines[: header.line - 1]))


def format_csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None) -> str:
    """CSV text with a header. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    rows = list(rows)
    columns = columns or list(dict.fromkeys(name for row in rows for name in row))
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(_escape_formula(name) for name in columns)
    for row in rows:
        writer.writerow(_escape_formula(row.get(name)) for name in columns)
    return out.getvalue().replace("\r\n", "\n")


def _escape_formula(cell: Any) -> Any:
    if isinstance(cell, str) and _FORMULA.match(cell):
        return f"'{cell}"
    return cell


def _check_required(path: Path, header: _Header, required: Sequence[str]) -> None:
    missing = []
    for names in required:
        if not _first_of(names, header.names):
            first, *others = names.split("|")
            missing.append(f"{first} (or {', '.join(others)})" if others else first)
    if missing:
        place = f"{path}, line {header.line}" if header.matches else str(path)
        raise ValueError(f"{place}: no column {', '.join(missing)}")


def _wanted_columns(path: Path, header: _Header, asked: Sequence[str], absent: list[str]) -> list[str]:
    """The header's names for the columns that were asked for. Raises if one is there twice, or seems misspelt."""
    found = [_first_of(names, header.names) for names in asked]
    wanted = [name for name in found if name]
    for name in header.names:
        if name in wanted and header.names.count(name) > 1:
            raise ValueError(f"{path}, line {header.line}: column {name} appears twice")
        # A misspelt optional column would otherwise be dropped in silence
        near = difflib.get_close_matches(name, absent, n=1, cutoff=0.8)
        if name not in wanted and near and not _HARMLESS.search(name):
            raise ValueError(f"{path}, line {header.line}: unknown column {name!r}; did you mean {near[0]!r}?")
    return wanted


def _refuse_stand_ins(path: Path, header: _Header, unused: list[str], known: list[str], absent: list[str]) -> None:
    """An unknown column may be the user's name for an optional one, whose default would then be wrong."""
    unknown = [name for name in unused if name not in known]
    if unknown and absent:
        raise ValueError(
            f"{path}, line {header.line}: unknown column {unknown[0]!r}; if it is one of {', '.join(absent)}, name it "
            f"so, and else delete it or call it note_{unknown[0]}"
        )


def _read_rows(path: Path, lines: list[str], header: _Header) -> tuple[list[int], list[list[str]]]:
    """The line numbers and cells of the rows below the header, without blanks, comments and repeated headers."""
    separator = header.separator
    width = max(index for index, name in enumerate(header.names) if name) + 1
    line_numbers = []
    rows = []
    for number, line in _records(lines, header.line):
        row = _split(line, separator)
        if not any(row) or _is_comment(row, separator) or _column_names(line, separator) == header.names:
            continue
        if len(row) < width or any(row[width:]):
            cause = f"{len(row)} values for {width} columns"
            if len(row) > width and separator == ",":
                cause += " (decimal commas need quotes or another separator)"
            raise ValueError(f"{path}, line {number}: {cause}")
        line_numbers.append(number)
        rows.append(row)
    if not rows:
        raise ValueError(f"{path}: the table has no rows")
    return line_numbers, rows


def _refuse_summary(path: Path, line_numbers: list[int], rows: list[list[str]]) -> None:
    """A spreadsheet's row of totals would pass for data. A word that most rows have is no label of one."""
    labels = {cell for cell in set(chain.from_iterable(rows)) if _SUMMARY.fullmatch(cell)}
    labelled = [index for index, row in enumerate(rows) if not labels.isdisjoint(row)] if labels else []
    if labelled and len(labelled) <= len(rows) / 2:
        label = min(labels.intersection(rows[labelled[0]]))
        line = line_numbers[labelled[0]]
        raise ValueError(f"{path}, line {line}: the row {label!r} seems to sum up the others; delete or rename it")


def _is_comment(row: list[str], separator: str) -> bool:
    """A first cell that starts with # is data if other cells follow, unless only spaces set them apart."""
    return row[0].startswith("#") and (separator == " " or not any(row[1:]))


def _may_matter(name: str, cells: list[str]) -> bool:
    """Whether a column that nobody asked for holds numbers or a polarisation, which the user may expect to count."""
    if _HARMLESS.search(name):
        return False
    return any(_NUMBER.fullmatch(cell) for cell in cells) or "pol" in name


def _decimal_marks(cells: dict[str, list[str]]) -> frozenset[str]:
    """The decimal marks of the numbers that leave no doubt."""
    marks: set[str] = set()
    for column in cells.values():
        for cell in column:
            if _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell):
                marks.update(mark for mark in ".," if mark in cell)
    return frozenset(marks)


def _column_name(cell: str) -> str:
    """A header's cell in lower case, with underscores between its words: ``Delay [ns]`` is ``delay_ns``."""
    bare = cell.lstrip("# ").casefold().replace("°", " deg")
    return re.sub(r"[\s()\[\]-]+", "_", bare).strip("_")


def _first_of(names: str, header: Sequence[str]) -> str | None:
    """The first of the alternatives in ``"a|b"`` that the header has."""
    return next((name for name in names.split("|") if name in header), None)


def _column_names(line: str, separator: str) -> list[str]:
    """The column names in a line, without the comment mark that NumPy and MATLAB write before a header."""
    uncommented = re.sub(r"^\s*[#%]+ *(?=\w)", "", line)
    return [_column_name(cell) for cell in _split(uncommented, separator)]


def _records(lines: list[str], index: int) -> Iterator[tuple[int, str]]:
    """Each row from ``index`` on, with its line's number. A quoted cell may hold line breaks."""
    while index < len(lines):
        count = 1
        if lines[index].count('"') % 2 and _OPEN_QUOTE.search(lines[index]):
            later = lines[index + 1 : index + _LONGEST_CELL]
            closing = (length for length, line in enumerate(later, 2) if line.count('"') % 2)
            count = next(closing, 1)
        yield index + 1, " ".join(lines[index : index + count])
        index += count


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _find_header(lines: list[str], required: Sequence[str]) -> _Header:
    """The first line and separator that give the most of the ``required`` columns."""
    best = _Header(matches=0, line=1, separator=",", names=[])
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        for separator in ",;\t| ":
            names = _column_names(line, separator)
            matches = sum(1 for alternatives in required if _first_of(alternatives, names))
            if matches > best.matches:
                best = _Header(matches, number, separator, names)
    return best
