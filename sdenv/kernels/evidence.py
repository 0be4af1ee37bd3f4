"""The compiled twin of `phy.port_errors.one_slot`."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.algebra import squared, times_real
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.memory import at, reals
from sdenv.kernels.runtime.runs import is_nonzero, load_run, times_j
from sdenv.kernels.runtime.simd import pack, packs
from sdenv.kernels.runtime.threads import spread
from sdenv.phy.port_errors import TINY, Evidence


def one_slot(
    channel: ComplexArray, drive: ComplexArray, correction: ComplexArray, report: FloatArray, cost: ComplexArray
) -> Evidence:
    lanes, subbands, users, size = channel.shape
    spending = np.empty((lanes, subbands, size), np.complex64)
    exposure = np.empty((lanes, subbands, users), np.float32)
    given = channel, drive, drive.view(np.float32), cost.view(np.float32)
    spread(_one_slot, lanes, 2 * drive.size * size, *given, spending, exposure)
    return Evidence(channel, drive, correction, report, spending, exposure)


@kernel
def _one_slot(
    start: int, stop: int, channel: Any, drive: Any, drive_parts: Any, cost: Any, spending: Any, exposure: Any
) -> None:
    _, subbands, users, size = channel.shape
    priced = reals((packs(2 * size),))  # a drive times the cost
    spent = np.empty(size, np.complex128)
    sent = np.empty(size)
    for n in range(start, stop):
        for k in range(subbands):
            spent[:] = 0
            sent[:] = 0
            for u in range(users):
                if not is_nonzero(drive_parts[n, k, u]):
                    continue
                own = drive[n, k, u]
                for r in range(len(priced)):
                    by_real = by_imag = pack(0.0)
                    for m in range(size):
                        by_real += load_run(cost[k, m], r) * own[m].real
                        by_imag += load_run(cost[k, m], r) * own[m].imag
                    priced[r] = by_real + times_j(by_imag)
                for m in range(size):
                    spent[m] += own[m] * complex(at(priced, 2 * m), -at(priced, 2 * m + 1))
                    sent[m] += squared(own[m])
            total = 0.0
            for m in range(size):
                total += spent[m].real
            for m in range(size):
                spending[n, k, m] = times_real(spent[m], 1 / max(total, TINY))
            for u in range(users):
                exposed = 0.0
                for m in range(size):
                    exposed += squared(channel[n, k, u, m]) * (sent[m] - squared(drive[n, k, u, m]))
                exposure[n, k, u] = exposed
