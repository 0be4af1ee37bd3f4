"""Checking a study's ``labels``, ``columns``, ``versus`` and ``across`` against its points, before any is played."""

from collections.abc import Mapping, Sequence
from typing import Any

from sdenv import limits
from sdenv.benchmarking.entries import ENTRIES
from sdenv.evaluation.differences import DIFF, VERSUS
from sdenv.evaluation.sheets import Names
from sdenv.scripts.sweep.manifest import TRAIN_SEED, TRAINED, Layout, Point
from sdenv.tasks.registry import task_class


def checked_layout(layout: Layout, points: Sequence[Point]) -> Layout:
    grid = list(points[0].values)
    figures = list({figure: None for point in points for figure in _figures(point)})
    endings = ["", DIFF, *[VERSUS] * bool(layout.versus)]
    tuned = {name for point in points for candidate in point.tune for name in candidate.values}
    keys = [*(figure + ending for ending in endings for figure in figures), "dpc", "ms_per_decision", *sorted(tuned)]
    by_lower = {key.lower(): key for key in keys}
    for column in layout.columns or ():
        if column.lower() not in by_lower:
            raise limits.unknown("figure in columns", column, keys)
    policies = {name.lower(): None for point in points for name in point.names}
    for name in layout.labels:
        if name not in (*policies, *by_lower, *grid):
            raise limits.unknown("policy, figure or column in labels", name, [*policies, *grid, *figures])
    for point in points:
        shown = [Names(layout.labels).of(name) for name in point.names]
        if len(set(shown)) < len(shown):
            raise ValueError(f"labels: two policies would both be called {max(shown, key=shown.count)!r}")
    of_settings = [name for name in grid if name != TRAIN_SEED]
    for name in [*layout.versus, *filter(None, [layout.across])]:
        if name not in of_settings:
            raise limits.unknown("column of the grid in versus or across", name, of_settings)
    _check_across(layout, points)
    if layout.versus:
        _check_versus(layout, points)
    columns = layout.columns and [by_lower[column.lower()] for column in layout.columns]
    return layout.model_copy(update={"columns": columns})


def is_reference(layout: Layout, values: Mapping[str, Any]) -> bool:
    return bool(layout.versus) and all(values[name] == value for name, value in layout.versus.items())


def others(layout: Layout, values: Mapping[str, Any]) -> str:
    """What a point shares with its reference."""
    axes = [axis for axis in layout.axes(values) if not layout.versus.keys() & set(axis)]
    return repr([values[name] for axis in axes for name in axis])


def beside(layout: Layout, values: Mapping[str, Any]) -> dict[str, Any]:
    """What the settings share that stand side by side."""
    return {name: value for name, value in values.items() if name not in (layout.across, TRAIN_SEED)}


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def _check_versus(layout: Layout, points: Sequence[Point]) -> None:
    """Some point must have its values, and no point may have two references."""
    found: dict[str, Mapping[str, Any]] = {}
    wanted = describe(layout.versus)
    for values in (point.values for point in points):
        if is_reference(layout, values) and found.setdefault(others(layout, values), values) != values:
            raise ValueError(f"versus: several of the grid's tables have {wanted}; add a field that tells them apart")
    if not found:
        raise ValueError(f"versus: no point has {wanted}")


def _check_across(layout: Layout, points: Sequence[Point]) -> None:
    """The last policy takes each value's name, so those before it must be the same for all."""
    rivals: dict[str, str] = {}
    for point in points if layout.across else ():
        own = point.model_dump_json(exclude={"values", "train", "budget"}) if len(point.policies) > 1 else ""
        is_shared = rivals.setdefault(repr(beside(layout, point.values)), own) == own
        if not is_shared or (own and point.policies[-1] != TRAINED):
            raise ValueError(f"across: {layout.across} must have one policy, or change only how the last is trained")


def _figures(point: Point) -> list[str]:
    task = task_class(point.task)
    keys = task.tally_class.keys
    classes = [one["name"] for one in point.scenario.get("classes") or ()]
    scores = ["score", "shifted_score", f"shifted_{ENTRIES[point.benchmark].figure}"] if point.benchmark else []
    return [*scores, *keys, *task.metrics, *point.metrics, *(f"{name}.{key}" for name in classes for key in keys)]
