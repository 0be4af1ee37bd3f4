"""A study's grid: what each of its points changes, and the columns that tell it from the others."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from sdenv import limits

_HIDDEN = ("policies", "episodes", "bound", "metrics", "warm_up", "tune", "train")  # of a table, they make no column


class Choice(NamedTuple):
    columns: dict[str, Any]
    changes: dict[str, Any]  # scenario fields, and the study's own keys


class Grid(NamedTuple):
    points: list[Choice]
    axes: list[list[str]]  # for each of its keys, the columns


def expand(grid: Mapping[str, Any], fields: Collection[str], title: str = "grid") -> Grid:
    """Every combination of the keys' choices. A key among the scenario's ``fields`` takes plain values only."""
    choices = {name: _choices(f"{title}.{name}", name, given, fields) for name, given in grid.items()}
    size = math.prod(map(len, choices.values()))
    if size > limits.GRID_POINTS:
        raise ValueError(f"{title}: {size} points is over the limit of {limits.GRID_POINTS}")
    owners: dict[str, str] = {}
    for name, own in choices.items():
        for field in dict.fromkeys(field for choice in own for field in (*choice.changes, *choice.columns)):
            if owners.setdefault(field, name) != name:
                raise ValueError(f"{title}.{owners[field]} and {title}.{name} both set {field}; keep it in one of them")
    axes = [list(dict.fromkeys(column for choice in own for column in choice.columns)) for own in choices.values()]
    return Grid([_joined(parts) for parts in itertools.product(*choices.values())], axes)


def _choices(title: str, name: str, given: Any, fields: Collection[str]) -> list[Choice]:
    takes_tables = name not in fields
    if takes_tables and isinstance(given, dict) and given and all(isinstance(one, dict) for one in given.values()):
        return [one for label, table in given.items() for one in _of_table(title, table, fields, {name: label})]
    if not isinstance(given, list) or not given or (not takes_tables and any(isinstance(one, dict) for one in given)):
        raise ValueError(f"{title} must be a list of one or more values")
    choices = []
    for one in given:
        choices += _of_table(title, one, fields) if isinstance(one, dict) else [Choice({name: one}, {name: one})]
    trainings: dict[str, Any] = {}
    for columns, changes in choices:
        if trainings.setdefault(repr(columns), changes.get("train")) != changes.get("train"):
            raise ValueError(f"{title}: no column tells its tables' training apart; name them, as in {title}.NAME")
    return choices


def _of_table(title: str, table: dict[str, Any], fields: Collection[str], columns: Any = None) -> list[Choice]:
    """One choice, or one for each point of the table's own grid. It names its preset as a scenario file does."""
    if "preset" in table and "scenario" in table:
        raise ValueError(f"{title}: a table has both a preset and a scenario; keep one")
    changes = {"scenario" if field == "preset" else field: value for field, value in table.items()}
    inner = changes.pop("grid", {})
    if not isinstance(inner, dict):
        raise ValueError(f"{title}: a table's own grid must be a table")
    own = Choice(columns or {field: value for field, value in changes.items() if field not in _HIDDEN}, changes)
    return [_joined((own, one)) for one in expand(inner, fields, f"{title}.grid").points] if inner else [own]


def _joined(parts: tuple[Choice, ...]) -> Choice:
    columns = {name: value for part in parts for name, value in part.columns.items()}
    return Choice(columns, {name: value for part in parts for name, value in part.changes.items()})
