"""Radiation modes of a uniform linear array: the basis in which Z never has to be inverted.

Seen from the array's centre, the steering vector's entries span real functions of θ = kd·u that are even or odd.
Each family is a fixed function times polynomials in sin²(θ/2), so Lanczos' method orthonormalises it under the
element's power pattern, and a three-term recurrence then evaluates it in any direction. In that *polynomial basis*
Z = I. An SVD rotates it to the *modes*, in which the identity (ohmic loss) is diagonal too.

Channels and beams are held in modes scaled so that Z_R = I: a user receives ``channel @ beam``, which costs ‖beam‖².
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.special import roots_legendre

from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.physics.elements import Element

_UNDERFLOW = 1e-100  # singular values are squared and inverted, which has to stay within float64's range
_ROUNDING_LIMIT = 10 ** (0.01 / 10) - 1


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes of one array on K frequencies, strongest radiator first."""

    elements: tuple[Element, ...]  # the element on each frequency
    phase_step: FloatArray  # (K,) kd in radians
    loss: FloatArray  # (K,) r_loss / R_rad
    centres: FloatArray  # (K, M) recurrence: p[n] = (x - centres[n])·p[n-2]·scales[n] - carries[n]·p[n-4]
    scales: FloatArray
    carries: FloatArray
    rotation: FloatArray  # (K, M, M) polynomial basis by mode; differs between LAPACKs, so it is never shown
    vectors: ComplexArray  # (K, M, M) element by mode, unitary
    radiation: FloatArray  # (K, M) the eigenvalues ζ of Z

    @classmethod
    def build(cls, size: int, spacing: FloatArray, loss: FloatArray, elements: tuple[Element, ...]) -> "Modes":
        """Modes of ``size`` elements; ``spacing`` (wavelengths), ``loss`` and ``elements`` are given per frequency."""
        phase_step = 2 * np.pi * spacing
        nodes = roots_legendre(int((2 + phase_step.max()) * size) + 64)
        parts = [_solve(size, step, element, *nodes) for step, element in zip(phase_step, elements, strict=True)]
        return cls(elements, phase_step, loss, *(np.stack(part) for part in zip(*parts, strict=True)))

    def on(self, index: Sequence[int] | IntArray) -> "Modes":
        """The modes on some of the frequencies."""
        arrays = {f.name: getattr(self, f.name)[index] for f in fields(self) if f.name != "elements"}
        return Modes(tuple(self.elements[k] for k in index), **arrays)

    @property
    def size(self) -> int:
        return int(self.radiation.shape[1])

    @cached_property
    def cost(self) -> FloatArray:
        """(K, M) eigenvalues of Z_R."""
        return self.radiation + self.loss[:, None]

    @cached_property
    def efficiency(self) -> FloatArray:
        """(K, M) share of each mode's power that is radiated."""
        return self.radiation / self.cost

    @cached_property
    def projection(self) -> FloatArray:
        """(K, M, M) from the polynomial basis to the scaled modes."""
        return np.ascontiguousarray(self.rotation * np.sqrt(self.efficiency)[:, None, :])

    @cached_property
    def to_elements(self) -> ComplexArray:
        """(K, M, M) matrix E with h = E·channel for element-space channels, and beam = Eᵀw for element weights."""
        return self.vectors * np.sqrt(self.cost)[:, None, :]

    def steer(self, u: FloatArray) -> tuple[FloatArray, ComplexArray]:
        """Steering vectors towards direction cosines ``u`` (..., D), without the element's own field.

        Returns a real shape (..., K, D, M) and the phase (..., K, D) that refers it to the first element.
        """
        angle = self.phase_step[:, None] * u[..., None, :]
        x, starts = _families(self.size, angle)
        basis = np.zeros((self.size, *angle.shape))
        for n in range(self.size):
            previous = starts[n] if n < 2 else (x - self.centres[:, n, None]) * basis[n - 2]
            basis[n] = previous * self.scales[:, n, None]
            if n >= 4:
                basis[n] -= self.carries[:, n, None] * basis[n - 4]
        return np.moveaxis(basis, 0, -1) @ self.projection, np.exp(0.5j * (self.size - 1) * angle)

    def field(self, zenith_deg: FloatArray) -> FloatArray:
        """The element's field (..., K, D) towards ``zenith_deg`` (..., D)."""
        cosine = np.cos(np.radians(zenith_deg))
        return np.stack([element.field(cosine) for element in self.elements], axis=-2)

    def response(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> ComplexArray:
        """Channels (..., K, D, M) of unit-gain paths in directions (..., D)."""
        shape, phase = self.steer(direction_cosine(azimuth_deg, zenith_deg))
        return shape * (phase * self.field(zenith_deg))[..., None]

    def weights(self, beams: ComplexArray) -> ComplexArray:
        """Element weights w of ``beams``, both (..., K, U, M)."""
        return (beams / np.sqrt(self.cost)[:, None, :]) @ self.vectors.conj().mT

    def beams(self, weights: ComplexArray) -> ComplexArray:
        """The beams that element ``weights`` make, both (..., K, U, M)."""
        return weights @ self.to_elements

    def drives(self, beams: ComplexArray, coupling: ComplexArray) -> ComplexArray:
        """Port drives a = C⁻¹w of ``beams`` (..., K, U, M); an error where float64 cannot hold them."""
        drives = np.linalg.solve(coupling, self.weights(beams).mT).mT
        stray = np.linalg.norm(self.beams(drives @ coupling.mT) - beams, axis=-1) ** 2
        if not np.all(stray <= _ROUNDING_LIMIT * np.linalg.norm(beams, axis=-1) ** 2):
            raise ValueError(
                "this beam has no float64 port drive: rounding the weights would cost over 0.01 dB; "
                "add ohmic loss, widen the spacing or use fewer elements"
            )
        return drives


def direction_cosine(azimuth_deg: FloatArray, zenith_deg: FloatArray) -> FloatArray:
    """u = sinθ·cosφ, the cosine of the angle to the array's axis."""
    return np.sin(np.radians(zenith_deg)) * np.cos(np.radians(azimuth_deg))


def _families(size: int, angle: FloatArray) -> tuple[FloatArray, tuple[FloatArray, FloatArray]]:
    """The polynomials' variable, and the first even and odd function."""
    sine, cosine = np.sin(angle / 2), np.cos(angle / 2)
    return sine**2, ((np.ones_like(sine), 2 * sine * cosine) if size % 2 else (cosine, sine))


def _lanczos(x: FloatArray, start: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Diagonal of the Jacobi matrix of start·xⁿ, and the norm that each new function had."""
    basis, diagonal, norms = np.zeros((count, x.size)), np.zeros(count), np.zeros(count)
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
    rotations, vectors, values = [], [], []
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
