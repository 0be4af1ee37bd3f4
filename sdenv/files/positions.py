"""A table of the elements' positions."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.files.tables import Table, read_table, warn_of_unused

_ORDER = ("port", "element")
_LABELS = re.compile(r"(port|element)?_?(row|index|idx?|n[or]?\.?|number|name|label)|unnamed.*|(note|comment|remark).*")
_UNITS_M = {"wavelengths": None, "m": 1.0, "cm": 1e-2, "mm": 1e-3}  # as they end a column's name
_UNIT_WORDS = {
    "wavelengths": "wavelengths?|lambdas?|λ",
    "m": "m|met(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
}
_STATES_UNIT = r"\b(?:positions?|coordinates?|units?)\W+(?:are\W+)?(?:in\W+)?"
_LENGTH_UNIT = re.compile(r"\b(mm|cm|(milli|centi)?met(er|re)s?|inch(es)?|mils?)\b|[(\[]m[)\]]|\bin m\b|^m$", re.I)
_NAME_THE_UNIT = "name the unit in the columns, as x_wavelengths, x_m, x_cm or x_mm"


class Positions(NamedTuple):
    values: FloatArray  # (M, 3)
    unit_m: float | None  # None for wavelengths

    def in_wavelengths(self, wavelength_m: float) -> FloatArray:
        return self.values if self.unit_m is None else self.values * self.unit_m / wavelength_m


def read_positions(path: Path) -> Positions:
    """From the columns ``x``, ``y`` and optionally ``z``. Their names or the title may give another unit.

    A column ``port`` or ``element`` gives their order.
    """
    x, y, z = ("|".join([*(f"{axis}_{unit}" for unit in _UNITS_M), axis]) for axis in "xyz")
    table = read_table(path, (x, y), (z,), beside=True)
    if len(table.lines) > limits.ELEMENTS:
        raise ValueError(f"{path}: {len(table.lines)} rows are over the limit of {limits.ELEMENTS} elements")
    named_unit = next((unit for unit in _UNITS_M if f"x_{unit}" in table.cells), None)
    axes = [f"{axis}_{named_unit}" if named_unit else axis for axis in "xyz"]
    order_column = next((name for name in _ORDER if _tells_rows_apart(table, name)), None)
    others = [name for name in table.cells if name not in (*axes, order_column)]
    values = np.column_stack([table.numbers(axis, low=-1e6, high=1e6) for axis in axes])
    _check_last_row(table, values, axes)
    _check_unused(table, [name for name in others if any(table.cells[name]) and not _LABELS.fullmatch(name)])
    if order_column is not None:
        values = values[np.argsort(table.labels(order_column, numbered=True))]
    return Positions(values, _UNITS_M[named_unit or _unit_in_title(table)])


def _tells_rows_apart(table: Table, column: str) -> bool:
    """A column of one word describes the elements, and is no order."""
    return len(set(table.cells.get(column, ())) - {""}) == len(table.lines)


def _unit_in_title(table: Table) -> str:
    """A title may give other lengths too, so only words such as "positions in mm" count."""
    stated = [unit for unit, words in _UNIT_WORDS.items() if re.search(rf"(?i){_STATES_UNIT}({words})\b", table.title)]
    if len(stated) == 1:
        return stated[0]
    if mentioned := _LENGTH_UNIT.search(table.title):
        raise ValueError(f"{table.path}: its title says {mentioned[0]!r}, but not of what; {_NAME_THE_UNIT}")
    return "wavelengths"


def _check_unused(table: Table, columns: list[str]) -> None:
    """Numbers and units would make another array, such as one with tilted elements. Mere words do not."""
    for name in columns:
        if any(re.search(r"\d", cell) or _LENGTH_UNIT.search(cell) for cell in table.cells[name]):
            raise ValueError(
                f"{table.path}: nothing can be made of its column {name}; positions are x, y and z in one unit, with "
                f"a port for each row. Delete it or call it note_{name}, or if it is about units, {_NAME_THE_UNIT}"
            )
    warn_of_unused(table.path, columns)


def _check_last_row(table: Table, positions: FloatArray, axes: list[str]) -> None:
    """A row of totals may have any label, or none. A small grid's last corner is such a sum too."""
    *elements, last = positions
    if len(elements) < 2:
        return
    is_sum = np.allclose(last, np.sum(elements, axis=0), atol=1e-6)
    if not (is_sum or np.allclose(last, np.mean(elements, axis=0), atol=1e-6)):
        return
    numbered_alike = []  # for each column that numbers the other rows
    for name, cells in table.cells.items():
        kinds = [re.sub(r"[\d.,]+", "0", cell) for cell in cells]
        if name not in axes and len(set(kinds[:-1])) == 1 and "0" in kinds[0]:
            numbered_alike.append(kinds[-1] == kinds[0])
    unlikely_element = is_sum and last.any() and len(elements) > 3
    if not all(numbered_alike) or (unlikely_element and not numbered_alike):
        cause = "this row seems to sum up the others; delete it, or number all rows alike in a column port"
        raise table.error(len(elements), cause)
