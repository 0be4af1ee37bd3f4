"""First-in, first-out queues of whole bits, with finite buffers and deadlines."""

import numpy as np

from sdenv import limits
from sdenv.aliases import BoolArray, IntArray
from sdenv.backends import COMPILED, Backend, Twin
from sdenv.config.traffic import UNLIMITED
from sdenv.mac.harq import Places

Limit = IntArray | int | None  # for each user (U,), for all alike, or for none


class Queues:
    """One queue for each of (lanes, users). A slot serves, then drops what is overdue, then admits arrivals.

    Bits that are sent in the slot after they arrived have a delay of 1, and a deadline is the longest delay allowed.
    """

    def __init__(
        self, lanes: int, users: int, buffer_bits: Limit, deadline_slots: Limit, backend: Backend = COMPILED
    ) -> None:
        self._serve = backend.pick(_COMPILED_SERVE)
        self.buffer_bits = np.full(users, UNLIMITED if buffer_bits is None else buffer_bits)
        self.deadline = np.full(users, UNLIMITED if deadline_slots is None else deadline_slots)
        self.slot = 0
        self.waiting: IntArray = np.zeros((lanes, users, 16), np.int64)  # a ring, by the slot of arrival
        self.queued = np.zeros((lanes, users), np.int64)
        self.urgent = np.zeros((lanes, users), np.int64)  # those that are past half of their deadline
        self.admitted = np.zeros((lanes, users), np.int64)  # of the last slot's arrivals
        self.age = np.zeros((lanes, users), np.int64)  # the delay that the oldest bit has if it is sent now
        self.delays = np.zeros((lanes, 16), np.int64)  # the episode's delivered bits, by delay

    def step(self, capacity: IntArray, arrived: IntArray) -> tuple[IntArray, IntArray]:
        """Returns the bits delivered and dropped."""
        if self.age.max() + 1 >= self.delays.shape[1]:
            self._grow()
        delivered, dropped = self._serve(self, capacity, arrived)
        self.slot += 1
        return delivered, dropped

    def by_delay(self) -> tuple[IntArray, IntArray]:
        """The delays (cells,) that queued bits would have if they were sent now, and those bits (lanes, U, cells)."""
        return self._delays_by_cell(), self.waiting

    def _delays_by_cell(self) -> IntArray:
        size = self.waiting.shape[-1]
        return (self.slot - 1 - np.arange(size)) % size + 1

    def _grow(self) -> None:
        self.waiting = self._doubled(self.waiting)
        self.delays = np.pad(self.delays, [(0, 0), (0, self.delays.shape[1])])

    def _doubled(self, ring: IntArray) -> IntArray:
        if 2 * ring.nbytes > limits.MEMORY_BYTES:
            raise ValueError("the queues have outgrown the memory limit; set deadline_slots or lower the load")
        size = ring.shape[-1]
        slots = self.slot - np.arange(1, size + 1)
        grown = np.zeros((*ring.shape[:-1], 2 * size), np.int64)
        grown[..., slots % (2 * size)] = ring[..., slots % size]
        return grown


class BlockQueues(Queues):
    """Queues whose bits leave in blocks, and count as delivered only once their block is decoded.

    A deadline also holds inside a block, but the buffer's limit does not count those bits.
    """

    def __init__(
        self, shape: tuple[int, ...], buffer_bits: Limit, deadline_slots: Limit, backend: Backend = COMPILED
    ) -> None:
        """``shape`` is the lanes, the users and the blocks that each may have."""
        super().__init__(shape[0], shape[1], buffer_bits, deadline_slots, backend)
        self._blocks: IntArray = np.zeros((*shape, self.waiting.shape[-1]), np.int64)  # rings, like ``waiting``

    def pack(self, at: Places, bits: IntArray) -> None:
        """Move the oldest ``bits`` of each of those users into its empty block."""
        delay = self._delays_by_cell()
        order = np.argsort(-delay)
        held = self.waiting[at[:2]][:, order]
        taken = np.empty_like(held)
        taken[:, order] = _oldest_first(held, bits)
        self._blocks[at] = taken
        self.waiting[at[:2]] -= taken
        self.queued[at[:2]] -= bits

    def unpack(self, at: Places, delivered: bool) -> None:
        """Empty those blocks, whose bits are delivered now or else lost."""
        if delivered:
            delay = self._delays_by_cell() % self.delays.shape[1]
            np.add.at(self.delays, (at[0][:, None], delay), self._blocks[at])
        self._blocks[at] = 0

    def end_slot(self, arrived: IntArray) -> tuple[IntArray, IntArray]:
        """Returns the bits dropped from the queues (lanes, U) and from the blocks (lanes, U, blocks)."""
        expired = np.zeros(self._blocks.shape[:-1], np.int64)
        size = self.waiting.shape[-1]
        users = np.flatnonzero(self.deadline < size)
        overdue = slice(None), users, slice(None), (self.slot - self.deadline[users]) % size
        expired[:, users] = self._blocks[overdue].swapaxes(0, 1)
        self._blocks[overdue] = 0
        dropped = self.step(np.zeros_like(arrived), arrived)[1]
        if self._blocks[..., self.slot % self.waiting.shape[-1]].any():  # the next arrivals would share their cell
            self._grow()
        return dropped, expired

    def age_with(self, blocks: BoolArray) -> IntArray:
        """``age``, if the bits of those ``blocks`` (lanes, U, blocks) were queued too."""
        age = self.age.copy()
        at = np.nonzero(blocks)
        oldest = (self._delays_by_cell() * (self._blocks[at] > 0)).max(-1)
        np.maximum.at(age, at[:2], oldest)
        return age

    def by_delay(self) -> tuple[IntArray, IntArray]:
        delay, bits = super().by_delay()
        return delay, bits + self._blocks.sum(2)

    def _grow(self) -> None:
        self._blocks = self._doubled(self._blocks)
        super()._grow()


def _oldest_first(held: IntArray, capacity: IntArray) -> IntArray:
    """What ``capacity`` (...) takes from each cell of ``held`` (..., cells), from the first on."""
    return np.clip(capacity[..., None] - (held.cumsum(-1) - held), 0, held)


def serve(queues: Queues, capacity: IntArray, arrived: IntArray) -> tuple[IntArray, IntArray]:
    """Move ``queues`` through one slot, in place. Returns the bits (lanes, U) delivered and dropped."""
    size = queues.waiting.shape[-1]
    delay = np.arange(size - 1, 0, -1)  # oldest first
    cells = (queues.slot - delay) % size
    held = queues.waiting[..., cells]
    sent = _oldest_first(held, capacity)
    overdue = (held - sent) * (delay >= queues.deadline[:, None])
    left = held - sent - overdue
    admitted = np.minimum(arrived, queues.buffer_bits - left.sum(-1))
    queues.waiting[..., cells] = left
    queues.waiting[..., queues.slot % size] = admitted
    queues.delays[:, delay] += sent.sum(1)
    half = queues.deadline // 2
    queues.urgent[:] = (left * (delay >= half[:, None])).sum(-1) + admitted * (half == 0)
    queues.admitted[:] = admitted
    queues.queued[:] = left.sum(-1) + admitted
    queues.age[:] = np.where(queues.queued > 0, np.max(delay * (left > 0), -1) + 1, 0)
    return sent.sum(-1), overdue.sum(-1) + arrived - admitted


_COMPILED_SERVE = Twin(serve, "queues")
