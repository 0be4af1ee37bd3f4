"""What is measured in each episode."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv.aliases import FloatArray, Info, IntArray
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.base import Task
from sdenv.tasks.scheduling.task import Scheduling


def jain(rates: FloatArray) -> FloatArray:
    """Jain's index over the last axis: 1 for equal rates, 1/U for one user alone, and 0 if nobody is served."""
    scaled = ratio(rates, rates.max(-1, keepdims=True))
    return ratio(scaled.sum(-1) ** 2, rates.shape[-1] * (scaled**2).sum(-1))


def geometric_se(rates: FloatArray) -> FloatArray:
    """U × the geometric mean of the users' ``rates`` (..., U). It is the SE if all are equal, and 0 if one starves."""
    with np.errstate(divide="ignore"):
        return rates.shape[-1] * np.exp(np.log(rates).mean(-1))


def counted_slots(keys: Sequence[int], slots: int, warm_up: int) -> tuple[IntArray, int]:
    """The first slot that counts in each episode, and how many do.

    The window starts at random, 1 to 1.5 ``warm_up`` into the episode, and ends at least half of that before the end.
    No policy can know where it closes, so none gains by putting off its losses.
    """
    return np.array([warm_up + key % (warm_up // 2 + 1) for key in keys]), slots - 2 * warm_up


class Tally:
    """Running sums over the counted slots of a batch of episodes."""

    def __init__(self, task: Task, keys: Sequence[int], warm_up: int) -> None:
        self._task = task
        self._first, self._count = counted_slots(keys, task.scenario.slots, warm_up)
        self._sums: dict[str, Any] = defaultdict(float)
        self._delays: FloatArray | None = None  # (lanes, delays) delivered in the counted slots
        self._delays_so_far = np.zeros((task.lanes, 0))
        self.slots = 0

    @property
    def complete(self) -> bool:
        return self.slots == self._task.scenario.slots

    def add(self, reward: FloatArray, info: Info) -> None:
        on = info["efficiency"] > 0
        values = {
            "se": info["se"],
            "reward": reward,
            "rate": info["rate"],
            "jain_per_slot": jain(info["rate"]),
            "efficiency": ratio(info["efficiency"].sum((1, 2)), on.sum((1, 2))),
        }
        if "served" in info:
            values["streams"] = info["served"].sum(-1).mean(-1)
        values |= {name: info[name].sum(-1) for name in ("arrived", "dropped") if name in info}
        if "sent" in info:
            first = info["sent"] & ~info["resent"]
            blocks = {"new_blocks": first, "failed_new_blocks": first & info["failed"], "resent_blocks": info["resent"]}
            values |= {name: flags.sum(-1) for name, flags in blocks.items()}
        if "age" in info:
            values["stream_age"] = (info["served"].mean(1) * info["age"]).sum(-1)
        counts = (self._first <= self.slots) & (self.slots < self._first + self._count)
        for name, value in values.items():
            self._sums[name] = self._sums[name] + (value.T * counts).T
        self.slots += 1
        if isinstance(self._task, Scheduling) and (queues := self._task.mac.queues):
            so_far = queues.delays.astype(float)
            fresh = so_far - _widened(self._delays_so_far, so_far.shape[1])
            before = 0 if self._delays is None else _widened(self._delays, so_far.shape[1])
            self._delays = before + fresh * counts[:, None]
            self._delays_so_far = so_far

    def totals(self, lanes: int) -> dict[str, NDArray[Any]]:
        """For the first ``lanes``: means over the slots, and the delivered bits by delay where there are queues."""
        means = {name: total[:lanes] / self._count for name, total in self._sums.items()}
        return means | ({} if self._delays is None else {"delays": self._delays[:lanes].sum(0)})


def _widened(histograms: FloatArray, size: int) -> FloatArray:
    missing = size - histograms.shape[-1]
    return np.pad(histograms, [(0, 0), (0, missing)]) if missing else histograms


@dataclass(frozen=True)
class Episodes:
    """One policy's results: arrays with the episodes as their first axis."""

    values: dict[str, FloatArray]
    delays: FloatArray | None  # delivered bits by delay in slots, over all episodes
    ms_per_decision: float

    @classmethod
    def join(cls, parts: Mapping[str, list[NDArray[Any]]], ms_per_decision: float) -> "Episodes":
        values = {name: np.concatenate(part) for name, part in parts.items() if name != "delays"}
        values["jain"], values["geometric_se"] = jain(values["rate"]), geometric_se(values["rate"])
        if "delays" not in parts:
            return cls(values, None, ms_per_decision)
        longest = max(map(len, parts["delays"]))
        return cls(values, np.sum([np.pad(d, (0, longest - len(d))) for d in parts["delays"]], axis=0), ms_per_decision)
