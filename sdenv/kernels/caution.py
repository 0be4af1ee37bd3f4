"""The compiled twin of `phy.caution.in_cautious_metric`, with eight problems in a pack.

A drive d costs d·A·dᴴ, where A is the ports' own cost plus the prices on its diagonal. With A = LLᴴ, the drive
d = w·L⁻¹ costs ‖w‖². So only the users' few rows pass through L, and no basis is formed.
"""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.algebra import add_product, as_rows, two_products
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.memory import complexes, gather, gather_rows, reals, scatter
from sdenv.kernels.runtime.simd import WIDTH, join, pack, packs, real, sqrt, square
from sdenv.kernels.runtime.threads import spread
from sdenv.phy import caution


def in_cautious_metric(
    known: ComplexArray, at_ports: ComplexArray, variance: FloatArray, maps: caution.PortMaps
) -> caution.InMetric:
    if not maps.well_conditioned:
        return caution.in_cautious_metric(known, at_ports, variance, maps)
    _, subcarriers, users, size = known.shape
    rows = as_rows(at_ports)
    cost = as_rows(maps.cost)
    lower = np.empty((len(rows), size * (size + 1) // 2), complex)
    channel = np.empty(rows.shape, complex)
    by_problem = variance.repeat(subcarriers).astype(float)[:, None]
    work = 2 * lower.size * (users + size // 3)
    spread(_whiten, packs(len(rows)), work, rows, by_problem, cost, size, maps.noise**0.5, lower, channel)

    def restore(beams: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        drives = np.empty(beams.shape, complex)
        spread(_unwhiten, packs(len(rows)), work, as_rows(beams), lower, size, as_rows(drives))
        return drives @ maps.to_beams, drives

    return caution.InMetric(channel.reshape(known.shape), restore)


@kernel
def _whiten(
    start: int,
    stop: int,
    at_ports: Any,
    variance: Any,
    cost: Any,
    size: int,
    scale: float,
    factors: Any,
    channel: Any,
) -> None:
    """``factors`` gets the rows of L, with the reciprocals of its diagonal."""
    users = at_ports.shape[1] // size
    rows = complexes((users, size))
    lower = complexes((size, size))
    price = reals((size,))
    cost_rows = np.empty(WIDTH, np.int64)
    inverse_pivot = reals((size,))
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        for m in range(size):
            price[m] = pack(0.0)
        for u in range(users):
            for m in range(size):
                rows[u, m] = gather(at_ports, first, u * size + m)
                price[m] += square(rows[u, m])
        own_variance = gather(variance, first, 0)
        for place in range(WIDTH):
            cost_rows[place] = (first + place) % len(cost)  # the lanes may share their subcarriers' costs
        for j in range(size):
            for i in range(j, size, 2):
                below = min(i + 1, size - 1)
                one, two = two_products(lower[i], lower[below], lower[j], j)
                one = gather_rows(cost, cost_rows, i * size + j) - one
                two = gather_rows(cost, cost_rows, below * size + j) - two
                if i == j:
                    inverse_pivot[j] = 1.0 / sqrt(real(one) + own_variance * price[j])
                lower[i, j] = one * inverse_pivot[j]
                lower[below, j] = two * inverse_pivot[j]
            lower[j, j] = join(inverse_pivot[j], 0.0)
        for i in range(size):
            for j in range(i + 1):
                scatter(factors, first, i * (i + 1) // 2 + j, lower[i, j])
        for u in range(0, users, 2):
            other = min(u + 1, users - 1)
            for i in range(size):
                one = join(0.0, 0.0)
                two = join(0.0, 0.0)
                for j in range(i):
                    one = add_product(one, rows[u, j], lower[i, j])
                    two = add_product(two, rows[other, j], lower[i, j])
                one = (rows[u, i] - one) * inverse_pivot[i]
                two = (rows[other, i] - two) * inverse_pivot[i]
                rows[u, i] = one
                rows[other, i] = two
        for u in range(users):
            for m in range(size):
                scatter(channel, first, u * size + m, rows[u, m] * scale)


@kernel
def _unwhiten(start: int, stop: int, beams: Any, factors: Any, size: int, drives: Any) -> None:
    users = beams.shape[1] // size
    rows = complexes((users, size))
    upper = complexes((size, size))
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        for i in range(size):
            for j in range(i + 1):
                upper[j, i] = gather(factors, first, i * (i + 1) // 2 + j)
        for u in range(0, users, 2):
            other = min(u + 1, users - 1)
            for j in range(size - 1, -1, -1):
                one = join(0.0, 0.0)
                two = join(0.0, 0.0)
                for i in range(j + 1, size):
                    one = add_product(one, rows[u, i], upper[j, i])
                    two = add_product(two, rows[other, i], upper[j, i])
                inverse_pivot = real(upper[j, j])
                rows[u, j] = (gather(beams, first, u * size + j) - one) * inverse_pivot
                rows[other, j] = (gather(beams, first, other * size + j) - two) * inverse_pivot
        for u in range(users):
            for m in range(size):
                scatter(drives, first, u * size + m, rows[u, m])
