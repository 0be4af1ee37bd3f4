"""Compiled twin of `phy.gram.describe`."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.algebra import gram_row, mode_table, regularise, table_row
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.memory import complexes, gather, reals, scatter
from sdenv.kernels.runtime.series import log1p
from sdenv.kernels.runtime.simd import WIDTH, imag, join, pack, packs, real, sqrt, square, where
from sdenv.kernels.runtime.threads import spread
from sdenv.phy.gram import DECADES, RESOLUTION
from sdenv.phy.modes import Modes
from sdenv.phy.precoding import SILENT

_LEVEL_PER_NAT = 1 / (DECADES * np.log(10))
_UNUSED = [np.empty((0, 0), np.float32)] * 2  # in place of the two clear features


def describe(channel: ComplexArray, modes: Modes, noise: float, clear: bool) -> list[FloatArray]:
    """`phy.gram.describe`, with each feature flattened behind the first axis."""
    users, size = channel.shape[-2:]
    channels = channel.reshape(-1, users * size)
    widths = [users, users, users**2]  # gain, efficiency and correlation
    if clear:
        widths += [users, users**2]
    features = [np.empty((len(channels), width), np.float32) for width in widths]
    outputs = features if clear else features + _UNUSED
    work = 8 * channel.size * users
    spread(_describe, packs(len(channels)), work, channels, mode_table(modes), noise, *outputs)
    return [feature.reshape(len(channel), -1) for feature in features]


@kernel
def _describe(
    start: int,
    stop: int,
    channel: Any,
    table: Any,
    noise: float,
    level: Any,
    efficiency: Any,
    correlation: Any,
    clear_level: Any,
    clear_correlation: Any,
) -> None:
    users = level.shape[1]
    size = table.shape[1] // 2
    clear = len(clear_level) > 0
    rows = complexes((users, size))
    column = complexes((users,))
    gram = complexes((users if clear else 1, users))
    radiated = reals((size,))
    shrink = reals((users,))
    spare = reals((users,))
    ones = reals((users,))
    for u in range(users):
        ones[u] = pack(1.0)
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        for m in range(size):
            radiated[m] = gather(table, table_row(table, first), m)
        for u in range(users):
            sent = pack(0.0)
            for m in range(size):
                rows[u, m] = gather(channel, first, u * size + m)
                sent += square(rows[u, m]) * radiated[m]
            gram_row(rows, u, column)
            norm = real(column[u])
            audible = norm > SILENT * noise
            shrink[u] = where(audible, 1.0 / sqrt(norm), 0.0)
            gain = norm * (1 / noise)
            gain_level = log1p(gain) * _LEVEL_PER_NAT
            scatter(level, first, u, where(audible, gain_level, 0.0))
            scatter(efficiency, first, u, sent * shrink[u] * shrink[u])
            for j in range(u + 1):
                value = column[j] * (shrink[u] * shrink[j])
                scatter(correlation, first, u * users + j, imag(value))
                scatter(correlation, first, j * users + u, real(value))
            if clear:
                for j in range(u):
                    gram[u, j] = column[j] * (1 / noise)
                gram[u, u] = join(norm * ((1 + RESOLUTION) / noise), 0.0)
        if clear:
            regularise(gram, ones, spare, column)
            for u in range(users):
                spare[u] = 1.0 / spare[u]
                mmse_sinr = real(gram[u, u]) * spare[u]
                scatter(clear_level, first, u, log1p(mmse_sinr) * _LEVEL_PER_NAT)
                scatter(clear_correlation, first, u * users + u, ones[u])
                for j in range(u):
                    overlap = square(gram[u, j]) * spare[u] * spare[j]
                    scatter(clear_correlation, first, u * users + j, overlap)
                    scatter(clear_correlation, first, j * users + u, overlap)
