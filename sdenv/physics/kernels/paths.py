"""Compiled twins of `Modes.steer` and `multipath`."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.physics.kernels.algebra import combine
from sdenv.physics.kernels.compiling import kernel
from sdenv.physics.kernels.simd import (
    WIDTH,
    gather,
    imag,
    join,
    pack,
    real,
    reals,
    scatter,
)
from sdenv.physics.kernels.threads import spread
from sdenv.physics.modes import Modes


def steer(modes: Modes, u: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """`Modes.steer` for ``u`` (lanes, D)."""
    shape = np.empty((len(u), len(modes.loss), u.shape[1], modes.size))
    phase = np.empty(shape.shape[:3], complex)
    recurrence = modes.phase_step, modes.centres, modes.scales, modes.carries, modes.projection
    spread(_steer, len(u), shape.size * modes.size, np.ascontiguousarray(u), *recurrence, shape, phase)
    return shape, phase


@kernel
def _steer(
    start: int,
    stop: int,
    u: Any,
    step: Any,
    centres: Any,
    scales: Any,
    carries: Any,
    projection: Any,
    shape: Any,
    phase: Any,
) -> None:
    directions, size = shape.shape[2:]
    basis, halves = reals((size,)), np.empty((directions, 1), np.complex128)
    for lane in range(start, stop):
        for k in range(len(step)):
            for d in range(directions):
                angle = 0.5 * step[k] * u[lane, d]
                halves[d, 0] = complex(np.cos(angle), np.sin(angle))
            shapes, phases = shape[lane, k], phase[lane, k].reshape(directions, 1)
            for first in range(0, directions, WIDTH):
                half = gather(halves, first, 0)
                sine, cosine = imag(half), real(half)
                even, odd = (pack(1.0), 2.0 * sine * cosine) if size % 2 else (cosine, sine)
                turn = join(1.0, 0.0)
                for n in range(size):
                    if n < 2:
                        basis[n] = (odd if n else even) * scales[k, n]
                    else:
                        basis[n] = (sine * sine - centres[k, n]) * basis[n - 2] * scales[k, n]
                    if n >= 4:
                        basis[n] -= carries[k, n] * basis[n - 4]
                    if n:
                        turn *= half
                scatter(phases, first, 0, turn)
                for m in range(size):
                    total = pack(0.0)
                    # A mode is even or odd, so every other coefficient is zero
                    for n in range(size):
                        if projection[k, n, m] != 0:
                            total += basis[n] * projection[k, n, m]
                    scatter(shapes, first, m, total)


def fade_and_sum(
    gain: ComplexArray,
    keep: ComplexArray,
    renew: FloatArray,
    noise: FloatArray | None,
    shape: FloatArray,
    phase: ComplexArray,
) -> ComplexArray:
    """`multipath.fade_and_sum`."""
    channel = np.empty((*shape.shape[:3], shape.shape[4]), complex)
    noise = _NO_NOISE if noise is None else noise
    spread(_fade_and_sum, len(gain), 10 * shape.size, gain, keep, renew, noise, shape, phase, channel)
    return channel


_NO_NOISE = np.empty((0, 0, 0, 2))


@kernel
def _fade_and_sum(
    start: int, stop: int, gain: Any, keep: Any, renew: Any, noise: Any, shape: Any, phase: Any, channel: Any
) -> None:
    _, subcarriers, users, paths, _ = shape.shape
    weight = np.empty(paths, np.complex128)
    for lane in range(start, stop):
        if len(noise):
            for u in range(users):
                for p in range(paths):
                    fresh = complex(renew[lane, u, p] * noise[lane, u, p, 0], renew[lane, u, p] * noise[lane, u, p, 1])
                    gain[lane, u, p] = keep[lane, u, p] * gain[lane, u, p] + fresh
        for k in range(subcarriers):
            for u in range(users):
                for p in range(paths):
                    weight[p] = gain[lane, u, p] * phase[lane, k, u, p]
                combine(weight, shape[lane, k, u], channel[lane, k, u])
