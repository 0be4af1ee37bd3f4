"""Compiled twins of `backends.design` and `backends.receive`: the precoder, and the SINR that beams bring.

The precoder goes through the users' Gram matrix, which is fast but squares the condition number. The kernel measures
what that costs each problem, and the few where it matters are solved again by QR.
"""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels import householder
from sdenv.kernels.algebra import add_product, entry, gram_row, mode_table, regularise, table_row
from sdenv.kernels.knobs import read_loading, read_user
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.memory import complexes, gather, reals, scatter
from sdenv.kernels.runtime.simd import WIDTH, conj, join, pack, packs, quotient, real, sqrt, square, where
from sdenv.kernels.runtime.threads import spread
from sdenv.phy.modes import Modes

_LEAST_RESIDUAL = 1e-7  # of a user's gain, after protecting the others; below it errors pass 1e-8
_EXACT_NULL = 1e30  # λ·gain that float64 cannot tell from infinity
_NO_BEAMS = np.empty((0, 0), complex)


def design(
    channel: ComplexArray, knobs: FloatArray, modes: Modes, noise: float, budget: float, keep_beams: bool
) -> tuple[ComplexArray | None, FloatArray, FloatArray]:
    """The beams that ``knobs`` ask for (if kept), and the SINR and efficiency they would have on ``channel``."""
    users, size = channel.shape[-2:]
    channels = channel.reshape(-1, users * size)
    table = mode_table(modes)
    items = len(channels)
    beams = np.empty_like(channels) if keep_beams else _NO_BEAMS
    sinr = np.empty((items, users))
    efficiency = np.empty((items, users))
    trusted = np.empty((items, 1))
    knobs = knobs.reshape(items, -1)
    if modes.top_loading < 1:
        loading = np.minimum(knobs[:, -1], modes.top_loading)
        knobs = np.column_stack([knobs[:, :-1], loading])
    outputs = beams, sinr, efficiency, trusted
    work = 8 * channel.size * users
    spread(_design, packs(items), work, channels, knobs, table, noise, budget, *outputs)
    if not trusted.all():
        again = np.flatnonzero(trusted == 0)
        hard = channels[again]
        subcarriers = again % len(modes.loss)
        hard_table = np.concatenate([table[subcarriers], table[: WIDTH - 1]])  # padded, as `mode_table` is
        exact = householder.precode(hard, knobs[again], hard_table, noise, budget)
        sinr[again], efficiency[again] = _receive_rows(hard, exact, hard_table, noise)
        if keep_beams:
            beams[again] = exact
    shape = channel.shape[:-1]
    kept = beams.reshape(channel.shape) if keep_beams else None
    return kept, sinr.reshape(shape), efficiency.reshape(shape)


