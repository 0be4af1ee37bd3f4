"""Compiled twins of `phy.staleness`."""

from typing import Any

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray
from sdenv.kernels.algebra import add_times, squared_norm
from sdenv.kernels.runtime.compiling import helper, kernel
from sdenv.kernels.runtime.memory import complexes, gather, prefetch
from sdenv.kernels.runtime.simd import WIDTH, join, member, pack, square
from sdenv.kernels.runtime.threads import spread


def coherence(mean_power: FloatArray, keep: ComplexArray, tone_turns: ComplexArray, age: IntArray) -> FloatArray:
    predicted = np.empty(mean_power.shape[:2])
    _coherence(mean_power, keep, tone_turns, np.ascontiguousarray(age, np.int64), predicted)
    return predicted


def store_estimates(
    users: BoolArray,
    estimates: ComplexArray,
    rows: ComplexArray,
    powers: FloatArray,
    channel: ComplexArray,
    strength: FloatArray,
    aside: FloatArray,
) -> None:
    given = (np.ascontiguousarray(part) for part in (users, estimates, rows, powers))
    spread(_store_estimates, len(users), rows.size, *given, channel, strength, aside)


def leakage(rows: ComplexArray, shares: FloatArray, users: IntArray, beams: ComplexArray) -> FloatArray:
    leaked = np.zeros(users.shape)
    work = 4 * beams.size * users.shape[-1] * rows.shape[3] * rows.shape[4]
    given = (np.ascontiguousarray(part) for part in (rows, shares, users, beams))
    spread(_leakage, len(users), work, *given, leaked)
    return leaked


@helper
def _raised(base: complex, exponent: int) -> complex:
    """By repeated squaring."""
    result = 1.0 + 0j
    while exponent > 0:
        if exponent & 1:
            result *= base
        base *= base
        exponent >>= 1
    return result


@helper
def _squared_product(first: Any, second: Any) -> float:
    """|Σ first·conj(second)|², for plain vectors."""
    re = 0.0
    im = 0.0
    for m in range(len(first)):
        re += first[m].real * second[m].real + first[m].imag * second[m].imag
        im += first[m].imag * second[m].real - first[m].real * second[m].imag
    return re**2 + im**2


@kernel
def _coherence(mean_power: Any, keep: Any, tone_turns: Any, age: Any, predicted: Any) -> None:
    lanes, users, paths = mean_power.shape
    tones = len(tone_turns)
    autocorrelation = np.empty(tones, np.complex128)
    for n in range(lanes):
        for u in range(users):
            autocorrelation[:] = 0
            total = 0.0
            for p in range(paths):
                total += mean_power[n, u, p]
                kept = mean_power[n, u, p] * _raised(keep[n, u, p], age[n, u])
                for t in range(tones):
                    autocorrelation[t] += kept * tone_turns[t, n, u, p] if tones > 1 else kept
            squared = total**2
            predicted[n, u] = min(squared_norm(autocorrelation) / tones / squared, 1.0) if squared > 0 else 0.0


@kernel
def _store_estimates(
    start: int, stop: int, users: Any, estimates: Any, rows: Any, powers: Any, channel: Any, strength: Any, aside: Any
) -> None:
    _, subbands, count, sources, rank, size = rows.shape
    for n in range(start, stop):
        for u in range(count):
            if not users[n, u]:
                continue
            for k in range(subbands):
                prefetch(rows[n, k, u])
                prefetch(estimates[n, k, u])
            for k in range(subbands):
                fresh = estimates[n, k, u]
                norm = strength[n, k, u] = squared_norm(fresh)
                for m in range(size):
                    channel[n, k, u, m] = fresh[m]
                for source in range(sources):
                    along = 0.0
                    for r in range(rank):
                        along += _squared_product(rows[n, k, u, source, r], fresh)
                    along = along / norm if norm > 0 else 0.0
                    aside[n, k, u, source] = max(powers[n, k, u, source] - along, 0.0)


@kernel
def _leakage(start: int, stop: int, rows: Any, shares: Any, users: Any, beams: Any, leaked: Any) -> None:
    """A pack holds eight beams."""
    _, subbands, _, sources, rank, size = rows.shape
    streams = users.shape[2]
    sent = complexes((size,))
    received = complexes((rank,))
    for n in range(start, stop):
        for k in range(subbands):
            own_beams = beams[n, k]
            for first in range(0, streams, WIDTH):
                for m in range(size):
                    sent[m] = gather(own_beams, first, m)
                for s in range(streams):
                    user = users[n, k, s]
                    coming = (n, k + 1) if k + 1 < subbands else (min(n + 1, stop - 1), 0)
                    if beams[coming][s, 0] != 0:
                        prefetch(rows[coming][users[coming][s]])
                    if own_beams[s, 0] == 0 and squared_norm(own_beams[s]) == 0:
                        continue
                    by_beam = pack(0.0)
                    for source in range(sources):
                        for r in range(rank):
                            received[r] = join(0.0, 0.0)
                        add_times(sent, rows[n, k, user, source].T, received)
                        for r in range(rank):
                            by_beam += square(received[r]) * shares[n, user, source]
                    for place in range(min(WIDTH, streams - first)):
                        if first + place != s:
                            leaked[n, k, s] += member(by_beam, place)
