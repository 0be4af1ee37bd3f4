"""Compiled twin of `phy.precoding.precode` that keeps its QR factorisation, for poorly conditioned channels."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.knobs import read_loading, read_user
from sdenv.kernels.runtime.compiling import helper, kernel
from sdenv.kernels.runtime.memory import complexes, gather, reals, scatter
from sdenv.kernels.runtime.simd import WIDTH, anywhere, conj, join, pack, packs, quotient, sqrt, square, where
from sdenv.kernels.runtime.threads import spread
from sdenv.phy.precoding import DEEPEST_SHARED_NULL, DEPENDENT


def precode(channels: ComplexArray, knobs: FloatArray, table: FloatArray, noise: float, budget: float) -> ComplexArray:
    """Beams (B, U·M) for channels (B, U·M); ``table`` has a row of `mode_table` for each."""
    beams = np.empty_like(channels)
    work = 10 * channels.size * knobs.shape[1]
    spread(_precode, packs(len(channels)), work, channels, knobs, table, noise, budget, beams)
    return beams


@helper
def _reflect(columns: Any, j: int, weight: Any, size: int, vector: Any) -> None:
    """Apply reflector j, which spans the rows from j to the last that the regularisation has reached."""
    dot = join(0.0, 0.0)
    for m in range(j, size + j + 1):
        dot += conj(columns[j, m]) * vector[m]
    dot *= weight[j]
    for m in range(j, size + j + 1):
        vector[m] -= dot * columns[j, m]


@helper
def _project(beam: Any, wanted: Any, columns: Any, weight: Any, vector: Any) -> None:
    """vector = Qᴴ·beam where ``wanted`` is 1, and zero elsewhere."""
    for m in range(len(vector)):
        vector[m] = beam[m] * wanted if m < len(beam) else join(0.0, 0.0)
    if anywhere(wanted > 0.0):
        for j in range(len(columns)):
            _reflect(columns, j, weight, len(beam), vector)


@helper
def _factor(matched: Any, strict: Any, slack: Any, columns: Any, weight: Any, inverse_pivot: Any) -> Any:
    """Householder QR of each user's weighted beam stacked on its share of a regularising diagonal.

    ``columns`` receives R above the diagonal and the reflectors from there down. Returns 1 where the users are linearly
    dependent, and otherwise 0.
    """
    users, size = matched.shape
    for u in range(users):
        amplitude = sqrt(strict[u])
        weight[u] = pack(0.0)
        for m in range(size + users):
            columns[u, m] = matched[u, m] * amplitude if m < size else join(0.0, 0.0)
        columns[u, size + u] = join(sqrt(slack[u]), 0.0)
        for m in range(u, size + users):
            weight[u] += square(columns[u, m])
    dependent = pack(0.0)
    for j in range(users):
        length = pack(0.0)
        for m in range(j, size + j + 1):
            length += square(columns[j, m])
        dependent = where(length > DEPENDENT**2 * weight[j], dependent, 1.0)
        length = sqrt(length)
        head = sqrt(square(columns[j, j]))
        sign = columns[j, j] * quotient(1.0, head) + where(head > 0.0, 0.0, 1.0)
        columns[j, j] += sign * length
        weight[j] = quotient(1.0, length * (length + head))
        inverse_pivot[j] = sign * quotient(-1.0, length)
        for k in range(j + 1, users):
            _reflect(columns, j, weight, size, columns[k])
    return dependent


@kernel
def _precode(
    start: int, stop: int, channel: Any, knobs: Any, table: Any, noise: float, budget: float, beams: Any
) -> None:
    users = knobs.shape[1] // 2
    size = table.shape[1] // 2
    matched = complexes((users, size))
    columns = complexes((users, size + users))
    inverse_pivot = complexes((users,))
    vector = complexes((size + users,))
    whiten = reals((size,))
    share = reals((users,))
    strict = reals((users,))
    slack = reals((users,))
    weight = reals((users,))
    nulled = reals((users,))
    free = reals((users,))
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        read_loading(knobs, first, table, first, noise, whiten)
        total = pack(0.0)
        for u in range(users):
            gain = pack(0.0)
            for m in range(size):
                matched[u, m] = conj(gather(channel, first, u * size + m)) * whiten[m]
                gain += square(matched[u, m])
            share[u], numerator, denominator = read_user(knobs, first, u, gain)
            shrink = where(share[u] > 0.0, 1.0 / sqrt(gain), 0.0)
            denominator = where(numerator > 0.0, denominator, 1.0)
            for m in range(size):
                matched[u, m] *= shrink
            strict[u] = numerator * gain / (numerator * gain + denominator)
            slack[u] = denominator / (numerator * gain + denominator)
            nulled[u] = where(pack(DEEPEST_SHARED_NULL) > slack[u], 1.0, 0.0)
            free[u] = 1.0 - nulled[u]
            total += share[u]
        blocked = _factor(matched, nulled, free, columns, weight, inverse_pivot)
        for u in range(users):
            served_without_null = free[u] * share[u] > 0.0
            if anywhere(served_without_null):
                _project(matched[u], free[u], columns, weight, vector)
                outside = pack(0.0)  # the user's power outside the span of the nulled users
                for m in range(users, size + users):
                    outside += square(vector[m])
                if_in_span = where(served_without_null, 1.0, blocked)
                blocked = where(outside > DEPENDENT**2, blocked, if_in_span)
        for u in range(users):
            slack[u] += blocked * DEEPEST_SHARED_NULL
        _factor(matched, strict, slack, columns, weight, inverse_pivot)

        for u in range(users):
            protected = where(strict[u] > 0.5, 1.0, 0.0)
            ignored = where(strict[u] > 0.5, 0.0, 1.0)
            served_and_ignored = where(share[u] > 0.0, ignored, 0.0)
            _project(matched[u], served_and_ignored, columns, weight, vector)
            for j in range(users):
                own = 1.0 if j == u else 0.0
                rest = join(protected * own, 0.0)
                for i in range(u, j):
                    rest -= conj(columns[j, i]) * vector[i]
                vector[j] = rest * inverse_pivot[j]
            for j in range(users - 1, -1, -1):
                _reflect(columns, j, weight, size, vector)
            spent = pack(0.0)
            for m in range(size):
                vector[m] *= whiten[m]
                spent += square(vector[m])
            allotted = quotient(budget * share[u], total)
            amplitude = quotient(sqrt(allotted), sqrt(spent))
            for m in range(size):
                scatter(beams, first, u * size + m, vector[m] * amplitude)
