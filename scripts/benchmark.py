"""``sdenv benchmark``: the entries as one study, for a policy or for a trainer."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sdenv import limits
from sdenv.benchmarking.entries import entry_names
from sdenv.benchmarking.results import Benchmark
from sdenv.scripts.sweep.manifest import TRAIN_SEED, Manifest
from sdenv.scripts.sweep.study import Study, resolve_study
from sdenv.scripts.sweep.summary import Setting, settings_of
from sdenv.scripts.sweep.trainer import TRAINER

_USUAL_SLOTS = 1_000_000
_USUAL_SEEDS = 3


def benchmark_study(
    entries: str | None, policy: str | None, trainer: str | None, slots: int | None, seeds: int | None
) -> Manifest:
    if (policy is None) == (trainer is None):
        raise ValueError("give either --policy or --trainer")
    grid: dict[str, Any] = {"benchmark": entry_names(None if entries is None else entries.split(","))}
    if policy is not None:
        if (slots, seeds) != (None, None):
            raise ValueError("--slots and --seeds are for --trainer; list a policy's training seeds with commas")
        return resolve_study(Study(policies=[[spec.strip() for spec in policy.split(",")]], grid=grid), Path())
    budget = limits.whole_number("--slots", _USUAL_SLOTS if slots is None else slots, 1, 10**15)
    grid[TRAIN_SEED] = list(range(limits.whole_number("--seeds", _USUAL_SEEDS if seeds is None else seeds, 1, 1000)))
    return resolve_study(Study(train={TRAINER: trainer}, budget=budget, grid=grid), Path())


def scores_of(points: Sequence[Setting], software: dict[str, str]) -> Benchmark:
    by_entry = {}
    for setting in settings_of(points):
        (measured,) = setting.measured().values()
        if setting.point.trains:
            used = max(result["slots_used"] for result in setting.parts)
            measured = measured._replace(row=measured.row | {"budget": setting.point.budget, "slots_used": used})
        by_entry[setting.values["benchmark"]] = measured
    return Benchmark.of(by_entry, software)