@kernel
def _design(
    start: int,
    stop: int,
    channel: Any,
    knobs: Any,
    table: Any,
    noise: float,
    budget: float,
    beams: Any,
    sinr: Any,
    efficiency: Any,
    trusted: Any,
) -> None:
    users = sinr.shape[1]
    size = table.shape[1] // 2
    rows = complexes((users, size))
    gram = complexes((users, users))
    mix = complexes((users, users))
    column = complexes((users,))
    made = complexes((users, size))
    whiten = reals((size,))
    radiated = reals((size,))
    share = reals((users,))
    protection = reals((users,))
    spare = reals((users,))
    gain = reals((users,))
    scale = reals((users,))
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        k = table_row(table, first)
        read_loading(knobs, first, table, k, noise, whiten)
        for m in range(size):
            radiated[m] = gather(table, k, m)

        for u in range(users):
            for m in range(size):
                rows[u, m] = gather(channel, first, u * size + m) * whiten[m]
            gram_row(rows, u, gram[u])
            gain[u] = real(gram[u, u])
            share[u], numerator, denominator = read_user(knobs, first, u, gain[u])
            floor = numerator * gain[u] * (1 / _EXACT_NULL)  # keeps λ finite
            protection[u] = quotient(numerator, denominator + floor)
        regularise(gram, protection, spare, column)

        trust = pack(1.0)
        total = pack(0.0)
        for u in range(users):
            least = _LEAST_RESIDUAL * gain[u] * spare[u]
            accurate = where(real(gram[u, u]) > least, spare[u], 0.0) > 0.0
            if_served = where(accurate, trust, 0.0)
            trust = where(share[u] > 0.0, if_served, trust)
            total += share[u]
            for i in range(users):
                mix[u, i] = entry(gram, u, i) * (0.0 - protection[i])
            mix[u, u] = join(spare[u], 0.0)
        scatter(trusted, first, 0, trust)

        # Conjugated beams, two at a time to halve the loads
        for u in range(0, users, 2):
            v = min(u + 1, users - 1)
            for m in range(size):
                one = join(0.0, 0.0)
                other = join(0.0, 0.0)
                for i in range(users):
                    one += mix[u, i] * rows[i, m]
                    other += mix[v, i] * rows[i, m]
                made[u, m] = one * whiten[m]
                made[v, m] = other * whiten[m]
        for u in range(users):
            spent = pack(0.0)
            sent = pack(0.0)
            for m in range(size):
                spent += square(made[u, m])
                sent += square(made[u, m]) * radiated[m]
            allotted = quotient(budget * share[u], total)
            scale[u] = quotient(allotted, spent)
            beam_efficiency = where(share[u] > 0.0, quotient(sent, spent), 0.0)
            scatter(efficiency, first, u, beam_efficiency)
            if len(beams):
                amplitude = sqrt(scale[u])
                for m in range(size):
                    scatter(beams, first, u * size + m, conj(made[u, m]) * amplitude)
        for u in range(users):
            disturbance = pack(noise)
            for j in range(users):
                if j != u:
                    disturbance += square(gram[max(u, j), min(u, j)]) * scale[j]
            signal = square(gram[u, u]) * scale[u]
            scatter(sinr, first, u, signal / disturbance)


def receive(channel: ComplexArray, beams: ComplexArray, modes: Modes, noise: float) -> tuple[FloatArray, FloatArray]:
    """Each user's linear SINR and its beam's radiation efficiency, both (lanes, K, U)."""
    width = channel.shape[-2] * channel.shape[-1]
    channel_rows = channel.reshape(-1, width)
    beam_rows = np.ascontiguousarray(beams).reshape(-1, width)
    sinr, efficiency = _receive_rows(channel_rows, beam_rows, mode_table(modes), noise)
    return sinr.reshape(channel.shape[:-1]), efficiency.reshape(channel.shape[:-1])


def _receive_rows(channels: ComplexArray, beams: ComplexArray, table: FloatArray, noise: float) -> FloatArray:
    """The SINRs and the efficiencies (2, B, U), for channels and beams (B, U·M)."""
    size = table.shape[1] // 2
    users = channels.shape[1] // size
    results = np.empty((2, len(channels), users))
    work = 4 * channels.size * users
    spread(_receive, packs(len(channels)), work, channels, beams, table, noise, *results)
    return results


@kernel
def _receive(
    start: int, stop: int, channel: Any, beams: Any, table: Any, noise: float, sinr: Any, efficiency: Any
) -> None:
    users = sinr.shape[1]
    size = table.shape[1] // 2
    made = complexes((users, size))
    row = complexes((size,))
    radiated = reals((size,))
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        for m in range(size):
            radiated[m] = gather(table, table_row(table, first), m)
        for u in range(users):
            spent = pack(0.0)
            sent = pack(0.0)
            for m in range(size):
                made[u, m] = gather(beams, first, u * size + m)
                spent += square(made[u, m])
                sent += square(made[u, m]) * radiated[m]
            scatter(efficiency, first, u, quotient(sent, spent))
        for u in range(users):
            for m in range(size):
                row[m] = gather(channel, first, u * size + m)
            signal = pack(0.0)
            disturbance = pack(noise)
            for j in range(users):
                total = join(0.0, 0.0)
                for m in range(size):
                    total = add_product(total, row[m], made[j, m])
                if j == u:
                    signal = square(total)
                else:
                    disturbance += square(total)
            scatter(sinr, first, u, signal / disturbance)
