"""What every kind of traffic gives."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from sdenv.aliases import IntArray
from sdenv.mac.runs import totals


class Arrivals(NamedTuple):
    """One slot's packets, as runs of ``packets`` of one ``size``: by queue, and then in their order of arrival."""

    queue: IntArray  # lane × U + user
    packets: IntArray
    size: IntArray  # in bits
    shape: tuple[int, ...]  # (lanes, U)

    @classmethod
    def of(cls, packets: IntArray, size: IntArray) -> "Arrivals":
        """From as many runs for every user, (lanes, U, runs). Those without packets are left out."""
        (filled,) = (packets.ravel() > 0).nonzero()
        return cls(filled // packets.shape[2], packets.take(filled), size.take(filled), packets.shape[:2])

    @property
    def bits(self) -> IntArray:
        """(lanes, U)."""
        return totals(self.queue, self.packets * self.size, math.prod(self.shape)).reshape(self.shape)


class Traffic(Protocol):
    """The arrivals of a batch of episodes."""

    def arrivals(self, slot: int) -> Arrivals:
        """Call it once for each slot, in order."""

    def reseed(self, keys: Sequence[int]) -> None:
        """Take what is still to come from other random keys."""
