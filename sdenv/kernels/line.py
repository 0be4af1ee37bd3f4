"""Compiled twin of `antenna.models.line_modes.steer`: a uniform line's response, with eight directions in a pack."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.algebra import add_rows
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.memory import gather, reals, scatter
from sdenv.kernels.runtime.series import turned
from sdenv.kernels.runtime.simd import WIDTH, imag, join, pack, real
from sdenv.kernels.runtime.threads import spread


def steer(recurrence: Any, u: FloatArray) -> tuple[FloatArray, ComplexArray]:
    subcarriers, size = recurrence.scales.shape
    shape = np.empty((len(u), subcarriers, u.shape[1], size))
    phase = np.empty(shape.shape[:3], complex)
    work = shape.size * size
    spread(_steer, len(u), work, np.ascontiguousarray(u), *recurrence, shape, phase)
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
    basis = reals((size,))
    modes = reals((size,))
    for lane in range(start, stop):
        cosines = u[lane].reshape(directions, 1)
        for k in range(len(step)):
            shapes = shape[lane, k]
            phases = phase[lane, k].reshape(directions, 1)
            for first in range(0, directions, WIDTH):
                turns = gather(cosines, first, 0) * (step[k] / (4 * np.pi))
                half = turned(turns)  # half of the phase step from one element to the next
                sine = imag(half)
                cosine = real(half)
                if size % 2:
                    even = pack(1.0)
                    odd = 2.0 * sine * cosine
                else:
                    even = cosine
                    odd = sine
                turn = join(1.0, 0.0)
                for n in range(size):
                    if n < 2:
                        lowest = odd if n else even
                        basis[n] = lowest * scales[k, n]
                    else:
                        basis[n] = (sine * sine - centres[k, n]) * basis[n - 2] * scales[k, n]
                    if n >= 4:
                        basis[n] -= carries[k, n] * basis[n - 4]
                    if n:
                        turn *= half
                scatter(phases, first, 0, turn)
                for m in range(size):
                    modes[m] = pack(0.0)
                add_rows(basis, projection[k], modes)
                for m in range(size):
                    scatter(shapes, first, m, modes[m])
