"""Radiation modes of a uniform line, accurate however dense it is.

Seen from the array's centre, the steering vector's entries span real functions of θ = kd·u that are even or odd.
Each family is a fixed function times polynomials in sin²(θ/2), so Lanczos' method orthonormalises it under the
element's power pattern, and a three-term recurrence then evaluates it in any direction. In that *polynomial basis*
Z = I. An SVD rotates it to the *modes*, in which the identity (ohmic loss) is diagonal too.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.special import roots_legendre

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.models.elements import Element
from sdenv.phy.modes import Modes

_UNDERFLOW = 1e-100  # singular values are squared and inverted, which has to stay within float64's range


class Recurrence(NamedTuple):
    """p[n] = (x - centres[n])·p[n-2]·scales[n] - carries[n]·p[n-4] on each of K frequencies."""

    phase_step: FloatArray  # (K,) kd in radians
    centres: FloatArray  # (K, M)
    scales: FloatArray
    carries: FloatArray
    projection: FloatArray  # (K, M, M) from the polynomials to the scaled modes


@lru_cache(maxsize=32)
def line_modes(
    size: int, spacing: tuple[float, ...], loss: tuple[float, ...], elements: tuple[Element, ...]
) -> tuple[Modes, Recurrence]:
    """For ``size`` elements; ``spacing`` (wavelengths), ``loss`` and ``elements`` are given for each frequency."""
    phase_step = 2 * np.pi * np.array(spacing)
    nodes = roots_legendre(int((2 + phase_step.max()) * size) + 64)
    parts = [_solve(size, step, element, *nodes) for step, element in zip(phase_step, elements, strict=True)]
    centres, scales, carries, rotation, vectors, radiation = (np.stack(part) for part in zip(*parts, strict=True))
    modes = Modes.of(np.array(loss), radiation, vectors, rotation)
    return modes, Recurrence(phase_step, centres, scales, carries, modes.projection)


def steer(recurrence: Recurrence, u: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """Steering vectors towards direction cosines ``u`` (lanes, D), without the element's own field.

    Returns a real shape (lanes, K, D, M) and the phase (lanes, K, D) that refers it to the first element.
    """
    size = recurrence.scales.shape[1]
    angle = recurrence.phase_step[:, None] * u[..., None, :]
    x, starts = _families(size, angle)
    basis = np.zeros((size, *angle.shape))
    for n in range(size):
        previous = starts[n] if n < 2 else (x - recurrence.centres[:, n, None]) * basis[n - 2]
        basis[n] = previous * recurrence.scales[:, n, None]
        if n >= 4:
            basis[n] -= recurrence.carries[:, n, None] * basis[n - 4]
    return np.moveaxis(basis, 0, -1) @ recurrence.projection, np.exp(0.5j * (size - 1) * angle)


def _families(size: int, angle: FloatArray) -> tuple[FloatArray, tuple[FloatArray, FloatArray]]:
    """The polynomials' variable, and the first even and odd function."""
    sine = np.sin(angle / 2)
    cosine = np.cos(angle / 2)
    return sine**2, ((np.ones_like(sine), 2 * sine * cosine) if size % 2 else (cosine, sine))


def _lanczos(x: FloatArray, start: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Diagonal of the Jacobi matrix of start·xⁿ, and the norm that each new function had."""
    basis = np.zeros((count, x.size))
    diagonal = np.zeros(count)
    norms = np.zeros(count)
    vector = start
    for n in range(count):
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        norms[n] = np.linalg.norm(vector)
        basis[n] = vector / norms[n]
        vector = x * basis[n]
        diagonal[n] = vector @ basis[n]
    return diagonal, norms


def _expand(size: int, parity: int, diagonal: FloatArray, norms: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """One family's cos(nθ) or sin(nθ) in its polynomials (a triangular L), and where they sit on the elements."""
    count = len(diagonal)
    cos_angle = np.eye(count) - 2 * (np.diag(diagonal) + np.diag(norms[1:], 1) + np.diag(norms[1:], -1))
    rows = [norms[0] * np.eye(count)[0]]
    # The function one step before the first: cos(-θ), sin(0), cos(-θ/2) or sin(-θ/2)
    before = (cos_angle @ rows[0], 0 * rows[0])[parity] if size % 2 else (rows[0], -rows[0])[parity]
    for _ in range(count - 1):
        rows.append(2 * cos_angle @ rows[-1] - before)
        before = rows[-2]
    placement = np.zeros((size, count), complex)
    right = np.arange(size - count, size)
    placement[right, np.arange(count)] = 1j**parity
    placement[size - 1 - right, np.arange(count)] = (-1j) ** parity
    length = np.linalg.norm(placement, axis=0)
    return np.array(rows) * length[:, None], placement / length


def _solve(size: int, step: float, element: Element, u: FloatArray, weights: FloatArray) -> tuple[np.ndarray, ...]:
    x, starts = _families(size, step * u)
    measure = np.sqrt(weights / 2 * element.axial_power(u))
    centres, scales, carries = np.zeros((3, size))
    rotations = []
    vectors = []
    values = []
    for parity in range(min(size, 2)):
        diagonal, norms = _lanczos(x, starts[parity] * measure, (size + 1 - parity) // 2)
        scales[parity::2] = 1 / norms
        centres[parity + 2 :: 2] = diagonal[:-1]
        carries[parity + 4 :: 2] = norms[1:-1] / norms[2:]
        triangle, placement = _expand(size, parity, diagonal, norms)
        # Jacobi's SVD keeps the relative accuracy of singular values that lie a hundred decades apart
        singular, left, right, work, _, failed = lapack.dgejsv(triangle, joba=0, jobu=0, jobv=0, jobr=0, jobp=0)
        if failed:
            raise ArithmeticError(f"the radiation modes of {size} elements did not converge")
        rotations.append(right)
        vectors.append(placement @ left)
        values.append(singular * work[0] / work[1])
    singular = np.maximum(np.concatenate(values), _UNDERFLOW)
    order = np.argsort(-singular, kind="stable")
    rotation = np.empty((size, size))
    rotation[np.r_[0:size:2, 1:size:2]] = block_diag(*rotations)
    return centres, scales, carries, rotation[:, order], np.hstack(vectors)[:, order], singular[order] ** 2
