"""Compiled twins of `phy.robust.protected` and `phy.robust.spill`, with the users of one problem in a pack."""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.algebra import broadcast, times_real
from sdenv.kernels.runtime.compiling import helper, kernel
from sdenv.kernels.runtime.memory import complexes, gather, reals, scatter
from sdenv.kernels.runtime.simd import WIDTH, conj, pack, real, square
from sdenv.kernels.runtime.threads import spread
from sdenv.phy.robust import Belief


def protected(belief: Belief, protection: FloatArray, from_error: FloatArray) -> ComplexArray:
    mean = np.ascontiguousarray(belief.mean)
    beams = np.empty(belief.mean.shape, complex)
    cost = np.ascontiguousarray(belief.cost)
    weights = np.stack([protection, from_error], -1)
    work = 2 * mean.size * mean.shape[-1] ** 2
    spread(_protected, len(mean), work, mean, cost, _rows(belief), weights, beams)
    return beams


def spill(belief: Belief, beams: ComplexArray) -> FloatArray:
    powers = np.empty((*beams.shape[:3], beams.shape[2]))
    work = 2 * powers.size * beams.shape[-1] ** 2
    spread(_spill, len(beams), work, _rows(belief), np.ascontiguousarray(beams), powers)
    return np.abs(powers)


def _rows(belief: Belief) -> ComplexArray:
    """Each user's error covariance as one row: (lanes, K or 1, U, M·M)."""
    return np.ascontiguousarray(belief.error).reshape(*belief.error.shape[:3], -1)


@helper
def _add_user(shared: Any, protection: float, from_error: float, mean: Any, error: Any) -> None:
    """Add one user's weighted mean channel and error covariance to the lower triangle of ``shared``."""
    size = len(mean)
    for i in range(size):
        matched = np.conj(mean[i]) * protection
        for j in range(i + 1):
            through_error = times_real(error[i * size + j], from_error)
            shared[i, j] += matched * mean[j] + through_error


@helper
def _solve(lower: Any, inverse: Any, row: Any, vector: Any) -> None:
    """Factor the Hermitian ``lower`` triangle as LDLᴴ in place, and solve for ``vector`` in place."""
    size = len(vector)
    for i in range(size):
        pivot = real(lower[i, i])
        for j in range(i):
            value = lower[i, j]
            for m in range(j):
                value -= row[m] * conj(lower[j, m])
            row[j] = value
            lower[i, j] = value * inverse[j]
            pivot -= square(value) * inverse[j]
            vector[i] -= lower[i, j] * vector[j]
        inverse[i] = 1.0 / pivot
    for i in range(size - 1, -1, -1):
        value = vector[i] * inverse[i]
        for j in range(i + 1, size):
            value -= conj(lower[j, i]) * vector[j]
        vector[i] = value


@kernel
def _protected(start: int, stop: int, mean: Any, cost: Any, error: Any, protection: Any, beams: Any) -> None:
    _, subcarriers, users, size = mean.shape
    shared = np.empty((size, size), np.complex128)
    lower = complexes((size, size))
    inverse = reals((size,))
    row = complexes((size,))
    vector = complexes((size,))
    for n in range(start, stop):
        for k in range(subcarriers):
            errors = error[n, k % error.shape[1]]
            means = mean[n, k]
            out = beams[n, k]
            for i in range(size):
                for j in range(i + 1):
                    shared[i, j] = cost[k, i, j]
            for u in range(users):
                if protection[n, k, u, 0] > 0:
                    _add_user(shared, protection[n, k, u, 0], protection[n, k, u, 1], means[u], errors[u])
            for first in range(0, users, WIDTH):
                own = gather(protection[n, k], first, 1)
                for i in range(size):
                    vector[i] = conj(gather(means, first, i))
                    for j in range(i + 1):
                        own_error = gather(errors, first, i * size + j)
                        lower[i, j] = broadcast(shared[i, j]) - own_error * own
                _solve(lower, inverse, row, vector)
                for i in range(size):
                    scatter(out, first, i, vector[i])


@kernel
def _spill(start: int, stop: int, error: Any, beams: Any, powers: Any) -> None:
    _, subcarriers, users, size = beams.shape
    lower = complexes((size, size))
    beam = complexes((size,))
    for n in range(start, stop):
        for k in range(subcarriers):
            errors = error[n, k % error.shape[1]]
            out = powers[n, k]
            for first in range(0, users, WIDTH):
                for i in range(size):
                    for j in range(i + 1):
                        lower[i, j] = gather(errors, first, i * size + j)
                for b in range(users):
                    total = pack(0.0)
                    for i in range(size):
                        beam[i] = broadcast(beams[n, k, b, i])
                        value = lower[i, i] * beam[i] * 0.5
                        for j in range(i):
                            value += lower[i, j] * beam[j]
                        total += real(conj(beam[i]) * value)
                    scatter(out, first, b, 2.0 * total)
