"""Which metrics an evaluation takes, and what they come to for one policy."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.config.scenario import Scenario
from sdenv.evaluation.differences import base_of
from sdenv.tasks.base import Task
from sdenv.tasks.callbacks import InfoFunction
from sdenv.tasks.metrics import WHY_NULL, equally_wide, geometric_se, jain, widened

Metrics = Mapping[str, Callable[..., Any] | str]
_TEXT_KEYS = "policy", "tuned", "settings", WHY_NULL
_ROW_KEYS = (*_TEXT_KEYS, "ms_per_decision", "dpc", "version", "point", "training_seeds", "unfinished")
_INTERVAL_KEY = re.compile(r".*_ci(_low|_high)?")


def metric_functions(task: type[Task], given: Metrics | None, scenario: Scenario) -> dict[str, InfoFunction]:
    """The task's own metrics and the ``given`` ones, by their keys in a row."""
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"metrics must be a dict from names to functions of a slot's info, not {type(given).__name__}")
    functions = {}
    named = {**task.metrics, **(given or {})}
    for name, function in named.items():
        if not isinstance(name, str) or not name:
            raise ValueError(f"a metric's name must be text, not {name!r}")
        group, _, key = name.rpartition(".")
        is_of_group = group in task.tally_class.parts(scenario) and key in task.tally_class.keys
        is_difference = base_of(name, [*task.tally_class.keys, *named]) != name
        if (
            name in (*_ROW_KEYS, *task.tally_class.keys)
            or is_of_group
            or is_difference
            or _INTERVAL_KEY.fullmatch(name)
        ):
            raise ValueError(f"a metric cannot be called {name!r}: results use that key, or its ending, themselves")
        functions[name] = InfoFunction(f"the metric {name!r}", function, scenario)
    return functions


class Totals(NamedTuple):
    """Of some episodes."""

    values: dict[str, FloatArray]  # (episodes, ...) of the counted slots
    histograms: dict[str, FloatArray]  # (bins,) pooled


@dataclass(frozen=True)
class Episodes:
    """One policy's results."""

    values: dict[str, FloatArray]  # with the episodes as their first axis
    histograms: dict[str, FloatArray]  # over all episodes
    ms_per_decision: float
    labels: Mapping[str, Any]  # what it was allowed to know, its settings and the like

    @classmethod
    def join(cls, parts: Sequence[Totals], ms_per_decision: float, sites: int, labels: Mapping[str, Any]) -> "Episodes":
        values = {name: np.concatenate(equally_wide([part.values[name] for part in parts])) for name in parts[0].values}
        values["jain"] = jain(values["rate"])
        values["geometric_se"] = geometric_se(values["rate"]) / sites
        histograms = {}
        for name in parts[0].histograms:
            bins = max(len(part.histograms[name]) for part in parts)
            histograms[name] = np.sum([widened(part.histograms[name], bins) for part in parts], axis=0)
        return cls(values, histograms, ms_per_decision, labels)
