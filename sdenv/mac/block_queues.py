"""Queues under HARQ, where a packet may lie in several blocks, and those are decoded or lost in any order."""

from collections import deque

import numpy as np

from sdenv.aliases import BoolArray, IntArray
from sdenv.backends import Backend
from sdenv.config.traffic import UserTerms
from sdenv.mac.harq import Places
from sdenv.mac.queues import Fates, HeadPackets, Queues
from sdenv.mac.runs import Span, totals
from sdenv.mac.traffic.base import Arrivals

_NEVER = 2**62  # a bit's number


class BlockQueues(Queues):
    """Bits leave in blocks, and count as delivered only once their block is decoded.

    A deadline also holds inside a block, but the buffer's limit does not count those bits. A block holds a span of
    bits, of which the *live* span leaves out lost packets. A packet is delivered when the last live span that holds any
    of it is decoded. The queue's begins at ``head``.
    """

    def __init__(self, lanes: int, terms: UserTerms, backend: Backend, blocks: int) -> None:
        """Each user may have so many ``blocks``, which is also the feedback's delay in slots."""
        super().__init__(lanes, terms, backend)
        self._start, self._end, self._live_start, self._live_end = np.zeros((4, len(self.all), blocks), np.int64)
        self._delivered = np.zeros_like(self.all)  # packets of this slot
        self._lost = np.zeros_like(self.all)
        self._lost_until = np.zeros_like(self.all)  # the end of the last packet that a block took with it
        self._reports = deque([self._lost_until.copy()] * blocks, blocks)  # the first has reached the base station

    def pack(self, at: Places, bits: IntArray) -> None:
        """Move the oldest ``bits`` of each of those users into its empty block."""
        queue, block = self._numbered(at)
        end = self.front[queue] + bits
        self._start[queue, block] = self.front[queue]
        self._end[queue, block] = end
        self._live_start[queue, block] = self.head[queue]
        self._live_end[queue, block] = end
        self.front[queue] = end
        self.head[queue] = np.maximum(self.head[queue], end)

    def unpack(self, at: Places, delivered: bool) -> None:
        """Empty those blocks, whose bits are delivered now or else lost."""
        if not len(at[0]):
            return
        queue, block = self._numbered(at)
        end = self._end[queue, block]
        if delivered:
            self._deliver(queue, block)
        else:
            self._lose(queue, block, end)
        self._start[queue, block] = end

    def end_slot(self, arrivals: Arrivals) -> tuple[Fates, IntArray]:
        """Returns the fates, whose bits leave out the blocks', and the bits (lanes, U, blocks) that expired there."""
        expired = np.maximum(np.minimum(self._end, self.first_younger(self.deadline)[:, None]) - self._start, 0)
        self._start += expired
        for block in np.flatnonzero(expired.any(0)):
            queue = np.flatnonzero(expired[:, block])
            self._lose(queue, np.full_like(queue, block), self._start[queue, block])
        fates = self.step(np.zeros_like(self.all), arrivals)
        self._reports.append(self._lost_until.copy())

        delivered = self._delivered.reshape(self.shape)
        lost = self._lost.reshape(self.shape)
        self._delivered = np.zeros_like(self.all)
        self._lost = np.zeros_like(self.all)
        self.waiting -= delivered + lost
        fates = fates._replace(delivered_packets=delivered, lost_packets=fates.lost_packets + lost)
        return fates, expired.reshape(*self.shape, -1)

    def held(self, queue: IntArray) -> list[Span]:
        each = queue.repeat(self._start.shape[1])
        return [*super().held(queue), self.store.span(each, self._start[queue].ravel(), self._end[queue].ravel())]

    def head_packets_with(self, blocks: BoolArray) -> HeadPackets:
        """As the base station knows them, if the bits of those ``blocks`` (lanes, U, blocks) were queued too."""
        blocks = blocks.reshape(self._start.shape)
        end, delay, alive = self._packet_at(self._first_held(blocks))
        in_blocks = np.maximum(np.minimum(self._end, end[:, None]) - self._start, 0) * blocks
        bits = np.einsum("qb->q", in_blocks) + np.maximum(end - self.front, 0)
        return HeadPackets._make(part.reshape(self.shape) for part in (bits, delay, alive & (end != self._reports[0])))

    def open_packets(self) -> tuple[Span, IntArray, IntArray]:
        span = self.store.span(self.all, self._first_held(), self.tail)
        runs = span.runs
        starts = np.column_stack([self._live_start, self.head])
        ends = np.column_stack([self._live_end, self.tail])
        order = np.argsort(starts)
        edges = (np.take_along_axis(edge, order, -1)[span.queue].T for edge in (starts, ends))
        count = np.zeros_like(runs.end)
        missing = np.zeros_like(runs.end)  # bits of those packets that are not delivered yet
        passed = np.zeros_like(runs.end)  # packets that earlier spans have counted
        for start, end in zip(*edges, strict=True):
            reached = runs.begun_by(end) * (start < end)
            count += (reached - np.maximum(runs.ended_by(start), passed)).clip(0)
            passed = np.maximum(passed, reached)
            in_packets = np.minimum(runs.bits_before(end), runs.packets * runs.size)
            missing += (in_packets - runs.bits_before(start)).clip(0)
        return span, count, count * runs.size - missing

    def _numbered(self, at: Places) -> tuple[IntArray, IntArray]:
        lane, user, block = at
        return lane * self.shape[1] + user, block

    def _first_held(self, blocks: BoolArray | bool = True) -> IntArray:
        """Each queue's first bit, in the queue and in those ``blocks``."""
        starts = np.where(blocks & (self._start < self._end), self._start, _NEVER)
        return np.minimum.reduce([*starts.T, self.front])  # a minimum along a short last axis is slow

    def _deliver(self, queue: IntArray, block: IntArray) -> None:
        """The packets that these blocks hold a part of, and that lie between the neighbouring live spans."""
        start = self._live_start[queue, block]
        end = self._live_end[queue, block]
        self._live_start[queue, block] = end
        other_start = self._live_start[queue]
        other_end = self._live_end[queue]
        is_live = other_start < other_end
        after = np.where(is_live & (other_end <= start[:, None]), other_end, 0).max(-1)
        before = np.where(is_live & (other_start >= end[:, None]), other_start, self.head[queue, None]).min(-1)
        span = self.store.span(queue, self._start[queue, block], self._end[queue, block])
        first = np.maximum(span.runs.ended_by(start[span.owner]), span.runs.begun_by(after[span.owner]))
        last = np.minimum(span.runs.begun_by(end[span.owner]), span.runs.ended_by(before[span.owner]))
        packets = np.maximum(last - first, 0) * (start < end)[span.owner]
        self.record(span, packets)
        np.add.at(self._delivered, span.queue, packets)

    def _lose(self, queue: IntArray, block: IntArray, until: IntArray) -> None:
        """Lose every packet that has a live bit in these blocks before number ``until``."""
        start = self._live_start[queue, block]
        end = np.minimum(self._live_end[queue, block], until)
        is_live = start < end
        queue = queue[is_live]
        start = start[is_live]
        end = end[is_live]
        owner, _, _, runs, _ = self.store.span(queue, start, end)
        first = runs.ended_by(start[owner])
        last = runs.begun_by(end[owner])
        self._lost[queue] += totals(owner, last - first, len(queue))

        # Their other bits are live no more, wherever they are
        low = start.copy()
        high = end.copy()
        np.minimum.at(low, owner, np.where(last > first, runs.start + first * runs.size, _NEVER))
        np.maximum.at(high, owner, np.where(last > first, runs.start + last * runs.size, 0))
        live_start = self._live_start[queue]
        live_end = self._live_end[queue]
        is_earlier = live_start < start[:, None]
        self._live_end[queue] = np.where(is_earlier, np.minimum(live_end, low[:, None]), live_end)
        self._live_start[queue] = np.where(is_earlier, live_start, np.maximum(live_start, high[:, None]))
        self.head[queue] = np.maximum(self.head[queue], high)
        self._lost_until[queue] = np.maximum(self._lost_until[queue], high)
