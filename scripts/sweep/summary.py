"""A study's results by setting: the points that differ only in their training seed are pooled."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sdenv.evaluation.pooling import SEEDS, TUNED, Row, pooled_row
from sdenv.intervals import Pool
from sdenv.scripts.sweep.manifest import TRAIN_SEED, Manifest


class Setting(NamedTuple):
    values: dict[str, Any]  # the grid's, without the training seed
    results: list[dict[str, Any]]  # of its finished points

    @property
    def pool(self) -> Pool | None:
        stored = self.results[0].get("pool")
        return None if stored is None else Pool(**stored)

    def rows(self) -> list[Row]:
        """One for each policy."""
        rows = []
        for index, first in enumerate(self.results[0]["results"]):
            each_seed = [result["results"][index] for result in self.results]
            samples = [result.get("samples", {}).get(first["policy"]) for result in self.results]
            pooled = pooled_row(each_seed, samples, self.pool)
            rows.append(pooled | {"dpc": self.results[0]["dpc"], SEEDS: len(self.results)})
        return rows


def settings_of(manifest: Manifest, results: Mapping[int, dict[str, Any]]) -> list[Setting]:
    settings: dict[str, Setting] = {}
    seen = set()
    for index, result in results.items():
        point = manifest.points[index]
        if repr(point.values) in seen:  # a value that a grid lists twice gives no new seed
            continue
        seen.add(repr(point.values))
        values = {name: value for name, value in point.values.items() if name != TRAIN_SEED}
        settings.setdefault(repr(values), Setting(values, [])).results.append(result)
    return list(settings.values())


def tuning_notes(manifest: Manifest, results: Mapping[int, dict[str, Any]]) -> list[str]:
    """A line for each setting and tuned policy."""
    notes = []
    for setting in settings_of(manifest, results):
        place = f" at {describe(setting.values)}" if setting.values else ""
        notes += [f"{row['policy']} chose {row[TUNED]}{place}" for row in setting.results[0]["results"] if TUNED in row]
    return notes


def points_by_warning(results: Mapping[int, dict[str, Any]]) -> dict[str, list[int]]:
    points: dict[str, list[int]] = {}
    for index, result in results.items():
        for message in result.get("warnings", ()):
            points.setdefault(message, []).append(index)
    return points


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())
