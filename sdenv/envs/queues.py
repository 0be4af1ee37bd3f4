"""First-in, first-out queues of whole bits, with finite buffers and deadlines."""

from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import IntArray
from sdenv.physics.kernels.compiling import kernel

_UNLIMITED = 2**62


class Queues:
    """One queue for each of (lanes, users). A slot serves, then drops what is overdue, then admits arrivals.

    Bits that are sent in the slot after they arrived have a delay of 1, and a deadline is the longest delay allowed.
    """

    def __init__(self, lanes: int, users: int, buffer_bits: int | None, deadline_slots: int | None) -> None:
        self._limits = buffer_bits or _UNLIMITED, deadline_slots or _UNLIMITED
        self._slot = 0
        self._waiting = np.zeros((lanes, users, 16), np.int64)  # a ring, by the slot of arrival
        self.queued = np.zeros((lanes, users), np.int64)
        self.age = np.zeros((lanes, users), np.int64)  # the delay that the oldest bit has if it is sent now
        self.delays = np.zeros((lanes, 16), np.int64)  # the episode's delivered bits, by delay

    def step(self, capacity: IntArray, arrived: IntArray) -> tuple[IntArray, IntArray]:
        """Returns the bits delivered and dropped."""
        if self.age.max() + 1 >= self.delays.shape[1]:
            self._grow()
        delivered, dropped = np.zeros((2, *capacity.shape), np.int64)
        state = self._waiting, self.queued, self.age, self.delays
        _step(self._slot, *self._limits, capacity, arrived, *state, delivered, dropped)
        self._slot += 1
        return delivered, dropped

    def within(self, delay: int) -> IntArray:
        """The queued bits (lanes, U) whose delay would be at most ``delay`` if they were sent now."""
        size = self._waiting.shape[-1]
        return self._waiting[..., (self._slot - np.arange(1, min(delay, size) + 1)) % size].sum(-1)

    def _grow(self) -> None:
        if 2 * self._waiting.nbytes > limits.MEMORY_BYTES:
            raise ValueError("the queues have outgrown the memory limit; set deadline_slots or lower the load")
        size = self._waiting.shape[-1]
        slots = self._slot - np.arange(1, size + 1)
        grown = np.zeros((*self.queued.shape, 2 * size), np.int64)
        grown[..., slots % (2 * size)] = self._waiting[..., slots % size]
        self._waiting, self.delays = grown, np.pad(self.delays, [(0, 0), (0, size)])


@kernel
def _step(
    slot: int,
    buffer_bits: int,
    deadline: int,
    capacity: Any,
    arrived: Any,
    waiting: Any,
    queued: Any,
    age: Any,
    delays: Any,
    delivered: Any,
    dropped: Any,
) -> None:
    lanes, users, size = waiting.shape
    for n in range(lanes):
        for u in range(users):
            delay = age[n, u]
            while delay > 0:
                cell = (slot - delay) & (size - 1)
                sent = min(waiting[n, u, cell], capacity[n, u] - delivered[n, u])
                waiting[n, u, cell] -= sent
                delivered[n, u] += sent
                delays[n, delay] += sent
                if delay >= deadline:
                    dropped[n, u] += waiting[n, u, cell]
                    waiting[n, u, cell] = 0
                if waiting[n, u, cell]:
                    break
                delay -= 1
            queued[n, u] -= delivered[n, u] + dropped[n, u]
            admitted = min(arrived[n, u], buffer_bits - queued[n, u])
            waiting[n, u, slot & (size - 1)] = admitted
            dropped[n, u] += arrived[n, u] - admitted
            queued[n, u] += admitted
            age[n, u] = delay + 1 if queued[n, u] else 0
