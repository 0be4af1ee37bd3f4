"""Compiled twin of `mac.packets.follow`. It visits only the runs that a slot touches."""

from typing import Any

import numpy as np

from sdenv.aliases import IntArray
from sdenv.kernels.runtime.compiling import kernel

_SLOT, _SIZE, _START, _END, _DELIVERED = range(5)  # the parts of `mac.packets.Runs`


def follow(
    packets: Any, sent: IntArray, admitted: IntArray, queued: IntArray, arrivals: Any
) -> tuple[IntArray, IntArray, IntArray, int]:
    p = packets
    fates = np.zeros((3, *sent.shape), np.int64)
    state = p.table, p.written, p.oldest, p.head, p.tail, p.waiting
    records = p.group, p.delays, p.delay_sum, p.throughput_sum
    most_held = _follow(p.slot, sent, admitted, queued, *arrivals, *state, *records, fates)
    return fates[0], fates[1], fates[2], most_held


@kernel
def _follow(
    slot: int,
    sent: Any,
    admitted: Any,
    queued: Any,
    counts: Any,
    sizes: Any,
    table: Any,
    written: Any,
    oldest: Any,
    head: Any,
    tail: Any,
    waiting: Any,
    group: Any,
    delays: Any,
    delay_sum: Any,
    throughput_sum: Any,
    fates: Any,
) -> int:
    lanes, users, room, _ = table.shape
    wrap = room - 1  # the ring's size is a power of two
    most_held = 0
    for n in range(lanes):
        for u in range(users):
            arrived = 0
            delivered = 0
            lost = 0
            after_sending = head[n, u] + sent[n, u]
            after_expiry = max(tail[n, u] + admitted[n, u] - queued[n, u], after_sending)
            while oldest[n, u] < written[n, u]:
                run = oldest[n, u] & wrap
                start = table[n, u, run, _START]
                end = table[n, u, run, _END]
                if after_expiry > head[n, u] and after_expiry > start:
                    size = table[n, u, run, _SIZE]
                    ended_before = (min(max(head[n, u], start), end) - start) // size
                    ended_now = (min(max(after_sending, start), end) - start) // size
                    if after_expiry > after_sending:
                        lost += (min(after_expiry, end) - start) // size - ended_now
                    count = ended_now - ended_before
                    if count:
                        delay = slot - table[n, u, run, _SLOT]
                        delivered += count
                        table[n, u, run, _DELIVERED] += count
                        delays[n, group[u], delay] += count
                        delay_sum[n, u] += count * delay
                        throughput_sum[n, u] += count * size / delay
                if end > after_expiry:
                    break
                oldest[n, u] += 1
            head[n, u] = after_expiry

            left = admitted[n, u]
            for place in range(counts.shape[2]):
                count = counts[n, u, place]
                size = sizes[n, u, place]
                taken = min(left, count * size)
                arrived += count
                if taken < count * size:
                    lost += count - taken // size
                if taken:
                    run = written[n, u] & wrap
                    table[n, u, run, _SLOT] = slot
                    table[n, u, run, _SIZE] = size
                    table[n, u, run, _START] = tail[n, u]
                    table[n, u, run, _END] = tail[n, u] + taken
                    table[n, u, run, _DELIVERED] = 0
                    written[n, u] += 1
                    tail[n, u] += taken
                    left -= taken
            waiting[n, u] += arrived - delivered - lost
            fates[0, n, u] = arrived
            fates[1, n, u] = delivered
            fates[2, n, u] = lost
            most_held = max(most_held, written[n, u] - oldest[n, u])
    return most_held
