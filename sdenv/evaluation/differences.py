"""Paired differences between the results of two policies, or of two settings, on the same episodes."""

from typing import Any

from sdenv.aliases import FloatArray
from sdenv.evaluation.pooling import SEEDS, Measured, Row, widened_by_seeds
from sdenv.intervals import Pool, crossed_interval

DIFF = "_diff"  # ends the key of a figure's difference from the first policy
VERSUS = "_versus"  # likewise, from a study's reference setting
_NO_FIGURES = ("ms_per_decision", "dpc", "entry_version", SEEDS)


def base_of(key: str, figures: Any) -> str:
    """The one among ``figures`` of which ``key`` is a difference, or else ``key``."""
    for ending in (DIFF, VERSUS):
        if key.endswith(ending) and key.removesuffix(ending) in figures:
            return key.removesuffix(ending)
    return key


def without_differences(row: Row) -> Row:
    return {key: value for key, value in row.items() if base_of(plain := key.removesuffix("_ci"), row) == plain}


def with_differences(one: Measured, other: Measured, pool: Pool | None, ending: str = DIFF) -> Row:
    """``one``'s row, with each figure's difference from ``other`` behind it.

    A figure that has no value for each episode, such as a percentile of all packets' delays, gets no interval.
    """
    numeric = [key for key, value in one.row.items() if value is None or type(value) in (int, float)]
    figures = {key for key in numeric if key not in _NO_FIGURES and base_of(key, one.row) == key} & other.row.keys()
    row: Row = {}
    for key, value in one.row.items():
        row.setdefault(key, value)
        figure = key.removesuffix("_ci")
        is_last_of_figure = key != figure or f"{key}_ci" not in one.row
        if figure in figures and is_last_of_figure:
            row |= _difference(figure, one, other, pool, figure + ending)
    return row


def _difference(key: str, one: Measured, other: Measured, pool: Pool | None, name: str) -> Row:
    ours = one.samples.get(key)
    theirs = other.samples.get(key)
    is_known = one.row[key] is not None and other.row[key] is not None
    mean = one.row[key] - other.row[key] if is_known else None
    if ours is not None and theirs is not None and is_known and ours.shape[1] == theirs.shape[1]:
        return {name: mean, f"{name}_ci": _paired_interval(ours, theirs, pool)}
    if name in one.row:  # a stored result that has no samples
        return {}
    return {name: mean, f"{name}_ci": [None, None]} if f"{key}_ci" in one.row else {name: mean}


def _paired_interval(ours: FloatArray, theirs: FloatArray, pool: Pool | None) -> list[Any]:
    """Episode by episode, and seed by seed if that can be."""
    if len(ours) == len(theirs) or 1 in (len(ours), len(theirs)):
        return crossed_interval(ours - theirs, pool)
    return widened_by_seeds(crossed_interval(ours - theirs.mean(0), pool), theirs.mean(1))
