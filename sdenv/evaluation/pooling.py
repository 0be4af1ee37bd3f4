"""One row of results for several training seeds of a learner."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.intervals import Pool, crossed_interval, half_width, interval
from sdenv.tasks.metrics import WHY_NULL, joined_reasons

Row = dict[str, Any]
SEEDS = "training_seeds"  # the key of how many a row stands for
TUNED = "tuned"  # the key of a tuned policy's name with the settings that it chose, such as edf@exponent=1
SETTINGS = "settings"  # the key of a built-in rule's name with all the settings that it played with


def pooled_row(rows: Sequence[Row], samples: Sequence[Mapping[str, Any] | None], pool: Pool | None = None) -> Row:
    """The mean of each seed's row, with intervals that count the seeds and the episodes.

    ``samples`` has, for each seed, the episodes' values behind each interval; None where they were not kept.
    """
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
    return pooled


def widened_by_seeds(ends: list[Any], seed_means: FloatArray) -> list[Any]:
    """The interval of a difference from another learner, which also counts that learner's ``seed_means``."""
    if None in ends:
        return ends
    half = float(np.hypot(half_width(ends), half_width(interval(seed_means))))
    middle = (ends[0] + ends[1]) / 2
    return [middle - half, middle + half]


def _pooled_interval(
    key: str, rows: Sequence[Row], samples: Sequence[Mapping[str, Any] | None], pool: Pool | None
) -> list[Any]:
    if any(row.get(key) is None for row in rows):
        return [None, None]
    kept = [one[key] for one in samples if one is not None and key in one]
    if len(kept) == len(rows):
        return crossed_interval(np.array(kept), pool)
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
