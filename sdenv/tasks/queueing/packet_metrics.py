"""What an evaluation measures of packets: loss, delay, user-perceived throughput (UPT), and satisfied users."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Info, IntArray
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import UserClass
from sdenv.intervals import quantile_samples, ratio_samples
from sdenv.mac.queues import Queues
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.metrics import Values, widened

PACKET_KEYS = (
    *("packet_loss", "satisfied", "upt_mbps", "upt_p5_mbps", "packet_delay", "packet_delay_p95", "packet_delays"),
    *("user_delivered", "user_lost", "user_unfinished", "user_loss", "user_delay", "user_upt_mbps"),
    *("user_arrived_bits", "user_dropped_bits"),
)
_TOTALS = "delays", "packet_delays", "delay_sum", "throughput_sum"
_TOLERATED = 100  # a satisfied user loses fewer than one packet in so many (TR 38.838)
_UNJUDGED = 0.1  # the share of the users who may have had too few packets for that


class PacketTally:
    """Counts each packet in the slot of its fate. For UPT, those that are open when counting stops count too."""

    def __init__(self, queues: Queues, scenario: Scenario) -> None:
        self._queues = queues
        self._scenario = scenario
        # Of the queues' running totals, what the counted slots have added. Their last axis may grow.
        self.counted = {name: np.zeros(getattr(queues, name).shape) for name in _TOTALS}
        self._delivered, self._lost, self._unfinished, self._open_throughput = np.zeros((4, *queues.shape))

    def add(self, info: Info, counted: BoolArray) -> None:
        self._delivered += info["delivered_packets"] * counted[:, None]
        self._lost += info["lost_packets"] * counted[:, None]

    def open(self, lanes: BoolArray) -> None:
        self._count_totals(lanes, -1)

    def close(self, lanes: BoolArray) -> None:
        self._count_totals(lanes, 1)
        count, throughput = self._queues.open_throughput()
        self._unfinished[lanes] = count[lanes]
        self._open_throughput[lanes] = throughput[lanes]

    def samples(self) -> dict[str, FloatArray]:
        """A user's mean is 0 where it has no packets to take it over."""
        s = self._scenario
        known = self._delivered + self._lost
        bits_a_slot = ratio(self.counted["throughput_sum"] + self._open_throughput, known + self._unfinished)
        samples = {
            "user_delivered": self._delivered,
            "user_lost": self._lost,
            "user_unfinished": self._unfinished,
            "user_loss": ratio(self._lost, known),
            "user_delay": ratio(self.counted["delay_sum"], self._delivered),
            "user_upt_mbps": bits_a_slot / s.slot_s / 1e6,
            "packet_delays": self.counted["packet_delays"].sum(1),
        }
        for index, one in enumerate(s.user_classes):
            if one.name and one.traffic != "full":
                samples[f"{one.name}.packet_delays"] = self.counted["packet_delays"][:, index]
        return samples

    def _count_totals(self, lanes: BoolArray, sign: int) -> None:
        for name in _TOTALS:
            total = getattr(self._queues, name)
            self.counted[name] = widened(self.counted[name], total.shape[-1])
            self.counted[name][lanes] += sign * total[lanes]


def packet_figures(values: Values, users: slice | IntArray, delays: FloatArray) -> dict[str, Any]:
    """Of those ``users``, whose packets are counted by their delay in ``delays`` (episodes, delays)."""
    delivered = values["user_delivered"][:, users]
    lost = values["user_lost"][:, users]
    known = delivered + lost
    upt_mbps = values["user_upt_mbps"][:, users]
    has_upt = known + values["user_unfinished"][:, users] > 0
    samples = {
        "packet_loss": ratio_samples(lost.sum(-1), known.sum(-1)),
        "satisfied": ratio_samples((_TOLERATED * lost < known).sum(-1), (known > 0).sum(-1)),
        "upt_mbps": ratio_samples(upt_mbps.sum(-1), has_upt.sum(-1)),
        "upt_p5_mbps": quantile_samples(upt_mbps, has_upt, 0.05),
        "packet_delay": ratio_samples(delays @ np.arange(delays.shape[-1]), delays.sum(-1)),
    }
    figures: dict[str, Any] = {key: np.empty(0) if one is None else one for key, one in samples.items()}
    return figures | {"packet_delay_p95": delay_percentile(delays.sum(0))}


def too_few_packets(values: Values, classes: Sequence[UserClass], scenario: Scenario) -> dict[str, str]:
    """By their keys, why the users of those ``classes`` have had too few packets for a figure."""
    users = np.concatenate([scenario.all_class_users[one.name] for one in classes])
    known = values["user_delivered"][:, users] + values["user_lost"][:, users]
    if not known.any():
        return dict.fromkeys(("packet_loss", "satisfied"), "no packet was delivered or lost")
    counts = known[known + values["user_unfinished"][:, users] > 0]
    are_all = all(one.traffic_kind in ("table", "full") for one in classes)  # and no sample of a longer stream
    if are_all or np.mean(counts <= _TOLERATED) <= _UNJUDGED:
        return {}
    return {"satisfied": f"it takes over {_TOLERATED} packets a user to tell a loss of 1 % (raise slots)"}


def class_figures(values: Values, scenario: Scenario) -> dict[str, Any]:
    """Each class's, under keys such as ``video.packet_loss``."""
    figures: dict[str, Any] = {}
    class_users = scenario.all_class_users
    for one in scenario.user_classes if scenario.classes else ():
        users = class_users[one.name]
        se = values["rate"][:, users].sum(-1) / scenario.all_sites
        own = {"se": se, "mbps": se * scenario.bandwidth_hz / 1e6}
        if one.traffic != "full":
            arrived = values["user_arrived_bits"][:, users].sum(-1)
            dropped = values["user_dropped_bits"][:, users].sum(-1)
            own["drop_rate"] = over_mean_arrivals(dropped, arrived)
            own["backlog_share"] = backlog_share(arrived, dropped, se * scenario.all_sites, scenario)
            own |= packet_figures(values, users, values[f"{one.name}.packet_delays"])
        figures |= {f"{one.name}.{key}": value for key, value in own.items()}
    return figures


def over_mean_arrivals(bits: FloatArray, arrived: FloatArray) -> FloatArray:
    """Each episode's ``bits`` as a share. Their mean is the pooled share, whatever the policy."""
    return bits / (arrived.mean() or 1)


def backlog_share(arrived: FloatArray, dropped: FloatArray, se: FloatArray, scenario: Scenario) -> FloatArray:
    """How much each episode's queues grew, as a share of the load. ``arrived`` and ``dropped`` are bits a slot."""
    growth = arrived - dropped - se * scenario.symbols
    return over_mean_arrivals(np.where(np.abs(growth) > 1e-12 * arrived, growth, 0), arrived)


def delay_percentile(by_delay: FloatArray) -> int | None:
    """The 95th, of bits or packets that are counted by their delay."""
    return int(np.searchsorted(by_delay.cumsum(), 0.95 * by_delay.sum())) if by_delay.any() else None
