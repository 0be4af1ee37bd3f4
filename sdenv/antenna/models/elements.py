"""Single elements: patterns, ohmic loss and mutual impedance."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0, roots_legendre, sici

from sdenv.aliases import ComplexArray, FloatArray, Tensor
from sdenv.directions import unit_vectors

LIGHT_SPEED = 299_792_458.0  # m/s
_COPPER_CONDUCTIVITY = 5.8e7  # S/m
# The dipole of Han and Yin, arXiv:2307.06958
_DIPOLE_LENGTH_M = 0.085
_DIPOLE_RADIUS_M = 0.75e-3
_DIPOLE_HZ = 1.6e9
DIPOLE_WAVELENGTHS = _DIPOLE_LENGTH_M * _DIPOLE_HZ / LIGHT_SPEED
WIRE_WAVELENGTHS = _DIPOLE_RADIUS_M * _DIPOLE_HZ / LIGHT_SPEED  # the wire's radius


def copper_loss(carrier_hz: float) -> float:
    """r_loss / R_rad of Han and Yin's copper dipole, scaled in size to the carrier (1.28929e-3 at 1.6 GHz)."""
    surface_ohm = np.sqrt(np.pi * carrier_hz * 4e-7 * np.pi / _COPPER_CONDUCTIVITY)
    loss_ohm = _DIPOLE_LENGTH_M / (4 * np.pi * _DIPOLE_RADIUS_M) * surface_ohm
    return float(loss_ohm / 73.0)


@dataclass(frozen=True)
class Element:
    """A dipole along z with a sinusoidal current, ``length`` wavelengths long; isotropic when that is None."""

    length: float | None = None
    is_directional: ClassVar[bool] = False  # whether the pattern depends on the azimuth

    def field_towards(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> FloatArray:
        """`field`, for any element."""
        return self.field(np.cos(np.radians(zenith_deg)))

    def field(self, cos_zenith: ArrayLike) -> FloatArray:
        """Far-field amplitude; its square is the element's directivity."""
        return self._pattern(np.asarray(cos_zenith, float)) / self._pattern_rms

    def axial_power(self, u: FloatArray) -> FloatArray:
        """The directivity averaged over each cone about the array's axis, whose direction cosine is ``u``."""
        around_cone = (np.arange(32) + 0.5) * np.pi / 64  # a quarter turn, which the other three mirror
        cos_zenith = np.sqrt(1 - u**2)[:, None] * np.sin(around_cone)
        return np.mean(self.field(cos_zenith) ** 2, axis=-1)

    def radiation_matrix(self, positions: FloatArray) -> Tensor:
        """Z (M, M), with which weights w radiate wᴴZw, for ``positions`` (M, 3) in wavelengths."""
        apart = 2 * np.pi * (positions[:, None] - positions)
        distance = np.linalg.norm(apart, axis=-1)
        if self.length is None:
            return np.sinc(distance / np.pi)
        across = np.linalg.norm(apart[..., :2], axis=-1)
        along = apart[..., 2]
        z = np.zeros(apart.shape[:2])
        order = int(0.75 * distance.max()) + 24
        cosines, weights = gauss_nodes(order)
        weights = weights * self.field(cosines) ** 2 / 2
        for cosine, weight in zip(cosines, weights, strict=True):
            azimuth_mean = j0(across * np.sqrt(1 - cosine**2))
            z += weight * azimuth_mean * np.cos(along * cosine)
        return z

    def sampled_steering(self, positions: FloatArray, order: int) -> Tensor:
        """A matrix A (directions, M) with AᴴA = Z: steering vectors on a quadrature grid of that ``order``."""
        cos_zenith, weight = gauss_nodes(order)
        zeniths = np.degrees(np.arccos(cos_zenith))
        azimuths = np.arange(2 * order) * 180 / order
        zenith, azimuth = np.meshgrid(zeniths, azimuths)
        amplitude = np.sqrt(weight / (4 * order)) * self.field(cos_zenith)
        phase = 2 * np.pi * unit_vectors(zenith, azimuth) @ positions.T
        # Hartley's cos + sin stands in for exp(j·phase), since the cross terms cancel between opposite directions
        samples = amplitude[:, None] * (np.cos(phase) + np.sin(phase))
        return samples.reshape(-1, len(positions))

    def _pattern(self, cos_zenith: FloatArray) -> FloatArray:
        if self.length is None:
            return np.ones_like(cos_zenith)
        # (cos(πl·c) - cos(πl)) / sinθ as a product, which stays finite along the wire
        half = self.length / 2
        sin_zenith = np.sqrt(1 - cos_zenith**2)
        return sin_zenith * np.sinc(half * (1 + cos_zenith)) * np.sinc(half * (1 - cos_zenith))

    @cached_property
    def _pattern_rms(self) -> float:
        if self.length is None:
            return 1.0
        nodes, weights = np.polynomial.legendre.leggauss(32)
        mean_power = weights @ self._pattern(nodes) ** 2 / 2
        return float(np.sqrt(mean_power))


def mutual_impedance(distance: ArrayLike) -> ComplexArray:
    """Induced-EMF mutual impedance (Ω) of side-by-side half-wave dipoles ``distance`` wavelengths apart."""
    distance = np.asarray(distance, float)
    diagonal = np.hypot(distance, 0.5)
    longer = diagonal + 0.5
    shorter = distance**2 / longer  # diagonal - 0.5, without the cancellation
    sine_integral, cosine_integral = sici(2 * np.pi * np.stack([distance, longer, shorter]))
    integral = cosine_integral - 1j * sine_integral
    return 30 * (2 * integral[0] - integral[1] - integral[2])


def staggered_impedance(across: FloatArray, along: FloatArray) -> ComplexArray:
    """Induced-EMF mutual impedance (Ω) of parallel half-wave dipoles in echelon, by quadrature.

    Their centres are ``across`` wavelengths apart at right angles to the wires, and ``along`` parallel to them.
    """
    nodes, weights = np.polynomial.legendre.leggauss(200)
    heights = np.r_[nodes - 1, nodes + 1] / 8  # on the lower arm, and then on the upper
    weights = np.r_[weights, weights] / 8
    across = np.maximum(across, WIRE_WAVELENGTHS)
    total = np.zeros(across.shape, complex)
    # The current of one dipole, in the field that spreads from the two ends of the other
    for z, weight in zip(heights, weights, strict=True):
        current = np.cos(2 * np.pi * z)
        for end in (-0.25, 0.25):
            distance = np.hypot(across, along + z - end)
            total += weight * current * np.exp(-2j * np.pi * distance) / distance
    return 30j * total


gauss_nodes = lru_cache(maxsize=16)(roots_legendre)
