"""Means, intervals and paired differences, for people and for scripts."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.config.scenario import Scenario
from sdenv.evaluation.differences import with_differences
from sdenv.evaluation.lanes import Trial
from sdenv.evaluation.metrics import Episodes
from sdenv.evaluation.pooling import SEEDS, Measured, Row, pool_seeds
from sdenv.files.tables import format_csv
from sdenv.intervals import Pool, interval, quantile_samples
from sdenv.tasks.metrics import WHY_NULL, equally_wide, joined_reasons
from sdenv.tasks.registry import reference, task_class

if TYPE_CHECKING:
    from rich.table import Table

FORMAT_VERSION = 1
_ROUNDING = 1e-13
_ALWAYS_COUNTED = {"se", "reward", "jain"}
_MEANS = ("jain", "geometric_se", "jain_per_slot", "efficiency", "streams")


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` returns. Print it for a table, or index it by a policy's name for that policy's row.

    Args:
        results: One dict for each policy, in the order asked for. Rates are in bit/s/Hz; the manual lists the keys.
        dpc: The mean DPC sum capacity in bit/s/Hz, which no policy can exceed; None if it was skipped.
        dpc_ci: Its 95 % interval.
        task: The name of the task that was played; ``MODULE:NAME`` for a user's own.
        scenario: The scenario that was played.
        episodes: How many episodes each policy played.
        seed: The seed that chose the episodes.
        per_episode: By policy and then by metric, arrays with the episodes as their first axis. For a pooled list of
            policies, the training seeds are the second.
        warm_up: Slots left out at each end of an episode.
        metrics: The ``MODULE:NAME`` of the user's and the task's own metrics, by their keys; None if there are none.
        pool: With channels from a file, the independent samples that the intervals count: their ``size``, how many
            are ``drawn`` for an episode, and what ``things`` they are. Otherwise None.
        samples: By policy and then by figure, the values (training seeds, episodes) behind each interval. Their mean is
            the figure; a ratio or a percentile is linearised for that.
    """

    results: list[dict[str, Any]]
    dpc: float | None
    dpc_ci: list[float | None] | None
    task: str
    scenario: Scenario
    episodes: int
    seed: int
    per_episode: dict[str, dict[str, FloatArray]] = field(repr=False)  # by policy, then by metric
    warm_up: int = 0
    metrics: dict[str, str] | None = None
    pool: Pool | None = None
    samples: dict[str, dict[str, FloatArray]] = field(default_factory=dict, repr=False)

    def __getitem__(self, policy: str) -> dict[str, Any]:
        return {row["policy"]: row for row in self.results}[policy]

    def to_json(self) -> str:
        """The results with all that it takes to repeat them, and a format version."""
        settings = {
            "task": self.task,
            "episodes": self.episodes,
            "seed": self.seed,
            "warm_up": self.warm_up,
            "scenario": self.scenario.to_dict(),
        }
        if self.metrics:
            settings["metrics"] = self.metrics
        if self.pool:
            settings["pool"] = self.pool._asdict()
        content = {"results": self.results, "dpc": self.dpc, "dpc_ci": self.dpc_ci, **settings}
        return json.dumps(content | {"version": FORMAT_VERSION}, indent=1, allow_nan=False)

    def to_csv(self) -> str:
        """A row for each policy, with each interval as two columns."""
        return format_csv(flatten(row) | {"dpc": self.dpc, "version": FORMAT_VERSION} for row in self.results)

    def to_latex(self) -> str:
        """The table that a study would write: the figures that matter for the task and its reward."""
        from sdenv.evaluation.markup import to_latex
        from sdenv.evaluation.sheets import Names, Shown, default_keys, sheets

        keys = default_keys(task_class(self.task), self.scenario, self.metrics or (), self.results)
        return to_latex(sheets([Shown({}, self.results, keys)], Names()))

    def save_plots(self, folder: str | Path) -> None:
        """Draw the distribution of user rates and throughput against fairness into ``folder``, as PNG and PDF.

        With traffic, also the distributions of the packets' delay, and of the users' delay, loss and throughput. For
        a network, also that of the SINR.
        """
        from sdenv.plots.evaluation import save_plots

        save_plots(self.results, self.per_episode, Path(folder), self.scenario.all_class_users)

    def __rich__(self) -> "Table":
        from sdenv.evaluation.table import results_table

        return results_table(self)

    def __str__(self) -> str:
        from sdenv.evaluation.table import as_text

        return as_text(self.__rich__())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the table too."""
        printer.text(str(self))


def is_result(row: object) -> bool:
    """Whether a row read back from a file has the form of a policy's result."""
    if not isinstance(row, dict) or not (isinstance(row.get("policy"), str) and row["policy"]):
        return False
    estimates = _ALWAYS_COUNTED | {name.removesuffix("_ci") for name in row if name.endswith("_ci")}
    estimates |= {"drop_rate"} & row.keys()
    uncounted = {name for name in estimates - _ALWAYS_COUNTED if row.get(name, 0) is None}
    has_means = all(isinstance(row.get(name), float) for name in estimates - uncounted)
    return has_means and all(_is_interval(row.get(f"{name}_ci")) for name in estimates)


