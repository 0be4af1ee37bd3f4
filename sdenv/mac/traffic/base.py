"""What every kind of traffic gives."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sdenv.aliases import IntArray


class Arrivals(NamedTuple):
    """One slot's packets, as runs (lanes, U, runs) in their order of arrival. A run is ``packets`` of one ``size``."""

    packets: IntArray
    size: IntArray  # in bits; at least 1, also in a run without packets

    @classmethod
    def none(cls, lanes: int, users: int, runs: int = 1) -> "Arrivals":
        return cls(np.zeros((lanes, users, runs), np.int64), np.ones((lanes, users, runs), np.int64))

    @property
    def bits(self) -> IntArray:
        """(lanes, U)."""
        return np.einsum("nur,nur->nu", self.packets, self.size)


class Traffic(Protocol):
    """The arrivals of a batch of episodes."""

    def arrivals(self, slot: int) -> Arrivals:
        """Call it once for each slot, in order."""

    def reseed(self, keys: Sequence[int]) -> None:
        """Take what is still to come from other random keys."""
