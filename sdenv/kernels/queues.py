"""Compiled twins of `mac.queues.serve`, and of `search` and `spanned` in `mac.runs`."""

from typing import Any

import numpy as np

from sdenv.aliases import IntArray
from sdenv.kernels.runtime.compiling import helper, kernel

_SLOT, _SIZE, _START, _END, _DELIVERED = range(5)  # the parts of `mac.runs.Runs`


def search(store: Any, queue: IntArray, column: int, value: IntArray) -> IntArray:
    found = np.empty(len(queue), np.int64)
    _search(_rings(store), queue, column, value, found)
    return found


def spanned(store: Any, queue: IntArray, start: IntArray, end: IntArray) -> IntArray:
    return _spanned(_rings(store), queue, start, end)


def serve(queues: Any, capacity: IntArray, arrivals: Any) -> IntArray:
    q = queues
    fates = np.zeros((5, len(capacity)), np.int64)
    records = q.lane, q.group, q.delays, q.packet_delays, q.delay_sum.ravel(), q.throughput_sum.ravel()
    shown = q.age.ravel(), q.urgent.ravel(), q.last_arrival.ravel()
    terms = q.buffer_bits, q.deadline
    offered = arrivals.queue, arrivals.packets, arrivals.size
    _serve(q.slot, _rings(q.store), (q.front, q.head, q.tail), terms, capacity, offered, records, shown, fates)
    return fates


def _rings(store: Any) -> tuple[IntArray, ...]:
    return store.table, store.first, store.room, store.kept, store.written


@helper
def _row(rings: Any, q: int, number: int) -> int:
    _, first, room, _, _ = rings
    return first[q] + (number & (room[q] - 1))


@helper
def _first_beyond(rings: Any, q: int, column: int, value: int) -> int:
    table, _, _, kept, written = rings
    low = kept[q]
    high = written[q]
    middle = low  # the answer is mostly the first
    while low < high:
        if table[_row(rings, q, middle), column] > value:
            high = middle
        else:
            low = middle + 1
        middle = (low + high) >> 1
    return low


@helper
def _ended_by(table: Any, run: int, position: int) -> int:
    return (min(max(position, table[run, _START]), table[run, _END]) - table[run, _START]) // table[run, _SIZE]


@kernel
def _search(rings: Any, queue: Any, column: int, value: Any, found: Any) -> None:
    for i in range(len(queue)):
        found[i] = _first_beyond(rings, queue[i], column, value[i])


@kernel
def _spanned(rings: Any, queue: Any, start: Any, end: Any) -> Any:
    table = rings[0]
    first = np.zeros(len(queue), np.int64)
    count = np.zeros(len(queue), np.int64)
    for i in range(len(queue)):
        if start[i] < end[i]:
            first[i] = _first_beyond(rings, queue[i], _END, start[i])
            count[i] = _first_beyond(rings, queue[i], _START, end[i] - 1) - first[i]
    out = np.empty((4 + table.shape[1], count.sum()), np.int64)
    place = 0
    for i in range(len(queue)):
        for number in range(first[i], first[i] + count[i]):
            row = _row(rings, queue[i], number)
            out[0, place] = i
            out[1, place] = queue[i]
            out[2, place] = row
            out[3, place] = min(table[row, _END], end[i]) - max(table[row, _START], start[i])
            for part in range(table.shape[1]):
                out[4 + part, place] = table[row, part]
            place += 1
    return out


@kernel
def _serve(
    slot: int, rings: Any, marks: Any, terms: Any, capacity: Any, offered: Any, records: Any, shown: Any, fates: Any
) -> None:
    table, _, _, _, written = rings
    front, head, tail = marks
    buffer_bits, deadline = terms
    queue, counts, sizes = offered
    lane, group, delays, packet_delays, delay_sum, throughput_sum = records
    age, urgent, last_arrival = shown
    delivered, dropped, arrived_packets, delivered_packets, lost_packets = fates
    arrival = 0
    for q in range(len(front)):
        oldest = _first_beyond(rings, q, _END, front[q])
        while oldest < written[q]:
            run = _row(rings, q, oldest)
            delay = slot - table[run, _SLOT]
            sent = min(table[run, _END] - front[q], capacity[q] - delivered[q])
            if sent:
                count = _ended_by(table, run, front[q] + sent) - _ended_by(table, run, front[q])
                front[q] += sent
                delivered[q] += sent
                delivered_packets[q] += count
                table[run, _DELIVERED] += count
                delays[lane[q], delay] += sent
                packet_delays[lane[q], group[q], delay] += count
                delay_sum[q] += count * delay
                throughput_sum[q] += count * table[run, _SIZE] / delay
            if delay >= deadline[q]:
                lost_packets[q] += _ended_by(table, run, table[run, _END]) - _ended_by(
                    table, run, max(head[q], front[q])
                )
                dropped[q] += table[run, _END] - front[q]
                front[q] = table[run, _END]
            if front[q] < table[run, _END]:
                break
            oldest += 1
        head[q] = max(head[q], front[q])

        while arrival < len(queue) and queue[arrival] == q:
            bits = counts[arrival] * sizes[arrival]
            taken = min(bits, buffer_bits[q] - (tail[q] - front[q]))
            arrived_packets[q] += counts[arrival]
            if taken < bits:
                dropped[q] += bits - taken
                lost_packets[q] += counts[arrival] - taken // sizes[arrival]
            if taken:
                run = _row(rings, q, written[q])
                table[run, _SLOT] = slot
                table[run, _SIZE] = sizes[arrival]
                table[run, _START] = tail[q]
                table[run, _END] = tail[q] + taken
                table[run, _DELIVERED] = 0
                written[q] += 1
                tail[q] += taken
                last_arrival[q] = slot
            arrival += 1

        age[q] = slot + 1 - table[_row(rings, q, oldest), _SLOT] if oldest < written[q] else 0
        younger = _first_beyond(rings, q, _SLOT, slot - deadline[q] // 2)
        not_urgent = table[_row(rings, q, younger), _START] if younger < written[q] else tail[q]
        urgent[q] = max(not_urgent - front[q], 0)
