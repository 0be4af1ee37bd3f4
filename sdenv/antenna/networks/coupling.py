"""Field coupling: the matrix C with w = C·a for a port drive a of incident waves.

Every C made here is scaled so that wᴴZ_R w is the power that the ports accept.
"""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.models.elements import DIPOLE_WAVELENGTHS, WIRE_WAVELENGTHS, mutual_impedance, staggered_impedance
from sdenv.files.touchstone import PORT_OHM
from sdenv.phy.hermitian import gramian
from sdenv.phy.modes import Modes

SELF_OHM = 73.1  # the radiation resistance of a half-wave dipole
_REACTANCE_SLOPE_OHM = 365.0  # of a tuned half-wave dipole: its reactance over f/f_c - f_c/f


def induced_impedance(positions: FloatArray, scale: FloatArray) -> ComplexArray:
    """The impedance matrix (K, M, M) in Ω of tuned half-wave dipoles along z, by the induced-EMF method.

    ``positions`` (M, 3) are in wavelengths at the carrier, and ``scale`` (K,) is each frequency over the carrier.
    """
    first, second = np.triu_indices(len(positions), 1)
    apart = positions[first] - positions[second]
    across = np.linalg.norm(apart[:, :2], axis=-1)
    along = np.abs(apart[:, 2])
    side_by_side = along == 0
    staggered = ~side_by_side
    touching = (across < 2 * WIRE_WAVELENGTHS) & (along < DIPOLE_WAVELENGTHS)
    clashes = np.flatnonzero(staggered & touching)
    if len(clashes):
        pair = clashes[0]
        raise ValueError(f"positions: the dipoles {first[pair]} and {second[pair]} run into each other")
    across = np.outer(scale, across)
    along = np.outer(scale, along)
    mutual = np.empty(across.shape, complex)
    mutual[:, side_by_side] = mutual_impedance(across[:, side_by_side])
    if staggered.any():
        mutual[:, staggered] = staggered_impedance(across[:, staggered], along[:, staggered])
    self_impedance = SELF_OHM * np.eye(len(positions), dtype=complex)
    impedance: Any = np.tile(self_impedance, (len(scale), 1, 1))
    impedance[:, first, second] = mutual
    impedance[:, second, first] = mutual
    return impedance


def self_reactance(scale: FloatArray) -> FloatArray:
    """A dipole's own reactance (K, 1, 1) in Ω, at ``scale`` (K,) times the frequency that it is tuned to."""
    return _REACTANCE_SLOPE_OHM * (scale - 1 / scale)[:, None, None]


def from_impedance(impedance: ComplexArray, radiation_ohm: Any = SELF_OHM) -> ComplexArray:
    """C (K, M, M): the currents behind 50 Ω sources, in units in which a lone element radiates |w|²."""
    with_sources = impedance + PORT_OHM * np.eye(impedance.shape[-1])
    admittance = np.linalg.inv(with_sources)  # the sources' resistance keeps this well conditioned
    return 2 * np.sqrt(radiation_ohm * PORT_OHM) * admittance


def from_overlap(modes: Modes) -> ComplexArray:
    """C (K, M, M) of elements that are known by their far field alone, which gives resistances but no reactances.

    The mutual resistances are the overlaps of the patterns, and a lone element is matched to its port.
    """
    radiation_ohm = PORT_OHM / (1 + modes.loss[:, None, None])
    return from_impedance(radiation_ohm * gramian(modes.to_elements.mT), radiation_ohm)


def from_scattering(scattering: ComplexArray, modes: Modes) -> ComplexArray:
    """C (K, M, M) from S: the port currents I - S, scaled so that the ports' mean accepted power is right."""
    currents = np.eye(modes.size) - scattering
    accepted = modes.size - np.linalg.norm(scattering, axis=(1, 2)) ** 2
    beam_norm = np.linalg.norm(modes.beams(currents.mT), axis=(1, 2))
    scale = np.sqrt(accepted) / beam_norm
    return currents * scale[:, None, None]
