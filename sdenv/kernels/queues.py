"""Compiled twin of `mac.queues.serve`."""

from typing import Any

import numpy as np

from sdenv.aliases import IntArray
from sdenv.kernels.runtime.compiling import kernel


def serve(queues: Any, capacity: IntArray, arrived: IntArray) -> tuple[IntArray, IntArray]:
    delivered, dropped = np.zeros((2, *capacity.shape), np.int64)
    state = queues.waiting, queues.queued, queues.age, queues.delays
    _serve(queues.slot, queues.buffer_bits, queues.deadline, capacity, arrived, *state, delivered, dropped)
    return delivered, dropped


@kernel
def _serve(
    slot: int,
    buffer_bits: int,
    deadline: int,
    capacity: Any,
    arrived: Any,
    waiting: Any,
    queued: Any,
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
                if delay >= deadline:
                    dropped[n, u] += waiting[n, u, cell]
                    waiting[n, u, cell] = 0
                if waiting[n, u, cell]:
                    break
                delay -= 1
            queued[n, u] -= delivered[n, u] + dropped[n, u]
            admitted = min(arrived[n, u], buffer_bits - queued[n, u])
            waiting[n, u, slot & wrap] = admitted
            dropped[n, u] += arrived[n, u] - admitted
            queued[n, u] += admitted
            age[n, u] = delay + 1 if queued[n, u] else 0
