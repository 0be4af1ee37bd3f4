"""Identical elements anywhere in space."""

from functools import lru_cache

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.antenna.interface import Antenna, Steering, uncoupled, whole_horizon
from sdenv.antenna.measured.fitting import unit_vectors
from sdenv.antenna.models.elements import Element, gauss_nodes, radiation_matrix
from sdenv.backends import Backend
from sdenv.phy.modes import Modes

# Eigenvalues of Z, which has a unit diagonal: down to the first, float64 holds them; down to the second, their roots
_PLAIN = 1e-6
_RESOLVED = 1e-16
_LARGEST_SAMPLING = 2e7  # directions × elements


class PlacedArray(Antenna):
    def __init__(
        self, positions: FloatArray, scale: FloatArray, loss: FloatArray, elements: tuple[Element, ...]
    ) -> None:
        """Without coupling. ``positions`` (M, 3) times ``scale`` are in wavelengths; the others are per frequency."""
        modes = _modes(tuple(map(tuple, positions)), tuple(scale), tuple(loss), elements)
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
        field = np.stack([element.field(np.cos(np.radians(zenith_deg))) for element in self._elements], axis=1)
        return Steering(shape, field.astype(complex))

    def horizon_deg(self) -> FloatArray:
        return whole_horizon(self._wavenumber.max() * np.ptp(self._positions, axis=0).sum())


@lru_cache(maxsize=32)
def _modes(
    positions: tuple[tuple[float, ...], ...],
    scale: tuple[float, ...],
    loss: tuple[float, ...],
    elements: tuple[Element, ...],
) -> Modes:
    parts = [_solve(np.array(positions) * scale[k], loss[k], elements[k]) for k in range(len(scale))]
    radiation, vectors = (np.stack(part) for part in zip(*parts, strict=True))
    return Modes.of(np.array(loss), radiation, vectors, vectors)


def _solve(positions: FloatArray, loss: float, element: Element) -> tuple[FloatArray, FloatArray]:
    """Z's eigenvalues from the largest down, and its eigenvectors."""
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(radiation_matrix(positions, element)))
    if values[-1] > _PLAIN:
        return values, vectors
    # Z is the square of the sampled steering vectors, whose singular values keep twice as many decades
    centred = positions - positions.mean(0)
    order = int(1.5 * 2 * np.pi * np.linalg.norm(centred, axis=-1).max()) + 20
    resolved = 1e-9
    if 2 * order**2 * len(positions) < _LARGEST_SAMPLING:
        cosine, weight = gauss_nodes(order)
        zenith, azimuth = np.meshgrid(np.degrees(np.arccos(cosine)), np.arange(2 * order) * 180 / order)
        size = np.sqrt(weight / (4 * order)) * element.field(cosine)
        phase = 2 * np.pi * unit_vectors(zenith, azimuth) @ centred.T
        samples = (size[:, None] * (np.cos(phase) + np.sin(phase))).reshape(-1, len(positions))
        _, singular, right = np.linalg.svd(np.linalg.qr(samples, mode="r"))
        values = singular**2
        vectors = right.T
        resolved = _RESOLVED
    if values[-1] < resolved and loss < _PLAIN:
        raise ValueError(
            f"float64 cannot hold the answer for elements this dense with so little loss: some drives radiate under "
            f"{resolved:g} of a single element's power; set a loss of {_PLAIN:g} or more, space them out, or use a line"
        )
    return np.maximum(values, resolved * _RESOLVED**0.5), vectors
