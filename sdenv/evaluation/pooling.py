"""One row of results for several training seeds of a learner."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.intervals import Pool, crossed_interval, half_width, interval
from sdenv.tasks.metrics import WHY_NULL, joined_reasons

Row = dict[str, Any]
SEEDS = "training_seeds"  # the key of how many a row stands for
TUNED = "tuned"  # the key of a tuned policy's name with the settings that it chose, such as edf@exponent=1
SETTINGS = "settings"  # the key of a built-in rule's name with all the settings that it played with


class Measured(NamedTuple):
    row: Row
    samples: Mapping[str, FloatArray]  # by figure, the values (training seeds, episodes) behind its interval


def pool_seeds(seeds: Sequence[Measured], pool: Pool | None) -> Measured:
    """The mean of each seed's row, with intervals that count the seeds and the episodes."""
    if len(seeds) == 1:
        return seeds[0]
    rows = [one.row for one in seeds]
    shared = [key for key in seeds[0].samples if all(key in one.samples for one in seeds)]
    samples = {key: np.concatenate([one.samples[key] for one in seeds]) for key in shared}
    pooled = {}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key) for row in rows]
        if all(value == values[0] for value in values):
            pooled[key] = values[0]
        elif key in (WHY_NULL, TUNED, SETTINGS):
            pooled[key] = joined_reasons(values)
        elif key.endswith("_ci"):
            pooled[key] = _pooled_interval(key.removesuffix("_ci"), rows, samples, pool)
        elif any(isinstance(value, bool) for value in values):
            pooled[key] = any(values)
        else:
            pooled[key] = _mean(values)
    return Measured(pooled, samples)


def widened_by_seeds(ends: list[Any], seed_means: FloatArray) -> list[Any]:
    """The interval of a difference from another learner, which also counts that learner's ``seed_means``."""
    if None in ends:
        return ends
    half = float(np.hypot(half_width(ends), half_width(interval(seed_means))))
    middle = (ends[0] + ends[1]) / 2
    return [middle - half, middle + half]


def _pooled_interval(key: str, rows: Sequence[Row], samples: Mapping[str, FloatArray], pool: Pool | None) -> list[Any]:
    if any(row.get(key) is None for row in rows):
        return [None, None]
    if key in samples:
        return crossed_interval(samples[key], pool)
    # Version 0.2 stored only each seed's own interval. This counts what the seeds do not share twice, so it errs wide.
    means = np.array([row[key] for row in rows])
    half = np.sqrt(np.mean([half_width(row[f"{key}_ci"]) ** 2 for row in rows]))
    return widened_by_seeds([float(means.mean() - half), float(means.mean() + half)], means)


def _mean(values: Sequence[Any]) -> Any:
    """None if a seed has none, since the others would flatter it. Whole numbers, such as a percentile, stay whole."""
    if None in values:
        return None
    mean = float(np.mean(values))
    return round(mean) if all(isinstance(value, int) for value in values) else mean
