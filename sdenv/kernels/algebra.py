"""Small dense linear algebra on packs."""

from functools import lru_cache
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.kernels.runtime.compiling import helper
from sdenv.kernels.runtime.simd import WIDTH, conj, imag, join, pack, real, scaled_run, square, store_run
from sdenv.phy.modes import Modes


@lru_cache(maxsize=64)
def mode_table(modes: Modes) -> FloatArray:
    """Rows of efficiency, radiation and loss per subcarrier, repeated so that a pack can start on any of them."""
    table = np.hstack([modes.efficiency, modes.radiation, modes.loss[:, None]])
    return table[np.arange(len(table) + WIDTH - 1) % len(table)]


@helper
def add_product(total: Any, a: Any, b: Any) -> Any:
    """total + a·b in four fused steps; the plain expression takes six."""
    re, im = real(total) + real(a) * real(b), imag(total) + real(a) * imag(b)
    return join(re - imag(a) * imag(b), im + imag(a) * real(b))


@helper
def gram_row(rows: Any, i: int, out: Any) -> None:
    """out[j] = Σ_m rows[i, m]·conj(rows[j, m]) for j ≤ i, four at a time to save loads of row i."""
    for first in range(0, i + 1, 4):
        second, third, fourth = min(first + 1, i), min(first + 2, i), min(first + 3, i)
        a = b = c = d = join(0.0, 0.0)
        for m in range(rows.shape[1]):
            a, b = add_product(a, rows[i, m], conj(rows[first, m])), add_product(b, rows[i, m], conj(rows[second, m]))
            c, d = add_product(c, rows[i, m], conj(rows[third, m])), add_product(d, rows[i, m], conj(rows[fourth, m]))
        out[first], out[second], out[third], out[fourth] = a, b, c, d


@helper
def add_rows(weights: Any, rows: Any, sums: Any) -> None:
    """sums += ``weights`` @ ``rows``, for packs and plain real rows. Runs of rows keep both in the fastest cache."""
    count, last = rows.shape[0], rows.shape[1] - 1
    for run in range(0, count, 32):
        for first in range(0, last + 1, 4):
            second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
            a, b, c, d = sums[first], sums[second], sums[third], sums[fourth]
            for i in range(run, min(run + 32, count)):
                a, b = a + weights[i] * rows[i, first], b + weights[i] * rows[i, second]
                c, d = c + weights[i] * rows[i, third], d + weights[i] * rows[i, fourth]
            sums[first], sums[second], sums[third], sums[fourth] = a, b, c, d


@helper
def entry(lower: Any, i: int, j: int) -> Any:
    """An entry of a Hermitian matrix of which the lower triangle is stored."""
    return lower[i, j] if i >= j else conj(lower[j, i])


@helper
def regularise(link: Any, protection: Any, spare: Any, column: Any) -> None:
    """Turn the lower triangle of G into that of N = G(I + ΛG)⁻¹, and put the diagonal of (I + ΛG)⁻¹ in ``spare``.

    N[i, j] is what user i receives from user j's unscaled beam. One rank-one update for each user; that user's own
    row is rescaled rather than subtracted from, so it stays accurate however large λ is. ``column`` is scratch.
    """
    users = len(protection)
    for k in range(users):
        for i in range(users):
            column[i] = entry(link, i, k)
        shrink = 1.0 / (1.0 + protection[k] * real(column[k]))
        weight = protection[k] * shrink
        for i in range(users):
            scaled = column[i] * weight
            for j in range(i + 1):
                link[i, j] -= scaled * conj(column[j])
        for i in range(k):
            spare[i] += protection[i] * square(column[i]) * weight
            link[k, i] = conj(column[i]) * shrink
        for i in range(k, users):
            link[i, k] = column[i] * shrink
        spare[k] = shrink


@helper
def combine(weights: Any, rows: Any, out: Any) -> None:
    """out = ``weights`` @ ``rows``, for plain complex weights and contiguous real rows; a pack runs along a row."""
    count, size = rows.shape
    run = WIDTH // 2
    for m in range(0, size - run + 1, run):
        total = pack(0.0)
        for i in range(count):
            total += scaled_run(rows, i * size + m, weights[i])
        store_run(out, m, total)
    for m in range(size - size % run, size):
        rest = 0j
        for i in range(count):
            rest += weights[i] * rows[i, m]
        out[m] = rest


@helper
def mix(weights: Any, rows: Any, scratch: Any, out: Any) -> None:
    """`combine` for rows that are real, or `as_reals` of complex ones. ``scratch`` is as long as a row."""
    if rows.shape[1] == len(out):
        combine(weights, rows, out)
        return
    combine(weights, rows, scratch)
    for m in range(len(out)):
        of_real, of_imaginary = scratch[2 * m], scratch[2 * m + 1]
        out[m] = complex(of_real.real - of_imaginary.imag, of_real.imag + of_imaginary.real)


def as_reals(rows: Any) -> FloatArray:
    return np.ascontiguousarray(rows).view(float)
