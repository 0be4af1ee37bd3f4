"""Radiation modes: the basis in which both radiated power Z and ohmic loss are diagonal, so Z is never inverted.

Channels and beams are held in modes scaled so that Z_R = I: a user receives ``channel @ beam``, which costs ‖beam‖².
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray, Tensor

_ROUNDING_LIMIT = 10 ** (0.01 / 10) - 1  # 0.01 dB, as a share of a beam's power


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes of one antenna on K frequencies, strongest radiator first."""

    loss: FloatArray  # (K,) r_loss / R_rad
    radiation: FloatArray  # (K, M) the eigenvalues ζ of Z
    to_elements: ComplexArray  # (K, M, M): h = E·channel for element-space channels, and beam = Eᵀw for weights
    to_weights: ComplexArray  # (K, M, M) its inverse
    rotation: Tensor  # (K, M, M) the shown basis by mode, unitary; it differs between LAPACKs, the shown basis does not
    top_loading: float = 1.0  # 0 where the budget already is the drives' plain norm, so that more loading means nothing

    @classmethod
    def of(cls, loss: FloatArray, radiation: FloatArray, vectors: Tensor, rotation: Tensor) -> "Modes":
        """For Z_R = Z + loss·I, where the unitary ``vectors`` (K, element, mode) are the eigenvectors of Z*."""
        scale = np.sqrt(radiation + loss[:, None])
        vectors = vectors.astype(complex)
        to_elements = vectors * scale[:, None, :]
        to_weights = vectors.conj().mT / scale[:, :, None]
        return cls(loss, radiation, to_elements, to_weights, rotation)

    def on(self, index: Sequence[int] | IntArray) -> "Modes":
        """The modes on some of the frequencies."""
        by_frequency = [field.name for field in fields(self) if field.name != "top_loading"]
        return replace(self, **{name: getattr(self, name)[index] for name in by_frequency})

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
    def projection(self) -> Tensor:
        """(K, M, M) from the shown basis, in which Z = I, to the scaled modes."""
        return np.ascontiguousarray(self.rotation.conj() * np.sqrt(self.efficiency)[:, None, :])

    def weights(self, beams: ComplexArray) -> ComplexArray:
        """Element weights w of ``beams``, both (..., K, U, M)."""
        return beams @ self.to_weights

    def beams(self, weights: ComplexArray) -> ComplexArray:
        """The beams that element ``weights`` make, both (..., K, U, M)."""
        return weights @ self.to_elements

    def drives(self, beams: ComplexArray, coupling: ComplexArray) -> ComplexArray:
        """Port drives a = C⁻¹w of ``beams`` (..., K, U, M); an error where float64 cannot hold them."""
        drives = np.linalg.solve(coupling, self.weights(beams).mT).mT
        realised = self.beams(drives @ coupling.mT)
        stray_power = np.linalg.norm(realised - beams, axis=-1) ** 2
        beam_power = np.linalg.norm(beams, axis=-1) ** 2
        if not np.all(stray_power <= _ROUNDING_LIMIT * beam_power):
            raise ValueError(
                "this beam has no float64 port drive: rounding the weights would cost over 0.01 dB; "
                "add ohmic loss, widen the spacing or use fewer elements"
            )
        return drives
