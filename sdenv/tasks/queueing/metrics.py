"""What an evaluation measures of queues, packets, HARQ and the age of CSI."""

from typing import Any

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Info
from sdenv.config.scenario import Scenario
from sdenv.intervals import ratio_samples
from sdenv.tasks.metrics import Column, Tally, Values, nulled
from sdenv.tasks.queueing.packet_metrics import (
    PACKET_KEYS,
    PacketTally,
    backlog_share,
    class_figures,
    delay_percentile,
    over_mean_arrivals,
    packet_figures,
    too_few_packets,
)
from sdenv.tasks.queueing.settling import unsettled

_CLOSED_LOOP = {
    "geometric SE": Column("geometric_se", ".1f"),
    "BLER": Column("bler", ".1%"),
    "resent": Column("retransmissions", ".1%"),
    "CSI age": Column("csi_age", ".1f"),
}
_QUEUES = {
    "dropped": Column("drop_rate", ".1%"),
    "delay": Column("delay_mean", ".1f"),
    "95 % delay": Column("delay_p95", "d"),
}
_PACKETS = {
    "packets lost": Column("packet_loss", ".1%"),
    "satisfied": Column("satisfied", ".0%"),
    "UPT, Mbit/s": Column("upt_mbps", ".1f"),
}
_PACKET_DELAYS = {"delay": Column("packet_delay", ".1f"), "95 % delay": Column("packet_delay_p95", "d")}


