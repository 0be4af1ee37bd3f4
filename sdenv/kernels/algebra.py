"""Small dense linear algebra on packs."""

from functools import lru_cache
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.kernels.runtime.compiling import helper
from sdenv.kernels.runtime.runs import scaled_reals, store_complexes
from sdenv.kernels.runtime.simd import WIDTH, conj, imag, join, pack, real, square
from sdenv.phy.modes import Modes


@lru_cache(maxsize=64)
def mode_table(modes: Modes) -> FloatArray:
    """A row for each subcarrier: the M modes' efficiencies, their M radiation eigenvalues, and the loss.

    The first rows are repeated at the end, so that a pack can start on any subcarrier.
    """
    table = np.hstack([modes.efficiency, modes.radiation, modes.loss[:, None]])
    subcarriers = np.arange(len(table) + WIDTH - 1) % len(table)
    return table[subcarriers]


@helper
def table_row(table: Any, first: int) -> int:
    """The row of a `mode_table` for the pack that starts at problem ``first``, where subcarriers run fastest."""
    subcarriers = len(table) - WIDTH + 1
    return first % subcarriers


@helper
def broadcast(z: complex) -> Any:
    """A plain complex number in every member of a pack."""
    return join(z.real, z.imag)


@helper
def times_real(z: complex, factor: float) -> complex:
    """z·factor for plain numbers, in two multiplications; Numba would make the factor complex, and take four."""
    return complex(z.real * factor, z.imag * factor)


@helper
def squared(z: complex) -> float:
    """|z|² of a plain number."""
    return z.real * z.real + z.imag * z.imag


@helper
def add_product(total: Any, a: Any, b: Any) -> Any:
    """total + a·b in four fused steps; the plain expression takes six."""
    re = real(total) + real(a) * real(b)
    im = imag(total) + real(a) * imag(b)
    return join(re - imag(a) * imag(b), im + imag(a) * real(b))


@helper
def squared_norm(vector: Any) -> float:
    """Of a plain complex vector."""
    total = 0.0
    for m in range(len(vector)):
        total += squared(vector[m])
    return total


@helper
def two_products(first: Any, second: Any, other: Any, count: int) -> tuple[Any, Any]:
    """Σ first·conj(other) and Σ second·conj(other) over ``count`` entries; two at a time save loads."""
    one = join(0.0, 0.0)
    two = join(0.0, 0.0)
    for i in range(count):
        one = add_product(one, first[i], conj(other[i]))
        two = add_product(two, second[i], conj(other[i]))
    return one, two


@helper
def add_times(rows: Any, matrix: Any, out: Any) -> None:
    """out += ``rows`` @ ``matrix``, for a vector of packs and a plain matrix; two columns fit AVX2's registers."""
    last = matrix.shape[1] - 1
    for first in range(0, last + 1, 2):
        second = min(first + 1, last)
        a = out[first]
        b = out[second]
        for m in range(len(rows)):
            a = add_product(a, rows[m], broadcast(matrix[m, first]))
            b = add_product(b, rows[m], broadcast(matrix[m, second]))
        out[first] = a
        out[second] = b


@helper
def gram_row(rows: Any, i: int, out: Any) -> None:
    """out[j] = Σ_m rows[i, m]·conj(rows[j, m]) for j ≤ i, four at a time to save loads of row i."""
    for first in range(0, i + 1, 4):
        second = min(first + 1, i)
        third = min(first + 2, i)
        fourth = min(first + 3, i)
        a = join(0.0, 0.0)
        b = join(0.0, 0.0)
        c = join(0.0, 0.0)
        d = join(0.0, 0.0)
        for m in range(rows.shape[1]):
            a = add_product(a, rows[i, m], conj(rows[first, m]))
            b = add_product(b, rows[i, m], conj(rows[second, m]))
            c = add_product(c, rows[i, m], conj(rows[third, m]))
            d = add_product(d, rows[i, m], conj(rows[fourth, m]))
        out[first] = a
        out[second] = b
        out[third] = c
        out[fourth] = d


@helper
def add_rows(weights: Any, rows: Any, sums: Any) -> None:
    """sums += ``weights`` @ ``rows``, for packs and plain real rows. Runs of rows keep both in the fastest cache."""
    count = rows.shape[0]
    last = rows.shape[1] - 1
    for run in range(0, count, 32):
        for first in range(0, last + 1, 4):
            second = min(first + 1, last)
            third = min(first + 2, last)
            fourth = min(first + 3, last)
            a = sums[first]
            b = sums[second]
            c = sums[third]
            d = sums[fourth]
            for i in range(run, min(run + 32, count)):
                a = a + weights[i] * rows[i, first]
                b = b + weights[i] * rows[i, second]
                c = c + weights[i] * rows[i, third]
                d = d + weights[i] * rows[i, fourth]
            sums[first] = a
            sums[second] = b
            sums[third] = c
            sums[fourth] = d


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
            total += scaled_reals(rows, i * size + m, weights[i])
        store_complexes(out, m, total)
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
        of_real = scratch[2 * m]
        of_imaginary = scratch[2 * m + 1]
        out[m] = complex(of_real.real - of_imaginary.imag, of_real.imag + of_imaginary.real)


def as_reals(rows: Any) -> FloatArray:
    """Real ``rows`` as they are, or complex ones with real and imaginary parts alternating."""
    return np.ascontiguousarray(rows).view(float)


def as_rows(vectors: Any) -> Any:
    """Matrices (..., rows, columns) as a table with one row for each."""
    return np.ascontiguousarray(vectors).reshape(-1, vectors.shape[-2] * vectors.shape[-1])
