"""Compiled twin of `multipath.fade_and_sum`."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.algebra import as_reals, mix
from sdenv.kernels.compiling import kernel
from sdenv.kernels.threads import spread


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
    spread(_fade_and_sum, len(gain), 10 * shape.size, gain, keep, renew, noise, as_reals(shape), phase, channel)
    return channel


_NO_NOISE = np.empty((0, 0, 0, 2))


@kernel
def _fade_and_sum(
    start: int, stop: int, gain: Any, keep: Any, renew: Any, noise: Any, shape: Any, phase: Any, channel: Any
) -> None:
    _, subcarriers, users, paths, width = shape.shape
    weight, scratch = np.empty(paths, np.complex128), np.empty(width, np.complex128)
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
                mix(weight, shape[lane, k, u], scratch, channel[lane, k, u])
