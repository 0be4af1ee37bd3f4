"""What is measured in each episode."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv.aliases import FloatArray, Info
from sdenv.envs.scheduling import Scheduling
from sdenv.envs.task import Task
from sdenv.mathematics.link import ratio


def jain(rates: FloatArray) -> FloatArray:
    """Jain's index over the last axis: 1 for equal rates, 1/U for one user alone, and 0 if nobody is served."""
    scaled = ratio(rates, rates.max(-1, keepdims=True))
    return ratio(scaled.sum(-1) ** 2, rates.shape[-1] * (scaled**2).sum(-1))


class Tally:
    """Running sums over the slots of a batch of episodes."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._sums: dict[str, Any] = defaultdict(float)
        self._delays: FloatArray | None = None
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
            values |= {name: info[name].sum(-1) for name in ("arrived", "dropped")}
        for name, value in values.items():
            self._sums[name] = self._sums[name] + value
        self.slots += 1
        if self.complete and isinstance(self._task, Scheduling) and (queues := self._task.demand.queues):
            self._delays = queues.delays.astype(float)

    def totals(self, lanes: int) -> dict[str, NDArray[Any]]:
        """For the first ``lanes``: means over the slots, and the delivered bits by delay where there are queues."""
        means = {name: total[:lanes] / self.slots for name, total in self._sums.items()}
        return means | ({} if self._delays is None else {"delays": self._delays[:lanes].sum(0)})


@dataclass(frozen=True)
class Episodes:
    """One policy's results: arrays with the episodes as their first axis."""

    values: dict[str, FloatArray]
    delays: FloatArray | None  # delivered bits by delay in slots, over all episodes
    ms_per_decision: float

    @classmethod
    def join(cls, parts: Mapping[str, list[NDArray[Any]]], ms_per_decision: float) -> "Episodes":
        values = {name: np.concatenate(part) for name, part in parts.items() if name != "delays"}
        values["jain"] = jain(values["rate"])
        if "delays" not in parts:
            return cls(values, None, ms_per_decision)
        longest = max(map(len, parts["delays"]))
        return cls(values, np.sum([np.pad(d, (0, longest - len(d))) for d in parts["delays"]], axis=0), ms_per_decision)
