"""Which of a queue's bits belong to which packet.

A queue's admitted bits are numbered from 0. A *run* is a stretch of them that holds packets of one size and slot, so
the work grows with the runs, however small the packets are. If the buffer cut a run short, its last bits are the stump
of a lost packet.
"""

from typing import NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import IntArray
from sdenv.backends import Backend, Twin

SLOT, SIZE, START, END, DELIVERED = range(5)  # the columns of a table of runs
_FIRST_ROOM = 8  # it doubles as needed, so it is always a power of two


class Runs(NamedTuple):
    """Each part is (runs,). So is a ``position``, which is the number of a bit."""

    slot: IntArray  # of arrival
    size: IntArray  # of each packet, in bits
    start: IntArray  # the number of its first bit
    end: IntArray  # and of the one after its last
    delivered: IntArray  # how many of its packets have been

    @property
    def packets(self) -> IntArray:
        """Without the stump."""
        return (self.end - self.start) // self.size

    def ended_by(self, position: IntArray) -> IntArray:
        """How many of each run's packets lie wholly before ``position``."""
        return self.bits_before(position) // self.size

    def begun_by(self, position: IntArray) -> IntArray:
        """How many of each run's packets have a bit before ``position``."""
        return np.minimum((self.bits_before(position) + self.size - 1) // self.size, self.packets)

    def bits_before(self, position: IntArray) -> IntArray:
        return np.minimum(np.maximum(position, self.start), self.end) - self.start


class Span(NamedTuple):
    """The runs that hold a stretch of bits in each of some queues. Each part is (runs,)."""

    owner: IntArray  # the stretch that it belongs to
    queue: IntArray
    rows: IntArray  # in the table
    runs: Runs
    bits: IntArray  # that it has within the stretch


class RunStore:
    """The runs of many queues. Each has a ring of its own size in one table, so memory follows what is queued."""

    def __init__(self, queues: int, backend: Backend) -> None:
        self._search = backend.pick(_COMPILED_SEARCH)
        self._spanned = backend.pick(_COMPILED_SPANNED)
        self.table = np.ones((queues * _FIRST_ROOM, len(Runs._fields)), np.int64)
        self.first = _FIRST_ROOM * np.arange(queues)  # the row at which each ring begins
        self.room = np.full(queues, _FIRST_ROOM)
        self.written = np.zeros(queues, np.int64)  # runs so far, which are numbered from 0
        self.kept: IntArray = np.zeros(queues, np.int64)  # the first run that must not be overwritten
        self._used = len(self.table)

    def rows(self, queue: IntArray, number: IntArray) -> IntArray:
        return self.first[queue] + (number & (self.room[queue] - 1))

    def runs(self, rows: IntArray) -> Runs:
        return Runs(*self.table.take(rows, 0).T)

    def first_beyond(self, queue: IntArray, column: int, value: IntArray) -> IntArray:
        """The number of each ``queue``'s first kept run whose ``column`` exceeds the ``value``; else ``written``."""
        return self._search(self, queue, column, value)

    def span(self, queue: IntArray, start: IntArray, end: IntArray) -> Span:
        """Of the bits from ``start`` up to ``end`` in each ``queue``. A queue may be named several times."""
        owner, queue, rows, bits, *runs = self._spanned(self, queue, start, end)
        return Span(owner, queue, rows, Runs(*runs), bits)

    def make_room(self, more: IntArray) -> None:
        """For so many ``more`` runs in each queue. A ring that is too small moves to the end of the table."""
        held = self.written - self.kept
        (crowded,) = (held + more > self.room).nonzero()
        if not len(crowded):
            return
        owner, number = _ranges(self.kept[crowded], held[crowded])
        moved = self.table[self.rows(crowded[owner], number)]
        room = 2 ** np.ceil(np.log2((held + more)[crowded])).astype(np.int64)
        self.first[crowded] = self._allocate(room.sum()) + room.cumsum() - room
        self.room[crowded] = room
        self.table[self.rows(crowded[owner], number)] = moved

    def _allocate(self, rows: int) -> int:
        """The first of so many unused rows."""
        first = self._used
        self._used += rows
        if self._used > len(self.table):
            size = max(self._used, 3 * len(self.table) // 2)
            if size * self.table[0].nbytes > limits.MEMORY_BYTES:
                raise ValueError("the queues have outgrown the memory limit; set deadline_slots or lower the load")
            self.table = np.pad(self.table, [(0, size - len(self.table)), (0, 0)], constant_values=1)
        return first


def totals(owner: IntArray, values: np.ndarray, count: int) -> np.ndarray:
    """(``count``,): the sum of each owner's ``values``. Unlike `np.bincount`, it keeps large integers exact."""
    total = np.zeros(count, values.dtype)
    np.add.at(total, owner, values)
    return total


def _ranges(first: IntArray, count: IntArray) -> tuple[IntArray, IntArray]:
    """The ``count`` numbers from each ``first`` on, one range after another, and before them the range of each."""
    owner = np.arange(len(count)).repeat(count)
    return owner, np.arange(len(owner)) + (first + count - count.cumsum())[owner]


def search(store: RunStore, queue: IntArray, column: int, value: IntArray) -> IntArray:
    """`RunStore.first_beyond`, by bisection."""
    low = store.kept[queue]
    high = store.written[queue]
    while (is_open := low < high).any():
        middle = (low + high) // 2
        is_beyond = store.table[store.rows(queue, middle), column] > value
        low = np.where(is_open & ~is_beyond, middle + 1, low)
        high = np.where(is_beyond, middle, high)
    return low


def spanned(store: RunStore, queue: IntArray, start: IntArray, end: IntArray) -> IntArray:
    """`RunStore.span` as one array: the owners, the queues, the rows, the bits, and the parts of the runs."""
    first = search(store, queue, END, start)
    beyond = search(store, queue, START, end - 1)
    owner, number = _ranges(first, (beyond - first) * (start < end))
    rows = store.rows(queue[owner], number)
    runs = store.runs(rows)
    bits = np.minimum(runs.end, end[owner]) - np.maximum(runs.start, start[owner])
    return np.array([owner, queue[owner], rows, bits, *runs])


_COMPILED_SEARCH = Twin(search, "queues")
_COMPILED_SPANNED = Twin(spanned, "queues")
