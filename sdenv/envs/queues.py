"""First-in, first-out queues of whole bits, with finite buffers and deadlines."""

import numpy as np

from sdenv import limits
from sdenv.aliases import IntArray
from sdenv.backends import COMPILED, Backend, Twin

_UNLIMITED = 2**62


class Queues:
    """One queue for each of (lanes, users). A slot serves, then drops what is overdue, then admits arrivals.

    Bits that are sent in the slot after they arrived have a delay of 1, and a deadline is the longest delay allowed.
    """

    def __init__(
        self, lanes: int, users: int, buffer_bits: int | None, deadline_slots: int | None, backend: Backend = COMPILED
    ) -> None:
        self._serve = backend.pick(_COMPILED_SERVE)
        self.buffer_bits, self.deadline = buffer_bits or _UNLIMITED, deadline_slots or _UNLIMITED
        self.slot = 0
        self.waiting = np.zeros((lanes, users, 16), np.int64)  # a ring, by the slot of arrival
        self.queued = np.zeros((lanes, users), np.int64)
        self.age = np.zeros((lanes, users), np.int64)  # the delay that the oldest bit has if it is sent now
        self.delays = np.zeros((lanes, 16), np.int64)  # the episode's delivered bits, by delay

    def step(self, capacity: IntArray, arrived: IntArray) -> tuple[IntArray, IntArray]:
        """Returns the bits delivered and dropped."""
        if self.age.max() + 1 >= self.delays.shape[1]:
            self._grow()
        delivered, dropped = self._serve(self, capacity, arrived)
        self.slot += 1
        return delivered, dropped

    def within(self, delay: int) -> IntArray:
        """The queued bits (lanes, U) whose delay would be at most ``delay`` if they were sent now."""
        size = self.waiting.shape[-1]
        return self.waiting[..., (self.slot - np.arange(1, min(delay, size) + 1)) % size].sum(-1)

    def _grow(self) -> None:
        if 2 * self.waiting.nbytes > limits.MEMORY_BYTES:
            raise ValueError("the queues have outgrown the memory limit; set deadline_slots or lower the load")
        size = self.waiting.shape[-1]
        slots = self.slot - np.arange(1, size + 1)
        grown = np.zeros((*self.queued.shape, 2 * size), np.int64)
        grown[..., slots % (2 * size)] = self.waiting[..., slots % size]
        self.waiting, self.delays = grown, np.pad(self.delays, [(0, 0), (0, size)])


def serve(queues: Queues, capacity: IntArray, arrived: IntArray) -> tuple[IntArray, IntArray]:
    """Move ``queues`` through one slot, in place. Returns the bits (lanes, U) delivered and dropped."""
    size = queues.waiting.shape[-1]
    delay = np.arange(size - 1, 0, -1)  # oldest first
    cells = (queues.slot - delay) % size
    held = queues.waiting[..., cells]
    ahead = held.cumsum(-1) - held
    sent = np.clip(capacity[..., None] - ahead, 0, held)
    overdue = (held - sent) * (delay >= queues.deadline)
    left = held - sent - overdue
    admitted = np.minimum(arrived, queues.buffer_bits - left.sum(-1))
    queues.waiting[..., cells], queues.waiting[..., queues.slot % size] = left, admitted
    queues.delays[:, delay] += sent.sum(1)
    queues.queued[:] = left.sum(-1) + admitted
    queues.age[:] = np.where(queues.queued > 0, np.max(delay * (left > 0), -1) + 1, 0)
    return sent.sum(-1), overdue.sum(-1) + arrived - admitted


_COMPILED_SERVE = Twin(serve, "queues")
