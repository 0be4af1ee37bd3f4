"""Compiled twins of MMSE channel estimation (`phy.estimation.estimate`) and of `phy.hardware.send`.

They cover the usual cases, and leave the others to NumPy. A pack holds eight users.
"""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray
from sdenv.kernels.algebra import add_times, broadcast
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.memory import complexes, gather, scatter
from sdenv.kernels.runtime.simd import WIDTH, join, member, pack, square
from sdenv.kernels.runtime.threads import spread
from sdenv.phy import estimation, hardware

_NO_GAINS = np.empty((0, 0), complex)


def estimate(
    estimator: estimation.Estimator, channel: ComplexArray, sensing: ComplexArray, noise: ComplexArray, scale: float
) -> ComplexArray:
    if noise.shape != channel.shape:  # users share pilots
        return estimation.estimate(estimator, channel, sensing, noise, scale)
    estimates = np.empty_like(channel)
    problems = channel.shape[0] * channel.shape[1]
    parts = channel, noise, estimator.filter, estimator.factor, estimates
    tables = (part.reshape(problems, channel.shape[2], -1) for part in parts)
    work = 8 * channel.size * channel.shape[3]
    spread(_estimate, problems, work, np.ascontiguousarray(sensing.mT), scale, *tables)
    return estimates


def send(
    transmitter: hardware.Transmitter, beams: ComplexArray, budget: float, trim: hardware.Trim | None = None
) -> ComplexArray:
    if transmitter.bits is not None or transmitter.charges_reflection or (trim is None and transmitter.miss is None):
        return transmitter(beams, budget, trim)
    if trim is None:
        terms = beams, beams, _NO_GAINS, transmitter.miss
    else:
        faultless = transmitter.with_true_coupling(beams, trim.drives)
        terms = faultless, trim.drives, transmitter.excess_gain(trim)[:, 0, 0], transmitter.port_beams[None]
    sent = np.empty(beams.shape, complex)
    work = 4 * beams.size * beams.shape[3]
    spread(_send, len(beams), work, *map(np.ascontiguousarray, terms), budget, sent)
    return sent


@kernel
def _estimate(
    start: int, stop: int, sensing: Any, scale: float, channel: Any, noise: Any, filters: Any, factor: Any, out: Any
) -> None:
    _, users, size = channel.shape
    rank = factor.shape[2] // size
    rows = complexes((size,))
    received = complexes((size,))
    gains = complexes((rank,))
    for n in range(start, stop):
        own_channel = channel[n]
        own_noise = noise[n]
        own_filter = filters[n]
        own_factor = factor[n]
        own_out = out[n]
        for first in range(0, users, WIDTH):
            for m in range(size):
                rows[m] = gather(own_channel, first, m)
                received[m] = gather(own_noise, first, m) * scale
            add_times(rows, sensing[n % len(sensing)], received)
            for r in range(rank):
                total = join(0.0, 0.0)
                for m in range(size):
                    total += gather(own_filter, first, r * size + m) * received[m]
                gains[r] = total
            for m in range(size):
                total = join(0.0, 0.0)
                for r in range(rank):
                    total += gains[r] * gather(own_factor, first, r * size + m)
                scatter(own_out, first, m, total)


@kernel
def _send(start: int, stop: int, beams: Any, drives: Any, gains: Any, maps: Any, budget: float, sent: Any) -> None:
    """beams + (drives · gains) @ maps, scaled to the budget; without gains, beams @ maps. Lanes may share maps."""
    _, subcarriers, users, size = beams.shape
    rows = complexes((size,))
    user_packs = (users + WIDTH - 1) // WIDTH
    made = complexes((user_packs, size))
    for n in range(start, stop):
        for k in range(subcarriers):
            spent = 0.0
            given = beams[n, k]
            out = sent[n, k]
            for p in range(len(made)):
                for m in range(size):
                    made[p, m] = gather(given, p * WIDTH, m)
                    rows[m] = made[p, m]
                if len(gains):
                    for m in range(size):
                        rows[m] = gather(drives[n, k], p * WIDTH, m) * broadcast(gains[n, m])
                add_times(rows, maps[n % len(maps), k], made[p])
                powers = pack(0.0)
                for m in range(size):
                    powers += square(made[p, m])
                for place in range(min(WIDTH, users - p * WIDTH)):
                    spent += member(powers, place)
            to_budget = np.sqrt(budget / spent) if spent > 0 else 0.0
            for p in range(len(made)):
                for m in range(size):
                    scatter(out, p * WIDTH, m, made[p, m] * to_budget)