def _is_interval(ends: object) -> bool:
    return isinstance(ends, list) and (ends == [None, None] or [type(end) for end in ends] == [float, float])


def flatten(row: dict[str, Any]) -> dict[str, Any]:
    """A result with each interval as two columns."""
    flat: dict[str, Any] = {}
    for name, value in row.items():
        flat |= {f"{name}_low": value[0], f"{name}_high": value[1]} if name.endswith("_ci") else {name: value}
    return flat


def summarise(played: dict[str, list[Episodes]], capacity: FloatArray | None, trial: Trial, seed: int) -> Evaluation:
    """``played`` has each policy's episodes, for each of its training seeds."""
    measured = {
        name: pool_seeds([_measured(one, trial) for one in seeds], trial.pool) for name, seeds in played.items()
    }
    first = next(iter(measured.values()))
    rows = [{"policy": name} | with_differences(one, first, trial.pool) for name, one in measured.items()]
    if any(len(seeds) > 1 for seeds in played.values()):
        rows = [row | {SEEDS: len(seeds)} for row, seeds in zip(rows, played.values(), strict=True)]
    return Evaluation(
        results=rows,
        dpc=None if capacity is None else float(capacity.mean()),
        dpc_ci=None if capacity is None else interval(capacity, trial.pool),
        task=reference(trial.task),
        scenario=trial.scenario,
        episodes=first.samples["se"].shape[1],
        seed=int(seed),
        per_episode={name: _per_episode(seeds) for name, seeds in played.items()},
        warm_up=trial.warm_up,
        metrics={name: function.name for name, function in trial.metrics.items()} or None,
        pool=trial.pool,
        samples={name: dict(one.samples) for name, one in measured.items()},
    )


def _per_episode(seeds: list[Episodes]) -> dict[str, FloatArray]:
    if len(seeds) == 1:
        return seeds[0].values
    return {key: np.stack(equally_wide([one.values[key] for one in seeds]), axis=1) for key in seeds[0].values}


def _figures(episodes: Episodes, trial: Trial) -> Row:
    """A row, in which a figure that gets an interval is still the array of its episodes' values."""
    values = episodes.values
    figures: Row = {"se": values["se"], "reward": values["reward"]}
    figures["mbps"] = values["se"] * trial.scenario.bandwidth_hz / 1e6
    figures |= {name: values[name] for name in _MEANS if name in values}
    figures["rate_p5"] = quantile_samples(values["rate"], np.ones(values["rate"].shape, bool), 0.05)
    figures |= trial.task.tally_class.figures(values, episodes.histograms, trial.scenario, trial.warm_up)
    figures |= {name: values[name] for name in trial.metrics}
    return figures | {"ms_per_decision": episodes.ms_per_decision, **episodes.labels}


def _measured(episodes: Episodes, trial: Trial) -> Measured:
    pool = trial.pool
    row: Row = {}
    samples = {}
    for name, value in _figures(episodes, trial).items():
        if isinstance(value, np.ndarray):
            row |= {name: _mean(value), f"{name}_ci": interval(value, pool)}
            if len(value):
                samples[name] = np.array([value])
        else:
            row[name] = value
    if pool and pool.is_one_sample:
        reason = f"intervals: every episode replays the same {pool.things} (one sample)"
        row[WHY_NULL] = joined_reasons([row.get(WHY_NULL), reason])
    return Measured(row, samples)


def _mean(samples: FloatArray) -> float | None:
    """The samples of a percentile that is 0 cancel only to within rounding."""
    if not len(samples):
        return None
    mean = float(samples.mean())
    return mean if abs(mean) > _ROUNDING * np.abs(samples).max() else 0.0
