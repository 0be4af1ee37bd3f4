"""What the users report to their own site, and what the backhaul brings to the others."""

from collections import deque

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Info, IntArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.features import LEVEL, SHARE, Features
from sdenv.phy import gram
from sdenv.phy.arithmetic import ratio


class _Average:
    """(rows, U): the plain mean of the first values that count, and then an exponential one."""

    def __init__(self, shape: tuple[int, int], memory: float, first: float = 0.0) -> None:
        self.mean = np.full(shape, first)
        self._count = np.zeros(shape)
        self._memory = memory

    def add(self, values: FloatArray, counted: BoolArray) -> None:
        """Take in the mean of the ``values`` (rows, K, U) on the subbands where they are ``counted``."""
        subbands = counted.sum(1)
        latest = ratio((values * counted).sum(1), subbands)
        self._count += subbands > 0
        self.mean = self.mean + (subbands > 0) * (latest - self.mean) / self._count.clip(1, self._memory)


class Reports:
    """Of the last slot, and averaged over about ``fairness_slots``. Interference is over the noise.

    It spans decades, so its levels are averaged.
    """

    def __init__(self, scenario: Scenario, rows: int) -> None:
        shape = rows, scenario.users
        self._sinr: FloatArray = np.zeros((rows, scenario.subcarriers, scenario.users))
        self._interference: FloatArray = self._sinr
        self._from_other_sites = _Average(shape, scenario.fairness_slots)
        self._while_served = _Average(shape, scenario.fairness_slots)
        self._served = _Average(shape, scenario.fairness_slots, first=1.0)

    @classmethod
    def features(cls, scenario: Scenario) -> Features:
        users = scenario.users
        latest = dict.fromkeys(("sinr", "interference"), (scenario.subcarriers * users, LEVEL))
        means = dict.fromkeys(("mean_interference", "served_interference"), (users, LEVEL))
        return latest | means | {"served": (users, SHARE)}

    @property
    def mean_interference(self) -> FloatArray:
        """(rows, U) from other sites."""
        return gram.linear(self._from_other_sites.mean)

    def update(self, info: Info, own_interference: FloatArray, waiting: BoolArray) -> None:
        """From a slot's ``info`` by site, what users got of their own site's other beams, and who was ``waiting``."""
        served = info["served"]
        self._sinr = gram.level(info["sinr"])
        self._interference = gram.level(info["interference"])
        self._from_other_sites.add(self._interference, served.any(-1, keepdims=True))
        self._while_served.add(gram.level(info["interference"] + own_interference), served)
        self._served.add(served, np.broadcast_to(waiting[:, None], served.shape))

    def observe(self) -> Observation:
        return {
            "sinr": self._sinr,
            "interference": self._interference,
            "mean_interference": self._from_other_sites.mean,
            "served_interference": self._while_served.mean,
            "served": self._served.mean,
        }


class Backhaul:
    """Passes on what each site knows of its own users. ``neighbours`` (rows, H) are the users that each one hears."""

    def __init__(self, neighbours: IntArray, scenario: Scenario) -> None:
        network = np.arange(len(neighbours))[:, None] // scenario.all_sites
        self._neighbours = network * scenario.all_users + neighbours
        self._users = scenario.users
        self._on_the_way: deque[FloatArray] = deque(maxlen=scenario.backhaul_delay)

    def exchange(self, own: Observation) -> Observation:
        """Each site's ``own`` arrays (rows, ..., U), extended by the neighbours' of the delay ago and flattened.

        Until the first message arrives, the neighbours' users are as an episode starts them.
        """
        rows = len(self._neighbours)
        parts = [value.reshape(rows, -1, self._users) for value in own.values()]
        table = np.concatenate(parts, 1, dtype=np.float32)
        self._on_the_way.append(table.mT.reshape(rows * self._users, -1))
        known = np.concatenate([table, self._on_the_way[0][self._neighbours].mT], -1)
        ends = np.cumsum([part.shape[1] for part in parts])
        return {name: part.reshape(rows, -1) for name, part in zip(own, np.split(known, ends[:-1], 1), strict=True)}
