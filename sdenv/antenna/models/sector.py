"""The sector element of 3GPP TR 38.901 (table 7.3-1), which faces +x and is polarised along z."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.models.elements import Element, gauss_nodes
from sdenv.directions import unit_vectors

_PEAK_DBI = 8.0
_BEAMWIDTH_DEG = 65.0
_FLOOR_DB = 30.0  # below the peak
_LOBE_DEG = _BEAMWIDTH_DEG * (_FLOOR_DB / 12) ** 0.5  # off the boresight, where the pattern meets its floor
_WIDEST = 64.0  # wavelengths; the quadrature grows with the square


def sector_gain_db(azimuth_deg: FloatArray, zenith_deg: FloatArray) -> FloatArray:
    """In dBi. The standard's limits on the two cuts lie at the floor too, so they change nothing."""
    aside_deg = (azimuth_deg + 180) % 360 - 180
    off_db = 12 * (aside_deg**2 + (zenith_deg - 90) ** 2) / _BEAMWIDTH_DEG**2
    return _PEAK_DBI - np.minimum(off_db, _FLOOR_DB)


@dataclass(frozen=True)
class SectorElement(Element):
    """Its directivity is the standard's gain over that gain's mean, which leaves the rest to ohmic loss."""

    is_directional = True

    def field_towards(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> FloatArray:
        return 10 ** (sector_gain_db(azimuth_deg, zenith_deg) / 20) / np.sqrt(mean_gain())

    def radiation_matrix(self, positions: FloatArray) -> ComplexArray:
        """Complex, since the element sends more forwards than backwards."""
        extent = float(np.linalg.norm(np.ptp(positions, axis=0)))
        if extent > _WIDEST:
            raise ValueError(f"an array of element '3gpp' may span {_WIDEST:g} wavelengths, not {extent:.0f}")
        z = np.zeros((len(positions), len(positions)), complex)
        for ring in self._rings(positions, int(1.5 * np.pi * extent) + 20):
            z += ring.conj().T @ ring
        return z

    def sampled_steering(self, positions: FloatArray, order: int) -> ComplexArray:
        return np.concatenate(list(self._rings(positions, order)))

    def _rings(self, positions: FloatArray, order: int) -> Iterator[ComplexArray]:
        """The weighted steering vectors (directions, M) at one zenith angle after another."""
        for azimuth_deg, zenith_deg, weight in _quadrature(order):
            amplitude = np.sqrt(weight) * self.field_towards(azimuth_deg, zenith_deg)
            phase = 2 * np.pi * unit_vectors(zenith_deg, azimuth_deg) @ positions.T
            yield np.asarray(amplitude[:, None] * np.exp(1j * phase), complex)


@cache
def mean_gain() -> float:
    """Of the standard's pattern, over the sphere: the efficiency that it implies."""
    return float(sum(weight @ 10 ** (sector_gain_db(*angles) / 10) for *angles, weight in _quadrature(20)))


def _quadrature(order: int) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """Rings of azimuths, zenith angles, and weights that add up to 1. The lobe's edge is a kink, so it parts them."""
    nodes, weights = gauss_nodes(order + order // 2 + 16)
    for elevation_deg, weight in zip(90 * nodes, weights, strict=True):
        lobe_deg = np.sqrt(_LOBE_DEG**2 - elevation_deg**2)
        back_deg = 180 - lobe_deg
        azimuth_deg = np.r_[lobe_deg * nodes, 180 + back_deg * nodes]
        of_ring = np.r_[lobe_deg * weights, back_deg * weights] / 360
        of_sphere = np.pi / 4 * weight * np.cos(np.radians(elevation_deg))
        yield azimuth_deg, np.full(len(azimuth_deg), 90 - elevation_deg), of_sphere * of_ring
