"""Compiled twin of `mac.queues.serve`."""

from typing import Any

import numpy as np

from sdenv.aliases import IntArray
from sdenv.kernels.runtime.compiling import kernel


def serve(queues: Any, capacity: IntArray, arrived: IntArray) -> tuple[IntArray, IntArray]:
    delivered, dropped = np.zeros((2, *capacity.shape), np.int64)
    state = queues.waiting, queues.queued, queues.urgent, queues.admitted, queues.age, queues.delays
    _serve(queues.slot, queues.buffer_bits, queues.deadline, capacity, arrived, *state, delivered, dropped)
    return delivered, dropped


@kernel
def _serve(
    slot: int,
    buffer_bits: Any,
    deadline: Any,
    capacity: Any,
    arrived: Any,
    waiting: Any,
    queued: Any,
    urgent: Any,
    admitted: Any,
    age: Any,
    delays: Any,
    delivered: Any,
    dropped: Any,
) -> None:
    lanes, users, size = waiting.shape
    wrap = size - 1  # a user's bits wait in a ring by their slot of arrival, and its size is a power of two
    for n in range(lanes):
        for u in range(users):
            delay = age[n, u]
            while delay > 0:
                cell = (slot - delay) & wrap
                sent = min(waiting[n, u, cell], capacity[n, u] - delivered[n, u])
                waiting[n, u, cell] -= sent
                delivered[n, u] += sent
                delays[n, delay] += sent
                if delay >= deadline[u]:
                    dropped[n, u] += waiting[n, u, cell]
                    waiting[n, u, cell] = 0
                if waiting[n, u, cell]:
                    break
                delay -= 1
            queued[n, u] -= delivered[n, u] + dropped[n, u]
            admitted[n, u] = min(arrived[n, u], buffer_bits[u] - queued[n, u])
            waiting[n, u, slot & wrap] = admitted[n, u]
            dropped[n, u] += arrived[n, u] - admitted[n, u]
            queued[n, u] += admitted[n, u]
            age[n, u] = delay + 1 if queued[n, u] else 0
            urgent[n, u] = 0
            for waited in range(deadline[u] // 2, age[n, u]):
                urgent[n, u] += waiting[n, u, (slot - waited) & wrap]
