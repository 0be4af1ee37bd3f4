"""Compiled twin of `phy.wmmse.wmmse`."""

from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.kernels.algebra import regularise
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.memory import complexes, gather, reals, scatter
from sdenv.kernels.runtime.simd import WIDTH, anywhere, join, pack, packs, quotient, real, sqrt, square, where
from sdenv.kernels.runtime.threads import spread
from sdenv.phy.wmmse import FADED, ITERATIONS, TOLERANCE, rounding_margin


def wmmse(
    gain: FloatArray,
    correlation: FloatArray,
    start: FloatArray,
    budget: float,
    tolerance: float = TOLERANCE,
    iterations: int = ITERATIONS,
) -> tuple[FloatArray, FloatArray]:
    """WMMSE's powers and protections λ, both (B, U), from RZF with equal power on the users that ``start`` marks."""
    items, users = gain.shape
    share, protection = np.empty((2, items, users))
    packed = np.ascontiguousarray(correlation, np.float32).reshape(items, -1)
    diagonal = 1 + rounding_margin(users)
    least_growth = 2.0**tolerance  # of Π(1 + SINR), which spares the kernel a logarithm
    inputs = gain, packed, start.astype(float), float(budget), diagonal, least_growth, iterations
    work = 100 * items * users**3
    spread(_wmmse, packs(items), work, *inputs, share, protection)
    return share, protection


@kernel
def _wmmse(
    start: int,
    stop: int,
    gain: Any,
    correlation: Any,
    served: Any,
    budget: float,
    diagonal: float,
    least_growth: float,
    iterations: int,
    shares: Any,
    protections: Any,
) -> None:
    users = gain.shape[1]
    gram = complexes((users, users))
    link = complexes((users, users))
    column = complexes((users,))
    leak = reals((users, users))
    per_user = reals((9, users))
    amplitude = per_user[0]
    share = per_user[1]
    protection = per_user[2]
    spare = per_user[3]
    cost = per_user[4]
    wanted = per_user[5]
    weight = per_user[6]
    previous_mse = per_user[7]
    scale = per_user[8]
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        count = pack(0.0)
        for i in range(users):
            amplitude[i] = sqrt(gather(gain, first, i))
            share[i] = where(amplitude[i] > 0.0, gather(served, first, i), 0.0)
            count += share[i]
            for j in range(i):
                real_part = gather(correlation, first, j * users + i)
                imaginary_part = gather(correlation, first, i * users + j)
                gram[i, j] = join(real_part, imaginary_part) * (amplitude[i] * amplitude[j])
            gram[i, i] = join(amplitude[i] * amplitude[i] * diagonal, 0.0)
        for i in range(users):
            share[i] = quotient(budget * share[i], count)
            protection[i] = share[i]
            previous_mse[i] = pack(1.0)
            wanted[i] = pack(0.0)

        running = pack(1.0)
        for iteration in range(iterations + 1):
            for i in range(users):
                for j in range(i + 1):
                    link[i, j] = gram[i, j]
            regularise(link, protection, spare, column)
            for i in range(users):
                for j in range(i):
                    leaked = square(link[i, j])
                    leak[i, j] = leaked
                    leak[j, i] = leaked
                leak[i, i] = pack(0.0)
            total = pack(0.0)
            for j in range(users):
                spent = real(link[j, j]) * spare[j]
                for i in range(users):
                    spent -= protection[i] * leak[j, i]
                cost[j] = where(spent > 0.0, spent, 0.0)
                total += wanted[j] * cost[j]
            norm = quotient(budget, total)
            for j in range(users):
                if iteration:
                    fresh = wanted[j] * cost[j] * norm
                    fresh = where(fresh > FADED, fresh, 0.0)
                    share[j] = where(running > 0.0, fresh, share[j])
                scale[j] = quotient(share[j], cost[j])

            growth = pack(1.0)
            total = pack(0.0)
            for i in range(users):
                signal = square(link[i, i]) * scale[i]
                disturbance = pack(1.0)
                for j in range(users):
                    disturbance += leak[i, j] * scale[j]
                sinr = signal / disturbance
                mse = 1.0 / (1.0 + sinr)
                growth *= (1.0 + sinr) * previous_mse[i]
                previous_mse[i] = mse
                wanted[i] = sinr / disturbance
                weight[i] = wanted[i] * mse
                total += weight[i]
            if iteration:
                running = where(growth > least_growth, running, 0.0)
            if iteration == iterations or not anywhere(running > 0.0):
                break
            norm = quotient(budget, total)
            for i in range(users):
                protection[i] = where(running > 0.0, weight[i] * norm, protection[i])
        for i in range(users):
            scatter(shares, first, i, share[i])
            scatter(protections, first, i, protection[i])
