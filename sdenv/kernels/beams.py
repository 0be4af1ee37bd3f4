"""Compiled twins of `phy.beams.show`, `show_units` and `aim`, and of `phy.gram.shown_directions`."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.algebra import as_reals, mix, squared_norm, times_real
from sdenv.kernels.runtime.compiling import helper, kernel
from sdenv.kernels.runtime.memory import complexes, gather, scatter
from sdenv.kernels.runtime.series import log1p
from sdenv.kernels.runtime.simd import WIDTH, imag, join, pack, real, sqrt, square, where
from sdenv.kernels.runtime.threads import spread
from sdenv.phy.gram import DECADES
from sdenv.phy.modes import Modes
from sdenv.phy.precoding import SILENT


def show(channel: ComplexArray, modes: Modes, noise: float) -> list[FloatArray]:
    return _shown(channel, modes, noise, 2)


def show_units(channel: ComplexArray, modes: Modes, noise: float) -> list[FloatArray]:
    return _shown(channel, modes, noise, 1)


def _shown(channel: ComplexArray, modes: Modes, noise: float, views: int) -> list[FloatArray]:
    """The levels, the unit channels and, with a second view, those on the lossless array."""
    lanes, subcarriers, users, size = channel.shape
    level = np.empty((lanes, subcarriers, users, 1), np.float32)
    shown = np.empty((views, lanes, subcarriers, users, 2 * size), np.float32)
    given = np.ascontiguousarray(channel), as_reals(modes.rotation), modes.efficiency**-0.5, noise
    spread(_show, lanes, 2 * views * channel.size * size, *given, level, shown)
    return [level.reshape(lanes, -1), *shown.reshape(views, lanes, -1)]


def aim(parts: FloatArray, modes: Modes, budget: float) -> ComplexArray:
    given = parts.view(complex).reshape(*parts.shape[:2], -1, modes.size)
    beams = np.empty_like(given)
    work = parts.size * modes.size
    spread(_aim, len(parts), work, given, as_reals(modes.rotation), budget, beams)
    return beams


def shown_directions(vectors: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    rows = np.ascontiguousarray(vectors).reshape(-1, vectors.shape[-1])
    gain = np.empty(len(rows))
    unit = np.empty(rows.shape, np.complex64)
    spread(_directions, len(rows), 4 * rows.size, rows, gain, unit)
    return gain.reshape(vectors.shape[:-1]), unit.reshape(vectors.shape)


@helper
def _scale(vector: Any, factor: float, out: Any) -> None:
    for m in range(len(vector)):
        out[m] = times_real(vector[m], factor)


@helper
def _scatter_turned(vector: Any, rotation: Any, factor: Any, out: Any, first: int) -> None:
    """Store ``factor`` × ``rotation`` @ ``vector`` as real and imaginary parts; two at a time hide the sums' delay."""
    size = len(rotation)
    for m in range(0, size, 2):
        other = min(m + 1, size - 1)
        one = join(0.0, 0.0)
        two = join(0.0, 0.0)
        for i in range(len(vector)):
            one += vector[i] * rotation[m, i]
            two += vector[i] * rotation[other, i]
        scatter(out, first, 2 * m, real(one) * factor)
        scatter(out, first, 2 * m + 1, imag(one) * factor)
        scatter(out, first, 2 * other, real(two) * factor)
        scatter(out, first, 2 * other + 1, imag(two) * factor)


@kernel
def _show(
    start: int, stop: int, channel: Any, rotation: Any, undo_loss: Any, noise: float, level: Any, shown: Any
) -> None:
    """A pack holds eight users."""
    _, subcarriers, users, size = channel.shape
    parts = rotation.shape[-1] // size  # 2 if it is complex: then its imaginary parts meet j × the vector's entries
    vector = complexes((parts * size,))
    for n in range(start, stop):
        for k in range(subcarriers):
            channels = channel[n, k]
            for first in range(0, users, WIDTH):
                for view in range(len(shown)):
                    gain = pack(0.0)
                    norm = pack(0.0)
                    for m in range(size):
                        value = gather(channels, first, m)
                        gain += square(value)
                        value *= undo_loss[k, m] if view else 1.0
                        norm += square(value)
                        vector[parts * (m + 1) - 1] = join(0.0 - imag(value), real(value))
                        vector[parts * m] = value
                    audible = gain > SILENT * noise
                    to_unit = where(audible, 1.0 / sqrt(norm), 0.0)
                    _scatter_turned(vector, rotation[k], to_unit, shown[view, n, k], first)
                    scatter(level[n, k], first, 0, where(audible, log1p(gain / noise) / (DECADES * np.log(10)), 0.0))


@kernel
def _aim(start: int, stop: int, given: Any, rotation: Any, budget: float, beams: Any) -> None:
    _, subcarriers, users, size = given.shape
    scaled = np.empty((users, size), np.complex128)
    scratch = np.empty(2 * size, np.complex128)
    for n in range(start, stop):
        for k in range(subcarriers):
            largest = 1e-300
            spent = 0.0
            for u in range(users):
                for m in range(size):
                    value = given[n, k, u, m]
                    larger_part = max(abs(value.real), abs(value.imag))
                    largest = max(largest, larger_part)
            for u in range(users):
                _scale(given[n, k, u], 1 / largest, scaled[u])
                spent += squared_norm(scaled[u])
            to_budget = np.sqrt(budget / spent) if spent > 0 else 0.0
            for u in range(users):
                _scale(scaled[u], to_budget, scaled[u])
                mix(scaled[u], rotation[k], scratch, beams[n, k, u])


@kernel
def _directions(start: int, stop: int, rows: Any, gain: Any, unit: Any) -> None:
    for n in range(start, stop):
        strength = squared_norm(rows[n])
        gain[n] = strength if strength > SILENT else 0.0
        _scale(rows[n], 1 / np.sqrt(strength) if strength > SILENT else 0.0, unit[n])