class MacTally(Tally):
    keys = (
        *Tally.keys,
        *("arrived", "dropped", "drop_rate", "backlog_share", "delay_mean", "delay_p95"),
        *("new_blocks", "failed_new_blocks", "resent_blocks", "bler", "retransmissions", "stream_age", "csi_age"),
        *PACKET_KEYS,
    )

    def __init__(self, task: Any) -> None:
        super().__init__(task)
        self._packets = PacketTally(task.mac.layer.queues, task.scenario) if task.scenario.has_queues else None

    def add(self, values: Values, info: Info, counted: BoolArray) -> None:
        super().add(values, info, counted)
        if self._packets is not None:
            self._packets.add(info, counted)

    def open(self, lanes: BoolArray) -> None:
        if self._packets is not None:
            self._packets.open(lanes)

    def close(self, lanes: BoolArray) -> None:
        if self._packets is not None:
            self._packets.close(lanes)
            self.histograms["delays"] = self._packets.counted["delays"]

    def samples(self) -> dict[str, FloatArray]:
        return {} if self._packets is None else self._packets.samples()

    @classmethod
    def parts(cls, scenario: Scenario) -> list[str]:
        return [one.name for one in scenario.user_classes if one.name]

    @classmethod
    def figures(cls, values: Values, histograms: Values, scenario: Scenario, warm_up: int) -> dict[str, Any]:
        row: dict[str, Any] = {"drop_rate": over_mean_arrivals(values["dropped"], values["arrived"])}
        row |= _delay_figures(histograms.get("delays", np.zeros(1)))
        if "new_blocks" in values:
            row["bler"] = _pooled(values["failed_new_blocks"], values["new_blocks"])
            row["retransmissions"] = _pooled(values["resent_blocks"], values["new_blocks"])
        if "stream_age" in values:
            row["csi_age"] = _pooled(values["stream_age"], values["streams"])
        reasons = {}
        if scenario.has_queues:
            row |= packet_figures(values, slice(None), values["packet_delays"])
            row["backlog_share"] = backlog_share(values["arrived"], values["dropped"], values["se"], scenario)
            reasons = too_few_packets(values, scenario.user_classes, scenario)
        row |= class_figures(values, scenario)
        return nulled(row, reasons | _unmeasured_classes(row, values, scenario, warm_up))

    @classmethod
    def columns(cls, scenario: Scenario, row: dict[str, Any]) -> dict[str, Column]:
        shared = super().columns(scenario, row)
        columns = {"SE": shared["SE"], "Mbit/s": Column("mbps", ".0f")} | shared
        if "bler" in row or "csi_age" in row:
            del columns["5 % rate"]
            columns |= {title: column for title, column in _CLOSED_LOOP.items() if column.key in row}
        columns["streams"] = Column("streams", ".1f")
        if not scenario.has_queues:
            return columns
        columns["backlog"] = Column("backlog_share", ".1%")
        if not scenario.rewards_packets and scenario.classes is None:
            return columns | _QUEUES | {"packets lost": _PACKETS["packets lost"]}
        # Where packets are the point, their figures take the place of those that say least
        for title in ("Jain", "5 % rate", "geometric SE", "streams"):
            columns.pop(title, None)
        if scenario.rewards_packets:
            del columns["vs first"]
            columns |= {"reward": Column("reward", ".3f"), "packets lost": _PACKETS["packets lost"]}
            columns["vs first"] = Column("packet_loss_diff", "+.2%")
        return columns | _PACKETS | _PACKET_DELAYS

    @classmethod
    def key_figures(cls, scenario: Scenario) -> list[str]:
        s = scenario
        if not s.has_queues:
            return super().key_figures(s) if s.fairness is None else ["reward", "geometric_se", "se", "rate_p5"]
        if s.rewards_packets:
            return ["packet_loss", "satisfied", "upt_mbps", "se"]
        can_drop = s.has_deadlines or any(one.buffer_bits for one in s.user_classes)
        of_traffic = ["drop_rate", "delay_mean"] if can_drop else ["upt_mbps", "upt_p5_mbps", "backlog_share"]
        return [*of_traffic, "se"] if s.reward in ("on-time", "drops") else [*super().key_figures(s)[:-1], *of_traffic]

    @classmethod
    def _rewards_se(cls, scenario: Scenario) -> bool:
        return scenario.reward in ("se", "on-time")

    def _measure(self, info: Info) -> dict[str, FloatArray]:
        values = super()._measure(info)
        values["arrived"] = info["arrived"].sum(-1)
        values["dropped"] = info["dropped"].sum(-1)
        if self._task.scenario.classes is not None:
            values["user_arrived_bits"] = info["arrived"]
            values["user_dropped_bits"] = info["dropped"]
        if "sent" in info:
            first_attempts = info["sent"] & ~info["resent"]
            values["new_blocks"] = first_attempts.sum(-1)
            values["failed_new_blocks"] = (first_attempts & info["failed"]).sum(-1)
            values["resent_blocks"] = info["resent"].sum(-1)
        if "age" in info:
            values["stream_age"] = (info["served"].mean(1) * info["age"]).sum(-1)
        return values


def _unmeasured_classes(row: dict[str, Any], values: Values, scenario: Scenario, warm_up: int) -> dict[str, str]:
    """Why figures in ``row`` cannot be measured, by their keys. A class that has not settled spoils the cell's too."""
    reasons: dict[str, str] = {}
    for one in scenario.user_classes:
        if one.traffic == "full":
            continue
        prefix = f"{one.name}." if one.name else ""
        of_queues = unsettled(row[f"{prefix}backlog_share"], row[f"{prefix}drop_rate"].any(), one, scenario, warm_up)
        of_class = too_few_packets(values, [one], scenario) | of_queues
        reasons |= of_queues | {f"{prefix}{key}": reason for key, reason in of_class.items()}
    return reasons


def _delay_figures(bits_by_delay: FloatArray) -> dict[str, Any]:
    if not bits_by_delay.any():
        return {"delay_mean": None, "delay_p95": None}
    mean = np.average(np.arange(len(bits_by_delay)), weights=bits_by_delay)
    return {"delay_mean": float(mean), "delay_p95": delay_percentile(bits_by_delay)}


def _pooled(amounts: FloatArray, counts: FloatArray) -> FloatArray:
    samples = ratio_samples(amounts, counts)
    return np.empty(0) if samples is None else samples
