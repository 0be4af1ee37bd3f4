"""What an evaluation measures of a network: a cell's figures for the mean site, and the SINR's distribution."""

from typing import Any

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Info
from sdenv.config.scenario import Scenario
from sdenv.features import SINR_BINS_DB
from sdenv.tasks.metrics import Column, Values
from sdenv.tasks.queueing.metrics import MacTally

_BIN_EDGES_DB = (SINR_BINS_DB[1:] + SINR_BINS_DB[:-1]) / 2
_PERCENTILES = {"sinr_p5_db": 0.05, "sinr_p50_db": 0.5, "sinr_p95_db": 0.95}
_FAIRNESS = {"geometric SE": Column("geometric_se", ".1f"), "5 % rate": Column("rate_p5", ".2f")}
_RADIO = {
    "5 % SINR, dB": Column("sinr_p5_db", ".1f"),
    "median SINR": Column("sinr_p50_db", ".1f"),
    "spent": Column("spent", ".0%"),
}


class NetworkTally(MacTally):
    """It counts each site as a cell. An episode's values then have all users, or are the mean over its sites."""

    keys = (*MacTally.keys, "sinr_counts", "spent", "central", "oracle", *_PERCENTILES)

    def add(self, values: Values, info: Info, counted: BoolArray) -> None:
        sites = self._task.scenario.all_sites
        for_each_site = {name: value.repeat(sites) for name, value in values.items()}
        super().add(for_each_site, self._task.by_site(info), counted.repeat(sites))

    def open(self, lanes: BoolArray) -> None:
        super().open(lanes.repeat(self._task.scenario.all_sites))

    def close(self, lanes: BoolArray) -> None:
        super().close(lanes.repeat(self._task.scenario.all_sites))

    def by_lane(self, name: str, values: FloatArray) -> FloatArray:
        by_site = self._task.by_lane(values)
        if values.ndim == 1:
            return by_site.mean(1)
        is_per_user = name == "rate" or name.startswith("user_")
        return by_site.reshape(len(by_site), -1) if is_per_user else by_site.sum(1)

    @classmethod
    def figures(cls, values: Values, histograms: Values, scenario: Scenario, warm_up: int) -> dict[str, Any]:
        row = super().figures(values, histograms, scenario, warm_up)
        row["spent"] = values["spent"]
        counts = values["sinr_counts"].sum(0).cumsum()
        for key, share in _PERCENTILES.items():
            row[key] = float(SINR_BINS_DB[np.searchsorted(counts, share * counts[-1])]) if counts[-1] else None
        return row

    @classmethod
    def columns(cls, scenario: Scenario, row: dict[str, Any]) -> dict[str, Column]:
        columns = super().columns(scenario, row)
        for title in ("Mbit/s", "Jain", "resent", "streams", "dropped", "delay", "95 % delay", *_FAIRNESS):
            columns.pop(title, None)
        if not scenario.has_queues:
            return columns | _FAIRNESS | _RADIO
        throughput = {"UPT, Mbit/s": Column("upt_mbps", ".1f"), "5 % UPT": Column("upt_p5_mbps", ".1f")}
        return columns | throughput | _RADIO

    @classmethod
    def key_figures(cls, scenario: Scenario) -> list[str]:
        if scenario.has_queues:
            return super().key_figures(scenario)
        headline = {"se": "se", "proportional-fair": "geometric_se"}.get(str(scenario.reward), "reward")
        return [headline, "se", "rate_p5", "sinr_p50_db"]

    def _measure(self, info: Info) -> dict[str, FloatArray]:
        row, subband, user = np.nonzero(info["served"])
        sinr_db = 10 * np.log10(np.maximum(info["sinr"][row, subband, user], 1e-30))
        bins = len(SINR_BINS_DB)
        nearest = np.searchsorted(_BIN_EDGES_DB, sinr_db)
        counts = np.bincount(row * bins + nearest, minlength=len(info["se"]) * bins).reshape(-1, bins)
        return super()._measure(info) | {"sinr_counts": counts, "spent": info["spent"].mean(-1)}
