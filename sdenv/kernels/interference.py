"""Compiled twins of `phy.interference.protected_beams` and `received_powers`."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.algebra import add_product, as_rows, two_products
from sdenv.kernels.runtime.compiling import helper, kernel
from sdenv.kernels.runtime.memory import complexes, gather, reals, scatter
from sdenv.kernels.runtime.simd import WIDTH, anywhere, conj, join, pack, packs, quotient, real, sqrt, square, where
from sdenv.kernels.runtime.threads import spread
from sdenv.phy.interference import DEEPEST_NULL


def protected_beams(
    channel: ComplexArray, protection: FloatArray, amplitude: FloatArray, whiten: FloatArray | None = None
) -> tuple[ComplexArray, FloatArray]:
    *batch, known, size = channel.shape
    users = amplitude.shape[-1]
    amplitudes = np.ascontiguousarray(amplitude).reshape(-1, users)
    factors = np.ones((1, size)) if whiten is None else as_rows(whiten)
    channels = as_rows(channel)
    protections = np.ascontiguousarray(protection, float).reshape(-1, known)
    beams = np.empty((len(channels), users * size), complex)
    cost = np.empty((len(channels), users))
    work = 4 * channels.size * size
    spread(_protected_beams, packs(len(channels)), work, channels, protections, amplitudes, factors, beams, cost)
    return beams.reshape(*batch, users, size), cost.reshape(*batch, users)


def received_powers(channel: ComplexArray, beams: ComplexArray) -> FloatArray:
    *batch, known, size = channel.shape
    users = beams.shape[-2]
    channels = as_rows(channel)
    received = np.empty((len(channels), known * users))
    work = 4 * channels.size * users
    spread(_received_powers, packs(len(channels)), work, channels, as_rows(beams), size, received)
    return received.reshape(*batch, known, users)


@helper
def _factorise(columns: Any, count: int, lower: Any, inverse_pivot: Any) -> None:
    """Cholesky's L with LLᴴ = I + CCᴴ, for the first ``count`` entries of the rows C of ``columns`` (M, V)."""
    size = len(columns)
    for j in range(size):
        for i in range(j, size, 2):
            below = min(i + 1, size - 1)
            one, two = two_products(columns[i], columns[below], columns[j], count)
            one_known, two_known = two_products(lower[i], lower[below], lower[j], j)
            if i == j:
                inverse_pivot[j] = 1.0 / sqrt(1.0 + real(one - one_known))
            lower[i, j] = (one - one_known) * inverse_pivot[j]
            lower[below, j] = (two - two_known) * inverse_pivot[j]


@helper
def _solve_two(lower: Any, inverse_pivot: Any, first: Any, second: Any) -> None:
    """Apply the conjugate of (LLᴴ)⁻¹ to two vectors, in place. They may be the same one."""
    size = len(first)
    for i in range(size):
        one, two = two_products(first, second, lower[i], i)
        one = (first[i] - one) * inverse_pivot[i]
        two = (second[i] - two) * inverse_pivot[i]
        first[i] = one
        second[i] = two
    for i in range(size - 1, -1, -1):
        one = join(0.0, 0.0)
        two = join(0.0, 0.0)
        for j in range(i + 1, size):
            one = add_product(one, first[j], lower[j, i])
            two = add_product(two, second[j], lower[j, i])
        one = (first[i] - one) * inverse_pivot[i]
        two = (second[i] - two) * inverse_pivot[i]
        first[i] = one
        second[i] = two


@kernel
def _protected_beams(
    start: int, stop: int, channel: Any, protection: Any, amplitude: Any, factors: Any, beams: Any, cost: Any
) -> None:
    known = protection.shape[1]
    users = cost.shape[1]
    size = channel.shape[1] // known
    columns = complexes((size, known))
    lower = complexes((size, size))
    solved = complexes((users, size))
    inverse_pivot = reals((size,))
    whiten = reals((size,))
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        for m in range(size):
            whiten[m] = gather(factors, first, m)  # a single row serves all
        count = 0  # of the users that any of these problems protects
        for v in range(known):
            wanted = gather(protection, first, v)
            if anywhere(wanted > 0.0):
                gain = pack(0.0)
                for m in range(size):
                    columns[m, count] = gather(channel, first, v * size + m) * whiten[m]
                    gain += square(columns[m, count])
                most = quotient(DEEPEST_NULL, gain)
                weight = sqrt(where(wanted > most, most, wanted))
                for m in range(size):
                    columns[m, count] = columns[m, count] * weight
                count += 1
        _factorise(columns, count, lower, inverse_pivot)

        for u in range(users):
            for m in range(size):
                solved[u, m] = conj(gather(channel, first, u * size + m)) * whiten[m]
        for u in range(0, users, 2):
            _solve_two(lower, inverse_pivot, solved[u], solved[min(u + 1, users - 1)])
        for u in range(users):
            spent = pack(0.0)
            for m in range(size):
                solved[u, m] = solved[u, m] * whiten[m]
                spent += square(solved[u, m])
            scatter(cost, first, u, spent)
            scale = quotient(gather(amplitude, first, u), sqrt(spent))
            for m in range(size):
                scatter(beams, first, u * size + m, solved[u, m] * scale)


@kernel
def _received_powers(start: int, stop: int, channel: Any, beams: Any, size: int, received: Any) -> None:
    known = channel.shape[1] // size
    users = beams.shape[1] // size
    sent = complexes((users, size))
    row = complexes((size,))
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        for u in range(users):
            for m in range(size):
                sent[u, m] = gather(beams, first, u * size + m)
        for v in range(known):
            for m in range(size):
                row[m] = conj(gather(channel, first, v * size + m))
            for u in range(0, users, 2):
                other = min(u + 1, users - 1)
                one, two = two_products(sent[u], sent[other], row, size)
                scatter(received, first, v * users + u, square(one))
                scatter(received, first, v * users + other, square(two))
