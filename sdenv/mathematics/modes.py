"""Radiation modes: the basis in which both radiated power Z and ohmic loss are diagonal, so Z is never inverted.

Channels and beams are held in modes scaled so that Z_R = I: a user receives ``channel @ beam``, which costs ‖beam‖².
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray

_ROUNDING_LIMIT = 10 ** (0.01 / 10) - 1


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes of one antenna on K frequencies, strongest radiator first."""

    loss: FloatArray  # (K,) r_loss / R_rad
    radiation: FloatArray  # (K, M) the eigenvalues ζ of Z
    vectors: ComplexArray  # (K, M, M) element by mode, unitary
    rotation: FloatArray  # (K, M, M) the shown basis by mode; it differs between LAPACKs, and the shown basis does not

    def on(self, index: Sequence[int] | IntArray) -> "Modes":
        """The modes on some of the frequencies."""
        return Modes(**{field.name: getattr(self, field.name)[index] for field in fields(self)})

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
        """(K, M, M) from the shown basis, in which Z = I, to the scaled modes."""
        return np.ascontiguousarray(self.rotation * np.sqrt(self.efficiency)[:, None, :])

    @cached_property
    def to_elements(self) -> ComplexArray:
        """(K, M, M) matrix E with h = E·channel for element-space channels, and beam = Eᵀw for element weights."""
        return self.vectors * np.sqrt(self.cost)[:, None, :]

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
