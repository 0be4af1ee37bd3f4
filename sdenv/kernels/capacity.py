"""Compiled twin of `phy.capacity.marginal_rates`."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.memory import complexes, gather, reals, scatter
from sdenv.kernels.runtime.series import log1p
from sdenv.kernels.runtime.simd import WIDTH, conj, join, pack, packs, square
from sdenv.kernels.runtime.threads import spread


def marginal_rates(channel: ComplexArray, share: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The sum rate in nats (B,) and its gradient in the powers ``share`` (B, U), for ``channel`` (B, U, M)."""
    rate = np.empty((len(share), 1))
    slope = np.empty_like(share)
    channels = np.ascontiguousarray(channel).reshape(len(share), -1)
    work = 6 * channel.size * channel.shape[2]
    spread(_marginal_rates, packs(len(share)), work, channels, share, rate, slope)
    return rate[:, 0], slope


@kernel
def _marginal_rates(start: int, stop: int, channel: Any, share: Any, rate: Any, slope: Any) -> None:
    users = share.shape[1]
    size = channel.shape[1] // users
    upper = complexes((size, size))
    row = complexes((size,))
    diagonal = reals((size,))
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        for i in range(size):
            diagonal[i] = pack(1.0)
            for j in range(size):
                upper[i, j] = join(0.0, 0.0)
        # Givens rotations without square roots (Gentleman, 1973) add one user at a time to RᴴDR
        for u in range(users):
            weight = gather(share, first, u)
            for m in range(size):
                row[m] = gather(channel, first, u * size + m)
            for i in range(size):
                lead = row[i]
                grown = diagonal[i] + weight * square(lead)
                inverse = 1.0 / grown
                cosine = diagonal[i] * inverse
                sine = conj(lead) * (weight * inverse)
                diagonal[i] = grown
                weight = weight * cosine
                for j in range(i + 1, size):
                    rotated = upper[i, j] * cosine + sine * row[j]
                    remainder = row[j] - lead * upper[i, j]
                    upper[i, j] = rotated
                    row[j] = remainder
        total = pack(0.0)
        for i in range(size):
            total += log1p(diagonal[i] - 1.0)
            diagonal[i] = 1.0 / diagonal[i]
        scatter(rate, first, 0, total)
        for u in range(users):
            total = pack(0.0)
            for m in range(size):
                row[m] = gather(channel, first, u * size + m)
            for i in range(size):
                lead = row[i]
                total += square(lead) * diagonal[i]
                for j in range(i + 1, size):
                    row[j] -= lead * upper[i, j]
            scatter(slope, first, u, total)
