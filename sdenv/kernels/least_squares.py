"""Compiled twins of `phy.least_squares`."""

from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.kernels.algebra import as_rows
from sdenv.kernels.runtime.compiling import helper, kernel
from sdenv.kernels.runtime.memory import at, gather, reals, scatter
from sdenv.kernels.runtime.runs import is_nonzero, load_run, store_run
from sdenv.kernels.runtime.simd import WIDTH, pack, packs, sqrt, where
from sdenv.kernels.runtime.threads import spread

_HELD = 48  # rows that are added to the normal equations at a time; they stay in the fastest cache


def normal_equations(miss: FloatArray, slope: FloatArray) -> tuple[FloatArray, FloatArray]:
    lanes = len(slope)
    size = slope.shape[-1]
    misses = np.ascontiguousarray(miss, float).reshape(lanes, -1)
    hessian = np.empty((lanes, size, size))
    pull = np.empty((lanes, size))
    rows = np.ascontiguousarray(slope).reshape(lanes, -1, size)
    spread(_normal_equations, lanes, rows.size * size // 2, misses, rows, hessian, pull)
    return hessian, pull


def posterior_covariance(known: FloatArray) -> FloatArray:
    size = known.shape[-1]
    covariance = np.empty(known.shape)
    spread(_posterior_covariance, packs(len(known)), known.size * size, as_rows(known), size, as_rows(covariance))
    return covariance


def posterior_step(known: FloatArray, pull: FloatArray) -> FloatArray:
    step = np.empty(pull.shape)
    work = known.size * known.shape[-1] // 3
    spread(_posterior_step, packs(len(known)), work, as_rows(known), np.ascontiguousarray(pull), step)
    return step


@kernel
def _normal_equations(start: int, stop: int, miss: Any, slope: Any, hessian: Any, pull: Any) -> None:
    """Rows of zeros, which unserved users have, are passed over."""
    _, reports, size = slope.shape
    runs = packs(size)
    rows = reals((_HELD, runs))
    sums = reals((runs * WIDTH, runs))  # only the runs up to the diagonal's
    pulls = reals((runs,))
    for n in range(start, stop):
        for r in range(runs):
            pulls[r] = pack(0.0)
            for i in range(len(sums)):
                sums[i, r] = pack(0.0)
        held = 0
        for report in range(reports):
            if is_nonzero(slope[n, report]):
                for r in range(runs):
                    rows[held, r] = load_run(slope[n, report], r)
                    pulls[r] = pulls[r] + rows[held, r] * miss[n, report]
                held += 1
            if held == _HELD or report == reports - 1:
                for block in range(runs):
                    for r in range(block + 1):
                        _add_block(rows[:held], r, block * WIDTH, sums)
                held = 0
        for r in range(runs):
            store_run(pull[n], r, pulls[r])
        for i in range(size):
            for j in range(i + 1):
                hessian[n, i, j] = hessian[n, j, i] = at(sums[i], j)


@helper
def _add_block(rows: Any, r: int, i: int, sums: Any) -> None:
    """Add to run ``r`` of eight rows of JᵀJ, from row ``i`` on. Each sum has a name, to keep it in a register."""
    a = b = c = d = e = f = g = h = pack(0.0)
    for index in range(len(rows)):
        row = rows[index]
        run = row[r]
        a += run * at(row, i)
        b += run * at(row, i + 1)
        c += run * at(row, i + 2)
        d += run * at(row, i + 3)
        e += run * at(row, i + 4)
        f += run * at(row, i + 5)
        g += run * at(row, i + 6)
        h += run * at(row, i + 7)
    for offset, total in enumerate((a, b, c, d, e, f, g, h)):
        sums[i + offset, r] = sums[i + offset, r] + total


@helper
def _factorise(known: Any, first: int, lower: Any) -> None:
    """Cholesky's L with LLᵀ = I + ``known``, but with the reciprocals of its diagonal."""
    size = len(lower)
    for j in range(size):
        # No pivot of a matrix above I is under 1, but for the rounding of huge entries
        pivot = 1.0 + gather(known, first, j * size + j) - _dot(lower[j], lower[j], 0, j)
        lower[j, j] = 1.0 / sqrt(where(pivot > 1.0, pivot, 1.0))
        for i in range(j + 1, size):
            lower[i, j] = (gather(known, first, j * size + i) - _dot(lower[i], lower[j], 0, j)) * lower[j, j]


@kernel
def _posterior_step(start: int, stop: int, known: Any, pull: Any, step: Any) -> None:
    size = pull.shape[1]
    lower = reals((size, size))
    solved = reals((size,))
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        _factorise(known, first, lower)
        for i in range(size):
            solved[i] = (gather(pull, first, i) - _dot(lower[i], solved, 0, i)) * lower[i, i]
        for i in range(size - 1, -1, -1):
            solved[i] = (solved[i] - _dot(lower[:, i], solved, i + 1, size)) * lower[i, i]
            scatter(step, first, i, solved[i])


@kernel
def _posterior_covariance(start: int, stop: int, known: Any, size: int, covariance: Any) -> None:
    """As L⁻ᵀL⁻¹."""
    lower = reals((size, size))
    solved = reals((size, size))  # the columns of L⁻¹, as rows
    for first in range(start * WIDTH, stop * WIDTH, WIDTH):
        _factorise(known, first, lower)
        for j in range(size):
            solved[j, j] = lower[j, j]
            for i in range(j + 1, size):
                solved[j, i] = 0.0 - _dot(lower[i], solved[j], j, i) * lower[i, i]
        for i in range(size):
            for j in range(i + 1):
                entry = _dot(solved[i], solved[j], i, size)
                scatter(covariance, first, i * size + j, entry)
                scatter(covariance, first, j * size + i, entry)


@helper
def _dot(first: Any, second: Any, start: int, stop: int) -> Any:
    total = pack(0.0)
    for i in range(start, stop):
        total += first[i] * second[i]
    return total
