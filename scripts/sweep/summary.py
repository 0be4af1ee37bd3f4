"""A study's results by point, and by setting: the points that differ only in their training seed are pooled."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sdenv.evaluation.differences import DIFF, VERSUS, with_differences
from sdenv.evaluation.pooling import SEEDS, TUNED, Measured, Row, pool_seeds
from sdenv.evaluation.sheets import Names
from sdenv.intervals import Pool
from sdenv.scripts.sweep.layout import beside, describe, is_reference, others
from sdenv.scripts.sweep.manifest import TRAIN_SEED, Layout, Manifest, Point
from sdenv.scripts.sweep.points import Parts, Result


class Setting(NamedTuple):
    """One finished point, or several that are pooled."""

    values: dict[str, Any]  # the grid's columns
    point: Point  # the first
    results: dict[int, list[Result]]  # by each point's index, its own part and then its rivals'

    @property
    def parts(self) -> list[Result]:
        """Each once."""
        return list({id(result): result for own in self.results.values() for result in own}.values())

    @property
    def pool(self) -> Pool | None:
        stored = self.parts[0].get("pool")
        return None if stored is None else Pool(**stored)

    def measured(self) -> dict[str, Measured]:
        """By policy, in the study's order."""
        seeds: dict[str, list[Measured]] = {name: [] for name in self.point.names}
        for result in self.parts:
            for row in result["results"]:
                seeds[row["policy"]].append(Measured(row, result["samples"].get(row["policy"], {})))
        return {name: pool_seeds(own, self.pool) for name, own in seeds.items() if own}

    def training_seeds(self, row: Row) -> int:
        """Of a list of saved ones, or else of the setting."""
        return row.get(SEEDS, len(self.results))

    def tuned_fields(self, policy: str) -> dict[str, Any]:
        """What the policy took of ``[tune]``. Where training seeds differ, it lists theirs."""
        chosen = [own for result in self.parts if (own := result.get("tuned_fields", {}).get(policy))]
        each = {name: [own.get(name) for own in chosen] for one in chosen for name in one}
        return {
            name: own[0] if own.count(own[0]) == len(own) else " / ".join(map(str, own)) for name, own in each.items()
        }


def finished_points(manifest: Manifest, parts: Sequence[Parts], results: Mapping[str, Result]) -> list[Setting]:
    points = []
    for index, (point, names) in enumerate(zip(manifest.points, parts, strict=True)):
        if next(iter(names)) in results:
            points.append(Setting(point.values, point, {index: [results[name] for name in names if name in results]}))
    return points


def settings_of(points: Sequence[Setting]) -> list[Setting]:
    settings: dict[str, Setting] = {}
    seen = set()
    for one in points:
        plan = one.point.model_dump_json(exclude={"values", "train"})
        if (repr(one.values), plan) in seen:  # a value that a grid lists twice gives no new seed
            continue
        seen.add((repr(one.values), plan))
        values = {name: value for name, value in one.values.items() if name != TRAIN_SEED}
        settings.setdefault(repr(values) + plan, Setting(values, one.point, {})).results.update(one.results)
    return list(settings.values())


def side_by_side(settings: Sequence[Setting], layout: Layout) -> list[list[int]]:
    """The places of the settings that differ only in the column that ``across`` names."""
    groups: dict[Any, list[int]] = {}
    for place, setting in enumerate(settings):
        groups.setdefault(repr(beside(layout, setting.values)) if layout.across else place, []).append(place)
    return list(groups.values())


def rows_of(settings: Sequence[Setting], layout: Layout) -> list[list[Row]]:
    """Each one's rows, with their differences from its first policy and from the reference that ``versus`` names."""
    names = Names(layout.labels)
    each = [setting.measured() for setting in settings]
    references = {
        others(layout, setting.values): {names.of(name): one for name, one in measured.items()}
        for setting, measured in zip(settings, each, strict=True)
        if is_reference(layout, setting.values)
    }
    rows: list[list[Row]] = []
    for setting, measured in zip(settings, each, strict=True):
        first = measured.get(setting.point.names[0])
        reference = {} if is_reference(layout, setting.values) else references.get(others(layout, setting.values), {})
        bound = next((one.row["dpc"] for one in measured.values() if one.row.get("dpc") is not None), None)
        rows.append([])
        for name, (row, samples) in measured.items():
            for ending, other in ((VERSUS, reference.get(names.of(name))), (DIFF, first)):
                row = row if other is None else with_differences(Measured(row, samples), other, setting.pool, ending)
            rows[-1].append(row | {"dpc": row.get("dpc") or bound})
    return rows


def tuning_notes(settings: Sequence[Setting]) -> list[str]:
    """A line for each setting and tuned policy."""
    notes = []
    for setting in settings:
        place = f" at {describe(setting.values)}" if setting.values else ""
        for name, (row, _) in setting.measured().items():
            chosen = filter(None, [row.get(TUNED), describe(setting.tuned_fields(name))])
            notes += [f"{name} chose {text}{place}" for text in [" and ".join(chosen)] if text]
    return notes


def points_by_warning(points: Sequence[Setting]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for point in points:
        for message in dict.fromkeys(message for result in point.parts for message in result.get("warnings", ())):
            found.setdefault(message, []).extend(point.results)
    return found
