"""First-in, first-out queues of packets, with finite buffers and deadlines."""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, IntArray
from sdenv.backends import Backend, Twin
from sdenv.config.traffic import UserTerms
from sdenv.mac.runs import DELIVERED, END, SLOT, START, RunStore, Span, totals
from sdenv.mac.traffic.base import Arrivals


class Fates(NamedTuple):
    """Of one slot, (lanes, U). A packet is lost as soon as any of its bits is dropped."""

    delivered: IntArray  # bits
    dropped: IntArray
    arrived_packets: IntArray
    delivered_packets: IntArray
    lost_packets: IntArray


class HeadPackets(NamedTuple):
    """The packet (lanes, U) that each user's next bit belongs to; zeros for a user who has none."""

    bits: IntArray  # that are still to be sent
    delay: IntArray  # if they were sent now
    alive: BoolArray  # False if it is known to be lost already


class Queues:
    """One queue for each of (lanes, U), numbered through. A slot serves, drops what is overdue, and admits arrivals.

    Bits that are sent in the slot after they arrived have a delay of 1, and a deadline is the longest delay allowed.
    A slot's work follows the runs that it touches, and not the backlog.
    """

    def __init__(self, lanes: int, terms: UserTerms, backend: Backend) -> None:
        self._serve = backend.pick(_COMPILED_SERVE)
        self.shape = lanes, len(terms.group)
        self.slot = 0
        # For each queue
        self.all = np.arange(lanes * len(terms.group))
        self.lane = self.all // len(terms.group)
        self.group = np.tile(terms.group, lanes)  # its user's class
        self.buffer_bits = np.tile(terms.buffer_bits, lanes)
        self.deadline = np.tile(terms.deadline_slots, lanes)
        self.store = RunStore(len(self.all), backend)
        self.front = np.zeros_like(self.all)  # the first bit that is still queued
        self.head = np.zeros_like(self.all)  # the first of those whose packet no block has lost
        self.tail = np.zeros_like(self.all)  # the next bit to be admitted
        # For each lane and user
        self.urgent = np.zeros(self.shape, np.int64)  # bits that are past half of their deadline
        self.age = np.zeros(self.shape, np.int64)  # the delay that the oldest bit has if it is sent now
        self.last_arrival = np.zeros(self.shape, np.int64)  # the slot
        self.waiting = np.zeros(self.shape, np.int64)  # packets whose fate is open
        # Of what the episode has delivered
        self.delays = np.zeros((lanes, 16), np.int64)  # bits, counted by delay
        self.packet_delays = np.zeros((lanes, terms.group.max() + 1, 16), np.int64)  # each class's packets
        self.delay_sum = np.zeros(self.shape, np.int64)  # of packets
        self.throughput_sum = np.zeros(self.shape)  # of their size / delay, in bits a slot

    @property
    def queued(self) -> IntArray:
        """The bits (lanes, U)."""
        return (self.tail - self.front).reshape(self.shape)

    def step(self, capacity: IntArray, arrivals: Arrivals) -> Fates:
        self._fit_delays(self.age.max())
        self.store.make_room(np.bincount(arrivals.queue, minlength=len(self.all)))
        fates = Fates(*self._serve(self, capacity.ravel(), arrivals).reshape(-1, *self.shape))
        self.waiting += fates.arrived_packets - fates.delivered_packets - fates.lost_packets
        self.slot += 1
        self.store.kept = self.store.first_beyond(self.all, END, self._first_held())
        return fates

    def held(self, queue: IntArray) -> list[Span]:
        """Those queues' bits that are neither delivered nor dropped yet."""
        return [self.store.span(queue, self.front[queue], self.tail[queue])]

    def head_packets(self) -> HeadPackets:
        end, delay, alive = self._packet_at(self.front)
        return HeadPackets._make(part.reshape(self.shape) for part in (end - self.front, delay, alive))

    def open_packets(self) -> tuple[Span, IntArray, IntArray]:
        """The runs that are held, each one's packets whose fate is open, and how many of their bits are delivered."""
        span = self.store.span(self.all, self.front, self.tail)
        head = self.head[span.queue]
        count = span.runs.packets - span.runs.ended_by(head)
        return span, count, span.runs.bits_before(head) % span.runs.size * (count > 0)

    def open_throughput(self) -> tuple[IntArray, FloatArray]:
        """The open packets (lanes, U) that have had a slot to be sent in, and their Σ bits so far / delay so far."""
        span, count, bits = self.open_packets()
        delay = self.slot - 1 - span.runs.slot
        packets = totals(span.queue, count * (delay > 0), len(self.all))
        throughput = totals(span.queue, bits / np.maximum(delay, 1), len(self.all))
        return packets.reshape(self.shape), throughput.reshape(self.shape)

    def first_younger(self, slots: IntArray) -> IntArray:
        """Each queue's first bit that arrived fewer than so many ``slots`` ago; its tail if there is none."""
        number = self.store.first_beyond(self.all, SLOT, self.slot - slots)
        start = self.store.table[self.store.rows(self.all, number), START]
        return np.where(number < self.store.written, start, self.tail)

    def record(self, span: Span, packets: IntArray) -> None:
        """The ``span``'s bits are delivered now, and with them so many ``packets`` of each of its runs."""
        delay = self.slot - span.runs.slot
        lane = self.lane[span.queue]
        self._fit_delays(delay.max(initial=0))
        np.add.at(self.delays, (lane, delay), span.bits)
        np.add.at(self.packet_delays, (lane, self.group[span.queue], delay), packets)
        np.add.at(self.delay_sum.ravel(), span.queue, packets * delay)
        np.add.at(self.throughput_sum.ravel(), span.queue, packets * span.runs.size / delay)
        self.store.table[span.rows, DELIVERED] += packets

    def _first_held(self) -> IntArray:
        return self.front

    def _packet_at(self, position: IntArray) -> tuple[IntArray, IntArray, BoolArray]:
        """Of the packet that holds bit number ``position``: its end, its delay now, and whether it was admitted whole.

        Where there is no such bit yet, it ends at ``position``.
        """
        run = self.store.runs(self.store.rows(self.all, self.store.first_beyond(self.all, END, position)))
        found = position < self.tail
        full_end = position + run.size - (position - run.start) % run.size
        end = np.where(found, np.minimum(full_end, run.end), position)
        return end, (self.slot - run.slot) * found, found & (full_end <= run.end)

    def _fit_delays(self, longest: int) -> None:
        while longest + 1 >= (bins := self.delays.shape[1]):
            self.delays = np.pad(self.delays, [(0, 0), (0, bins)])
            self.packet_delays = np.pad(self.packet_delays, [(0, 0), (0, 0), (0, bins)])


