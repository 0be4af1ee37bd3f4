"""Identical elements anywhere in space."""

from functools import lru_cache

import numpy as np

from sdenv.aliases import FloatArray, Tensor
from sdenv.antenna.interface import Antenna, Steering, uncoupled, whole_horizon
from sdenv.antenna.models.elements import Element
from sdenv.backends import Backend
from sdenv.directions import unit_vectors
from sdenv.phy.modes import Modes

# The least eigenvalues of Z, which has a unit diagonal, that float64 resolves
_EIGH_ACCURATE = 1e-6  # accurately, from Z itself
_EIGH_RESOLVED = 1e-9  # roughly, from Z itself
_SVD_RESOLVED = 1e-16  # from the singular values of the sampled steering vectors
_LARGEST_SAMPLING = 2e7  # directions × elements


class PlacedArray(Antenna):
    """An array of any geometry, without coupling until `with_ports` gives it some."""

    def __init__(
        self, positions: FloatArray, scale: FloatArray, loss: FloatArray, elements: tuple[Element, ...]
    ) -> None:
        """``positions`` (M, 3) are in wavelengths at the carrier, and ``scale`` is each frequency over the carrier.

        ``loss`` and ``elements`` are given for each frequency too.
        """
        hashable_positions = tuple(map(tuple, positions))
        modes = _modes(hashable_positions, tuple(scale), tuple(loss), elements)
        super().__init__(modes, uncoupled(modes), None)
        self._positions = positions
        self._wavenumber = 2 * np.pi * scale
        self._elements = elements

    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend, phi: bool = False) -> Steering:
        path = unit_vectors(zenith_deg, azimuth_deg) @ self._positions.T
        shape = np.empty((len(path), len(self._elements), *path.shape[1:]), complex)
        for k, wavenumber in enumerate(self._wavenumber):
            at_elements = np.exp(1j * wavenumber * path).reshape(-1, self.modes.size)
            shape[:, k] = (at_elements @ self.modes.to_weights[k].T).reshape(path.shape)
        field = np.stack([element.field_towards(azimuth_deg, zenith_deg) for element in self._elements], axis=1)
        return Steering(shape, field.astype(complex))

    def horizon_deg(self) -> FloatArray:
        extent = np.ptp(self._positions, axis=0).sum()
        return whole_horizon(self._wavenumber.max() * extent)


@lru_cache(maxsize=32)
def _modes(
    positions: tuple[tuple[float, ...], ...],
    scale: tuple[float, ...],
    loss: tuple[float, ...],
    elements: tuple[Element, ...],
) -> Modes:
    parts = [_eigenmodes(np.array(positions) * scale[k], loss[k], elements[k]) for k in range(len(scale))]
    radiation, vectors = (np.stack(part) for part in zip(*parts, strict=True))
    return Modes.of(np.array(loss), radiation, vectors, vectors)


def _eigenmodes(positions: FloatArray, loss: float, element: Element) -> tuple[FloatArray, Tensor]:
    """Z*'s eigenvalues (M,) from the largest down, and its eigenvectors (M, M), for ``positions`` in wavelengths."""
    values, vectors = np.linalg.eigh(element.radiation_matrix(positions).conj())
    values = values[::-1]
    vectors = vectors[:, ::-1]
    if values[-1] > _EIGH_ACCURATE:
        return values, vectors
    # Z is the square of the sampled steering vectors, whose singular values keep twice as many decades
    centred = positions - positions.mean(0)
    radius = np.linalg.norm(centred, axis=-1).max()
    order = int(1.5 * 2 * np.pi * radius) + 20
    resolved = _EIGH_RESOLVED
    if 2 * order**2 * len(positions) < _LARGEST_SAMPLING:
        triangle = np.linalg.qr(element.sampled_steering(centred, order), mode="r")
        _, singular, right = np.linalg.svd(triangle)
        values = singular**2
        vectors = right.T
        resolved = _SVD_RESOLVED
    if values[-1] < resolved and loss < _EIGH_ACCURATE:
        raise ValueError(
            f"float64 cannot hold the answer for elements this dense with so little loss: some drives radiate under "
            f"{resolved:g} of a single element's power; set a loss of {_EIGH_ACCURATE:g} or more, space them out, "
            "or use a line of dipoles or isotropic elements"
        )
    floor = resolved * _SVD_RESOLVED**0.5
    return np.maximum(values, floor), vectors
