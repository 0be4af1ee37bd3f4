"""Packets through HARQ, where a packet may lie in several blocks, and those are decoded or lost in any order."""

from collections import deque

import numpy as np

from sdenv.aliases import BoolArray, IntArray
from sdenv.backends import COMPILED, Backend
from sdenv.mac.harq import Places
from sdenv.mac.packets import Fates, HeadPackets, Packets, Runs
from sdenv.mac.queues import BlockQueues
from sdenv.mac.traffic.base import Arrivals

_NEVER = 2**62  # a bit's number


class BlockPackets(Packets):
    """The packets of `BlockQueues`. A block holds a span of bits, of which the *live* span leaves out lost packets.

    A packet is delivered when the last live span that holds any of it is decoded. The queue's begins at ``head``.
    """

    def __init__(self, shape: tuple[int, ...], group: IntArray, backend: Backend = COMPILED) -> None:
        """``shape`` is the lanes, the users and the blocks that each may have, which is also the feedback's delay."""
        super().__init__(shape[0], group, backend)
        self._start = np.zeros(shape, np.int64)
        self._end = np.zeros(shape, np.int64)
        self._live_start = np.zeros(shape, np.int64)
        self._live_end = np.zeros(shape, np.int64)
        self._unpacked = np.zeros(shape[:2], np.int64)  # the first bit that is still queued, live or not
        self._delivered = np.zeros(shape[:2], np.int64)  # packets of this slot
        self._lost = np.zeros(shape[:2], np.int64)
        self._lost_until = np.zeros(shape[:2], np.int64)  # the end of the last packet that a block took with it
        self._reports = deque([self._lost_until.copy()] * shape[2], shape[2])  # the first has reached the base station

    def pack(self, at: Places, bits: IntArray) -> None:
        """As `BlockQueues.pack`."""
        users = at[:2]
        end = self._unpacked[users] + bits
        self._start[at] = self._unpacked[users]
        self._end[at] = end
        self._live_start[at] = self.head[users]
        self._live_end[at] = end
        self._unpacked[users] = end
        self.head[users] = np.maximum(self.head[users], end)

    def unpack(self, at: Places, delivered: bool) -> None:
        """As `BlockQueues.unpack`."""
        if not len(at[0]):
            return
        if delivered:
            self._deliver(at)
        else:
            self._lose(at, self._end[at])
        self._start[at] = self._end[at]

    def end_slot(self, queues: BlockQueues, expired: IntArray, arrivals: Arrivals) -> Fates:
        """Follow the ``queues`` to the end of their slot, at which ``expired`` bits left the blocks."""
        for block in np.flatnonzero(expired.any((0, 1))):
            lane, user = np.nonzero(expired[..., block])
            at = lane, user, np.full_like(lane, block)
            self._start[at] += expired[at]
            self._lose(at, self._start[at])
        self._most_held = int(np.count_nonzero(self.runs.end > self._first_bit(True)[..., None], -1).max())
        in_queues = self.step(queues, np.zeros_like(self.head), arrivals)
        self._unpacked = self.tail - queues.queued
        self._reports.append(self._lost_until.copy())

        fates = Fates(in_queues.arrived, self._delivered, self._lost + in_queues.lost)
        self.waiting -= self._delivered + self._lost
        self._delivered = np.zeros_like(self._delivered)
        self._lost = np.zeros_like(self._lost)
        return fates

    def head_packets_with(self, blocks: BoolArray) -> HeadPackets:
        """As the base station knows them, if the bits of those ``blocks`` (lanes, U, blocks) were queued too."""
        end, delay, alive = self._packet_at(self._first_bit(blocks))
        in_blocks = (np.minimum(self._end, end[..., None]) - self._start).clip(0) * blocks
        in_queue = (end - self._unpacked).clip(0)
        return HeadPackets(in_blocks.sum(-1) + in_queue, delay, alive & (end != self._reports[0]))

    def open_packets(self) -> tuple[IntArray, IntArray]:
        runs = self.runs
        starts = np.concatenate([self._live_start, self.head[..., None]], -1)
        ends = np.concatenate([self._live_end, self.tail[..., None]], -1)
        order = np.argsort(starts)
        spans = (np.moveaxis(np.take_along_axis(edge, order, -1), -1, 0) for edge in (starts, ends))
        count = np.zeros_like(runs.end)
        missing = np.zeros_like(runs.end)  # bits of those packets that are not delivered yet
        passed = np.zeros_like(runs.end)  # packets that earlier spans have counted
        for start, end in zip(*spans, strict=True):
            is_live = (start < end)[..., None]
            reached = runs.begun_by(end) * is_live
            count += (reached - np.maximum(runs.ended_by(start), passed)).clip(0)
            passed = np.maximum(passed, reached)
            in_packets = np.minimum(runs.bits_before(end), runs.packets * runs.size)
            missing += (in_packets - runs.bits_before(start)).clip(0)
        return count, count * runs.size - missing

    def _first_bit(self, blocks: BoolArray | bool) -> IntArray:
        """(lanes, U) of the queue and of those ``blocks``."""
        starts = np.where(blocks & (self._start < self._end), self._start, _NEVER)
        return np.minimum(starts.min(-1), self._unpacked)

    def _deliver(self, at: Places) -> None:
        """The packets that these blocks hold a part of, and that lie between the neighbouring live spans."""
        users = at[:2]
        start = self._live_start[at]
        end = self._live_end[at]
        self._live_start[at] = end
        other_start = self._live_start[users]
        other_end = self._live_end[users]
        is_live = other_start < other_end
        after = np.where(is_live & (other_end <= start[:, None]), other_end, 0).max(-1)
        before = np.where(is_live & (other_start >= end[:, None]), other_start, self.head[users][:, None]).min(-1)
        runs = Runs.of(self.table[users])
        first = np.maximum(runs.ended_by(start), runs.begun_by(after))
        last = np.minimum(runs.begun_by(end), runs.ended_by(before))
        count = (last - first).clip(0) * (start < end)[:, None]
        self.record(*users, count)
        self._delivered[users] += count.sum(-1)

    def _lose(self, at: Places, until: IntArray) -> None:
        """Lose every packet that has a live bit in these blocks before number ``until``."""
        start = self._live_start[at]
        end = np.minimum(self._live_end[at], until)
        is_live = start < end
        users = at[0][is_live], at[1][is_live]
        start = start[is_live]
        end = end[is_live]
        runs = Runs.of(self.table[users])
        first = runs.ended_by(start)
        last = runs.begun_by(end)
        self._lost[users] += (last - first).sum(-1)

        # Their other bits are live no more, wherever they are
        hit = last > first
        low = np.minimum(start, np.where(hit, runs.start + first * runs.size, _NEVER).min(-1))
        high = np.maximum(end, np.where(hit, runs.start + last * runs.size, 0).max(-1))
        live_start = self._live_start[users]
        live_end = self._live_end[users]
        is_earlier = live_start < start[:, None]
        self._live_end[users] = np.where(is_earlier, np.minimum(live_end, low[:, None]), live_end)
        self._live_start[users] = np.where(is_earlier, live_start, np.maximum(live_start, high[:, None]))
        self.head[users] = np.maximum(self.head[users], high)
        self._lost_until[users] = np.maximum(self._lost_until[users], high)