def serve(queues: Queues, capacity: IntArray, arrivals: Arrivals) -> IntArray:
    """Move ``queues`` through a slot, in place. Returns the `Fates` (5, queues)."""
    q = queues
    count = len(q.all)
    sent = np.minimum(capacity, q.tail - q.front)
    after_sending = q.front + sent
    span = q.store.span(q.all, q.front, after_sending)
    packets = span.runs.ended_by(after_sending[span.queue]) - span.runs.ended_by(q.front[span.queue])
    q.record(span, packets)
    delivered = totals(span.queue, packets, count)

    q.front = np.maximum(q.first_younger(q.deadline), after_sending)
    span = q.store.span(q.all, np.maximum(q.head, after_sending), q.front)
    packets = span.runs.packets - span.runs.ended_by(np.maximum(q.head, after_sending)[span.queue])
    expired = totals(span.queue, packets, count)
    q.head = np.maximum(q.head, q.front)

    taken = _admit(q, arrivals)
    dropped = q.front - after_sending + totals(arrivals.queue, arrivals.packets * arrivals.size - taken, count)
    refused = totals(arrivals.queue, arrivals.packets - taken // arrivals.size, count)
    oldest = q.store.runs(q.store.rows(q.all, q.store.first_beyond(q.all, END, q.front)))
    q.age.flat[:] = (q.slot + 1 - oldest.slot) * (q.front < q.tail)
    q.urgent.flat[:] = np.maximum(q.first_younger(q.deadline // 2) - q.front, 0)
    return np.array([sent, dropped, totals(arrivals.queue, arrivals.packets, count), delivered, expired + refused])


def _admit(queues: Queues, arrivals: Arrivals) -> IntArray:
    """Append what the buffers have room for. Returns how many bits that is of each run."""
    q = queues
    queue = arrivals.queue
    first = np.searchsorted(queue, queue)  # of the same queue's runs
    offered = arrivals.packets * arrivals.size
    before = offered.cumsum() - offered
    before -= before[first]
    taken = np.clip((q.buffer_bits - (q.tail - q.front))[queue] - before, 0, offered)
    start = q.tail[queue] + before
    rows = q.store.rows(queue, q.store.written[queue] + np.arange(len(queue)) - first)
    runs = np.stack(np.broadcast_arrays(q.slot, arrivals.size, start, start + taken, 0), -1)
    q.store.table[rows[taken > 0]] = runs[taken > 0]
    np.add.at(q.store.written, queue, taken > 0)
    np.add.at(q.tail, queue, taken)
    q.last_arrival.flat[queue[taken > 0]] = q.slot
    return taken


_COMPILED_SERVE = Twin(serve, "queues")
