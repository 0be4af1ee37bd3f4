"""Compiled twins of the functions in `phy.multipath`."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.algebra import add_rows, as_reals, broadcast, mix, times_real
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.memory import complexes, gather, scatter
from sdenv.kernels.runtime.series import turned
from sdenv.kernels.runtime.simd import WIDTH, join
from sdenv.kernels.runtime.threads import spread

_NO_NOISE = np.empty((0, 0, 0, 2))


def fade_and_sum(
    gain: ComplexArray,
    keep: ComplexArray,
    renew: FloatArray,
    noise: FloatArray | None,
    shape: FloatArray,
    phase: ComplexArray,
) -> ComplexArray:
    """`phy.multipath.fade_and_sum`."""
    channel = np.empty((*shape.shape[:3], shape.shape[4]), complex)
    noise = _NO_NOISE if noise is None else noise
    work = 10 * shape.size
    spread(_fade_and_sum, len(gain), work, gain, keep, renew, noise, as_reals(shape), phase, channel)
    return channel


def fade_block(
    gain: ComplexArray, keep: ComplexArray, renew: FloatArray, noise: FloatArray, shape: FloatArray, phase: ComplexArray
) -> ComplexArray:
    """`phy.multipath.fade_block`. A pack holds the block's slots, so the paths' shapes are read once for them all."""
    channels = np.empty((WIDTH, *shape.shape[:3], shape.shape[4]), complex)
    complex_noise = noise.view(complex)[..., 0]
    by_slot = channels.reshape(WIDTH, -1)
    work = 30 * shape.size
    spread(_fade_block, len(gain), work, gain, keep, renew, complex_noise, as_reals(shape), phase, by_slot)
    return channels


def delayed(factor: ComplexArray, offsets_hz: FloatArray, delay_s: FloatArray) -> ComplexArray:
    """`phy.multipath.delayed`."""
    turning = np.array(factor, complex, order="C")[..., None]
    delays = np.ascontiguousarray(delay_s)[..., None]
    work = 20 * factor.size
    spread(_delay, len(factor), work, offsets_hz, delays, turning)
    return turning[..., 0]


@kernel
def _fade_and_sum(
    start: int, stop: int, gain: Any, keep: Any, renew: Any, noise: Any, shape: Any, phase: Any, channel: Any
) -> None:
    _, subcarriers, users, paths, width = shape.shape
    weight = np.empty(paths, np.complex128)
    scratch = np.empty(width, np.complex128)
    for lane in range(start, stop):
        if len(noise):
            for u in range(users):
                for p in range(paths):
                    draw = complex(noise[lane, u, p, 0], noise[lane, u, p, 1])
                    fresh = times_real(draw, renew[lane, u, p])
                    gain[lane, u, p] = keep[lane, u, p] * gain[lane, u, p] + fresh
        for k in range(subcarriers):
            for u in range(users):
                for p in range(paths):
                    weight[p] = gain[lane, u, p] * phase[lane, k, u, p]
                mix(weight, shape[lane, k, u], scratch, channel[lane, k, u])


@kernel
def _fade_block(
    start: int, stop: int, gain: Any, keep: Any, renew: Any, noise: Any, shape: Any, phase: Any, channels: Any
) -> None:
    lanes, subcarriers, users, paths, width = shape.shape
    size = channels.shape[1] // (lanes * subcarriers * users)
    by_slot = np.empty((WIDTH, paths), np.complex128)
    gains = complexes((paths,))
    weights = complexes((paths,))
    sums = complexes((width,))
    for lane in range(start, stop):
        for u in range(users):
            for slot in range(WIDTH):
                for p in range(paths):
                    fresh = times_real(noise[lane, slot, u, p], renew[lane, u, p])
                    faded = keep[lane, u, p] * gain[lane, u, p] + fresh
                    by_slot[slot, p] = faded
                    gain[lane, u, p] = faded
            for p in range(paths):
                gains[p] = gather(by_slot, 0, p)
            for k in range(subcarriers):
                for p in range(paths):
                    weights[p] = gains[p] * broadcast(phase[lane, k, u, p])
                for m in range(width):
                    sums[m] = join(0.0, 0.0)
                add_rows(weights, shape[lane, k, u], sums)
                first = ((lane * subcarriers + k) * users + u) * size
                for m in range(size):
                    if width == size:
                        total = sums[m]
                    else:  # the shapes are complex, with real and imaginary parts alternating
                        of_imaginary = sums[2 * m + 1]
                        total = sums[2 * m] + join(0.0, 1.0) * of_imaginary
                    scatter(channels, 0, first + m, total)


@kernel
def _delay(start: int, stop: int, offsets_hz: Any, delay_s: Any, factor: Any) -> None:
    for lane in range(start, stop):
        for k in range(len(offsets_hz)):
            own = factor[lane, k]
            delays = delay_s[lane]
            for first in range(0, len(own), WIDTH):
                undelayed = gather(own, first, 0)
                turns = gather(delays, first, 0) * -offsets_hz[k]
                scatter(own, first, 0, undelayed * turned(turns))
