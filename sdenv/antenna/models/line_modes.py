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
    """The three-term recurrence of the polynomial basis in x = sin²(θ/2), on each of K frequencies.

    p[n] = (x - centres[n])·p[n-2]·scales[n] - carries[n]·p[n-4]. The even and odd families alternate in n.
    """

    phase_step: FloatArray  # (K,) kd in radians
    centres: FloatArray  # (K, M)
    scales: FloatArray
    carries: FloatArray
    projection: FloatArray  # (K, M, M) from the polynomials to the scaled modes


@lru_cache(maxsize=32)
def line_modes(
    size: int, spacing: tuple[float, ...], loss: tuple[float, ...], elements: tuple[Element, ...]
) -> tuple[Modes, Recurrence]:
    """The radiation modes of a line of ``size`` elements, and the recurrence with which `steer` evaluates them.

    ``spacing`` (wavelengths), ``loss`` and ``elements`` are given for each frequency.
    """
    phase_step = 2 * np.pi * np.array(spacing)
    order = int((2 + phase_step.max()) * size) + 64
    u, weights = roots_legendre(order)
    parts = [_decompose(size, step, element, u, weights) for step, element in zip(phase_step, elements, strict=True)]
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
    shape = np.moveaxis(basis, 0, -1) @ recurrence.projection
    phase = np.exp(0.5j * (size - 1) * angle)
    return shape, phase


def _families(size: int, angle: FloatArray) -> tuple[FloatArray, tuple[FloatArray, FloatArray]]:
    """The polynomials' variable sin²(θ/2), and the first even and the first odd function of θ = ``angle``."""
    sine = np.sin(angle / 2)
    cosine = np.cos(angle / 2)
    if size % 2:  # an element lies at the centre, so the functions are cos(nθ) and sin(nθ) for whole n
        return sine**2, (np.ones_like(sine), 2 * sine * cosine)
    return sine**2, (cosine, sine)


def _lanczos(x: FloatArray, start: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Orthonormalise start·xⁿ for n below ``count``.

    Returns the Jacobi matrix's diagonal, and each function's norm before it was normalised.
    """
    basis = np.zeros((count, x.size))
    diagonal = np.zeros(count)
    norms = np.zeros(count)
    vector = start
    for n in range(count):
        for _ in range(2):  # the second pass removes what rounding left of the earlier functions
            vector = vector - (basis @ vector) @ basis
        norms[n] = np.linalg.norm(vector)
        basis[n] = vector / norms[n]
        vector = x * basis[n]
        diagonal[n] = vector @ basis[n]
    return diagonal, norms


def _harmonics(size: int, parity: int, diagonal: FloatArray, norms: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """One family's harmonics cos(nθ) or sin(nθ), as polynomials and as element weights.

    ``parity`` is 0 for the even family and 1 for the odd; ``diagonal`` and ``norms`` are from `_lanczos`. Returns
    the harmonics' coefficients in the polynomials (count, count), which are lower triangular, and their orthonormal
    weights (M, count).
    """
    count = len(diagonal)
    jacobi = np.diag(diagonal) + np.diag(norms[1:], 1) + np.diag(norms[1:], -1)
    cos_angle = np.eye(count) - 2 * jacobi
    first = norms[0] * np.eye(count)[0]
    # Chebyshev's recurrence needs the harmonic one step before the first
    if size % 2 == 0:
        before = -first if parity else first  # sin(-θ/2) or cos(-θ/2)
    elif parity:
        before = 0 * first  # sin(0)
    else:
        before = cos_angle @ first  # cos(-θ)
    rows = [first]
    for _ in range(count - 1):
        rows.append(2 * cos_angle @ rows[-1] - before)
        before = rows[-2]
    # Each harmonic is a pair of elements that mirror each other about the centre
    placement = np.zeros((size, count), complex)
    right = np.arange(size - count, size)
    left = size - 1 - right
    placement[right, np.arange(count)] = 1j**parity
    placement[left, np.arange(count)] = (-1j) ** parity
    length = np.linalg.norm(placement, axis=0)
    return np.array(rows) * length[:, None], placement / length


def _decompose(size: int, step: float, element: Element, u: FloatArray, weights: FloatArray) -> tuple[np.ndarray, ...]:
    """The modes on one frequency, for kd = ``step`` and Gauss-Legendre nodes ``u`` with their ``weights``.

    Returns the recurrence's centres, scales and carries (M,), the rotation from the polynomials to the modes (M, M),
    and Z's eigenvectors (M, M) and eigenvalues (M,), from the largest down.
    """
    x, starts = _families(size, step * u)
    measure = np.sqrt(weights / 2 * element.axial_power(u))
    centres, scales, carries = np.zeros((3, size))
    rotations = []
    vectors = []
    values = []
    for parity in range(min(size, 2)):
        count = (size + 1 - parity) // 2
        diagonal, norms = _lanczos(x, starts[parity] * measure, count)
        scales[parity::2] = 1 / norms
        centres[parity + 2 :: 2] = diagonal[:-1]
        carries[parity + 4 :: 2] = norms[1:-1] / norms[2:]
        triangle, placement = _harmonics(size, parity, diagonal, norms)
        # Jacobi's SVD keeps the relative accuracy of singular values that lie a hundred decades apart
        singular, left, right, work, _, failed = lapack.dgejsv(triangle, joba=0, jobu=0, jobv=0, jobr=0, jobp=0)
        if failed:
            raise ArithmeticError(f"the radiation modes of {size} elements did not converge")
        rotations.append(right)
        vectors.append(placement @ left)
        values.append(singular * work[0] / work[1])  # undoes LAPACK's scaling against overflow
    singular = np.maximum(np.concatenate(values), _UNDERFLOW)
    order = np.argsort(-singular, kind="stable")
    rotation = np.empty((size, size))
    even_then_odd = np.r_[0:size:2, 1:size:2]
    rotation[even_then_odd] = block_diag(*rotations)
    eigenvectors = np.hstack(vectors)[:, order]
    eigenvalues = singular[order] ** 2
    return centres, scales, carries, rotation[:, order], eigenvectors, eigenvalues
