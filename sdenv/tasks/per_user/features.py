"""The features that the per-user forms of the tasks with a MAC layer have in common.

A released form keeps its features, so none of these may change. Each is scaled to about unit spread.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.mac.layer import RATE_FLOOR
from sdenv.mac.outlook import Outlook
from sdenv.mac.status import BufferStatus
from sdenv.phy import gram

FeatureTable = dict[str, Callable[[Any], Any]]  # by name, a function of a slot that returns (rows, U) or (rows, 1)
TINY = 1e-4  # keeps the logarithm of a share finite
_HORIZON = 32  # slots; a deadline further off than this is as good as none


class Slot:
    """One slot's ``observation`` of some cells, with what several features go by. Arrays are (rows, U)."""

    def __init__(self, observation: Observation, scenario: Scenario, status: BufferStatus | None = None) -> None:
        self.observation = observation
        self.scenario = scenario
        self.outlook = Outlook(observation, scenario, status=status)
        self.status = self.outlook.status
        self.waiting = self.status.queue > 0
        self.gain = observation["gain"].reshape(len(self.waiting), scenario.subcarriers, -1)  # (rows, K, U) levels

    @cached_property
    def mean_gain(self) -> FloatArray:
        return self.gain.mean(1)

    @cached_property
    def log_average(self) -> FloatArray:
        return np.log(self.status.average + RATE_FLOOR)

    @cached_property
    def slots_left(self) -> FloatArray:
        """Of the oldest bit; the horizon for an empty queue."""
        return np.where(self.waiting, np.minimum(self.status.slots_left, _HORIZON), _HORIZON)

    @property
    def unfilled(self) -> FloatArray:
        """(rows, 1): the weight that the average rates still give to their start at zero."""
        s = self.scenario
        return (1 - 1 / s.fairness_slots) ** np.rint(self.observation["time"] * s.slots)

    def linear(self, name: str) -> FloatArray:
        return gram.linear(self.observation[name])


def cell_mean(values: FloatArray) -> FloatArray:
    return values.sum(-1, keepdims=True) / values.shape[-1]


def relative(values: FloatArray) -> FloatArray:
    return values - cell_mean(values)


_CHANNEL: FeatureTable = {
    "gain": lambda s: 8 * relative(s.mean_gain),
    "cell_gain": lambda s: 4 * cell_mean(s.mean_gain) - 2,
    "best_gain": lambda s: 20 * (s.gain.max(1) - s.mean_gain) - 1.7,
    "overlap": lambda s: 1.5 * np.log1p((s.outlook.overlap @ s.waiting[..., None].astype(np.float32))[..., 0]) - 2,
    "average_rate": lambda s: relative(s.log_average).clip(-3, 3),
    "settled_rate": lambda s: 2 * relative(np.log(s.status.average + RATE_FLOOR + s.unfilled)).clip(-2, 2),
    "cell_average_rate": lambda s: (cell_mean(s.log_average) - 0.5).clip(-3, 3),
}
_STALENESS: FeatureTable = {
    "csi_age": lambda s: 1.5 * np.log1p(s.linear("age")) - 2,
    "csi_error": lambda s: 0.5 * np.log(s.observation["error"] + TINY) + 1.7,
}
_HARQ: FeatureTable = {
    "resend": lambda s: 3.0 * (s.status.resend > 0),
    "nack": lambda s: 2.0 * (s.observation["feedback"] < 0),
    "olla_offset": lambda s: s.status.offset_db / 3,
}
_QUEUES: FeatureTable = {
    "waiting": lambda s: 2.0 * s.waiting - 1,
    "cell_waiting": lambda s: 4 * cell_mean(s.waiting) - 2,
    "queue": lambda s: np.log1p(s.status.queue).clip(max=7) - 2,
    "delay": lambda s: np.log(s.status.delay) - 1,
    "slots_left": lambda s: 1.5 * np.log(s.slots_left) - 2.5,
    "urgency": lambda s: 4 / s.slots_left - 1,
    "last_slot": lambda s: 3.0 * (s.slots_left == 1),
    "priority": lambda s: np.log(s.status.terms.priority + 0.01).clip(max=4),
    "need": lambda s: 6 * np.minimum(s.outlook.need, 0.6) - 1.5,
    "excess_need": lambda s: 8 * (s.outlook.need - 0.6).clip(0, 0.6),
    "service": lambda s: np.minimum(s.outlook.service, 5) - 1.5,
    "spoiled": lambda s: 3.0 * (s.outlook.head.priority == 0) * (s.outlook.head.bits > 0),
    "due": lambda s: 3 * s.outlook.due,
    "overlap_need": lambda s: 3 * np.minimum(s.outlook.crowding, 2) - 1,
    "overlap_due": lambda s: 3 * np.minimum(s.outlook.coming, 2) - 1,
    "cell_need": lambda s: 1.5 * np.log1p(s.outlook.load.sum(-1, keepdims=True)) - 2,
}


def mac_features(scenario: Scenario, is_stale: bool) -> FeatureTable:
    """Of a `Slot`. CSI ``is_stale`` where not every user sends a pilot in every slot."""
    staleness = _STALENESS if is_stale else {}
    harq = _HARQ if scenario.has_harq else {}
    queues = _QUEUES if scenario.has_queues else {}
    return _CHANNEL | staleness | harq | queues
