"""Which of a queue's bits belong to which packet, and so each packet's fate.

A user's admitted bits are numbered from 0. A *run* is a stretch of them that holds packets of one size and slot, so
the work grows with the runs, however small the packets are. If the buffer cut a run short, its last bits are the stump
of a lost packet.
"""

from typing import NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import BoolArray, FloatArray, IntArray
from sdenv.backends import COMPILED, Backend, Twin
from sdenv.mac.queues import Queues
from sdenv.mac.traffic.base import Arrivals

_FIRST_RUNS = 2  # room for them doubles as needed, so it is always a power of two


class Runs(NamedTuple):
    """Each part is (..., runs)."""

    slot: IntArray  # of arrival
    size: IntArray  # of each packet, in bits
    start: IntArray  # the number of its first bit
    end: IntArray  # and of the one after its last
    delivered: IntArray  # how many of its packets have been

    @classmethod
    def of(cls, table: IntArray) -> "Runs":
        """Views of a ``table`` (..., runs, parts)."""
        return cls(*(table[..., part] for part in range(len(cls._fields))))

    @property
    def packets(self) -> IntArray:
        """Without the stump."""
        return (self.end - self.start) // self.size

    def ended_by(self, position: IntArray) -> IntArray:
        """How many of each run's packets lie wholly before bit number ``position`` (...)."""
        return self.bits_before(position) // self.size

    def begun_by(self, position: IntArray) -> IntArray:
        """How many of each run's packets have a bit before number ``position`` (...)."""
        return np.minimum((self.bits_before(position) + self.size - 1) // self.size, self.packets)

    def bits_before(self, position: IntArray) -> IntArray:
        return np.minimum(np.maximum(position[..., None], self.start), self.end) - self.start


class Fates(NamedTuple):
    """Numbers of packets (lanes, U) in one slot. One is lost as soon as any of its bits is dropped."""

    arrived: IntArray
    delivered: IntArray
    lost: IntArray


class HeadPackets(NamedTuple):
    """The packet (lanes, U) that each user's next bit belongs to; zeros for a user who has none."""

    bits: IntArray  # that are still to be sent
    delay: IntArray  # if they were sent now
    alive: BoolArray  # False if it is known to be lost already


class Packets:
    """The packets of `Queues` whose bits are delivered as they leave. ``group`` (U,) is each user's class."""

    def __init__(self, lanes: int, group: IntArray, backend: Backend = COMPILED) -> None:
        shape = lanes, len(group)
        self._follow = backend.pick(_COMPILED_FOLLOW)
        self.group = group.copy()
        self.slot = 0
        self.table = _empty_table(*shape, _FIRST_RUNS)  # each user's runs, in a ring
        self.written = np.zeros(shape, np.int64)  # runs so far
        self.oldest = np.zeros(shape, np.int64)  # the first of those that reaches beyond ``head``
        self.head = np.zeros(shape, np.int64)  # the first bit that is still queued
        self.tail = np.zeros(shape, np.int64)  # the next one to be admitted
        self.waiting = np.zeros(shape, np.int64)  # packets whose fate is open
        # Of the episode's delivered packets
        self.delays = np.zeros((lanes, group.max() + 1, 16), np.int64)  # each class's, counted by delay
        self.delay_sum = np.zeros(shape, np.int64)
        self.throughput_sum = np.zeros(shape)  # of size / delay, in bits a slot
        self._most_held = 0  # runs that any user still needs

    @property
    def runs(self) -> Runs:
        return Runs.of(self.table)

    def step(self, queues: Queues, sent: IntArray, arrivals: Arrivals) -> Fates:
        """Follow the ``queues`` through the slot that they have just played, in which ``sent`` bits were delivered."""
        self._fit_delays(queues)
        while self._most_held + arrivals.packets.shape[-1] > self.table.shape[2]:
            self._grow()
        *fates, self._most_held = self._follow(self, sent, queues.admitted, queues.queued, arrivals)
        self.slot += 1
        return Fates(*fates)

    def head_packets(self) -> HeadPackets:
        end, delay, alive = self._packet_at(self.head)
        return HeadPackets(end - self.head, delay, alive)

    def open_packets(self) -> tuple[IntArray, IntArray]:
        """For each run (lanes, U, runs), its packets whose fate is open, and how many of their bits are delivered."""
        runs = self.runs
        count = runs.packets - runs.ended_by(self.head)
        return count, runs.bits_before(self.head) % runs.size * (count > 0)

    def open_throughput(self) -> tuple[IntArray, FloatArray]:
        """The open packets (lanes, U) that have had a slot to be sent in, and their Σ bits so far / delay so far."""
        count, bits = self.open_packets()
        delay = self.slot - 1 - self.runs.slot
        return (count * (delay > 0)).sum(-1), (bits / np.maximum(delay, 1)).sum(-1)

    def record(self, lane: IntArray, user: IntArray, count: IntArray) -> None:
        """``count`` (users, runs) packets of these users, who are all different, are delivered now."""
        runs = Runs.of(self.table[lane, user])
        delay = np.where(count > 0, self.slot - runs.slot, 1)
        np.add.at(self.delays, (lane[:, None], self.group[user, None], delay), count)
        self.runs.delivered[lane, user] += count
        self.delay_sum[lane, user] += (count * delay).sum(-1)
        self.throughput_sum[lane, user] += (count * runs.size / delay).sum(-1)

    def _packet_at(self, position: IntArray) -> tuple[IntArray, IntArray, BoolArray]:
        """Of the packet that holds bit number ``position``: its end, its delay now, and whether it was admitted whole.

        Where there is no such bit yet, it ends at ``position``.
        """
        runs = self.runs
        holds = (runs.start <= position[..., None]) & (position[..., None] < runs.end)
        run = Runs.of(np.einsum("nur,nurp->nup", holds, self.table))
        found = run.size > 0
        full_end = position + run.size - (position - run.start) % np.maximum(run.size, 1)
        end = np.where(found, np.minimum(full_end, run.end), position)
        return end, (self.slot - run.slot) * found, found & (full_end <= run.end)

    def _fit_delays(self, queues: Queues) -> None:
        missing = queues.delays.shape[-1] - self.delays.shape[-1]
        if missing:
            self.delays = np.pad(self.delays, [(0, 0), (0, 0), (0, missing)])

    def _grow(self) -> None:
        if 2 * self.table.nbytes > limits.MEMORY_BYTES:
            raise ValueError("the queued packets have outgrown the memory limit; set deadline_slots or lower the load")
        lanes, users, size, _ = self.table.shape
        latest = (self.written[..., None] - np.arange(1, size + 1))[..., None]
        grown = _empty_table(lanes, users, 2 * size)
        np.put_along_axis(grown, latest % (2 * size), np.take_along_axis(self.table, latest % size, 2), 2)
        self.table = grown


def _empty_table(lanes: int, users: int, runs: int) -> IntArray:
    table = np.zeros((lanes, users, runs, len(Runs._fields)), np.int64)
    Runs.of(table).size[:] = 1
    return table


def follow(
    packets: Packets, sent: IntArray, admitted: IntArray, queued: IntArray, arrivals: Arrivals
) -> tuple[IntArray, IntArray, IntArray, int]:
    """Move ``packets`` through a slot, in place, after which ``queued`` bits are left, ``admitted`` ones among them.

    Returns the `Fates`, and the most runs that any user has queued.
    """
    runs = packets.runs
    after_sending = packets.head + sent
    after_expiry = np.maximum(packets.tail + admitted - queued, after_sending)
    delivered = runs.ended_by(after_sending) - runs.ended_by(packets.head)
    expired = runs.ended_by(after_expiry) - runs.ended_by(after_sending)
    lane, user = np.nonzero(delivered.any(-1))
    packets.record(lane, user, delivered[lane, user])
    packets.head[:] = after_expiry

    offered = arrivals.packets * arrivals.size
    before = offered.cumsum(-1) - offered
    taken = np.clip(admitted[..., None] - before, 0, offered)
    new = np.nonzero(taken)
    number = packets.written[..., None] + (taken > 0).cumsum(-1) - 1
    start = (packets.tail[..., None] + before)[new]
    columns = np.broadcast_arrays(packets.slot, arrivals.size[new], start, start + taken[new], 0)
    packets.table[new[0], new[1], number[new] % packets.table.shape[2]] = np.stack(columns, -1)
    packets.written += np.count_nonzero(taken, -1)
    packets.tail += admitted
    held = np.count_nonzero(runs.end > packets.head[..., None], -1)
    packets.oldest[:] = packets.written - held

    arrived = arrivals.packets.sum(-1)
    refused = arrived - (taken // arrivals.size).sum(-1)
    lost = expired.sum(-1) + refused
    packets.waiting += arrived - delivered.sum(-1) - lost
    return arrived, delivered.sum(-1), lost, int(held.max())


_COMPILED_FOLLOW = Twin(follow, "packets")
